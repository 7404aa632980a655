from fractions import Fraction

import numpy as np
import pytest

import mdcvideo
from mdcvideo import SettingsError, VideoFormat
from mdcvideo.media.writing import write_video
from tests.clips import moving

FORMAT = VideoFormat(32, 24, Fraction(30000, 1001), aspect=(4, 3))
FRAMES = moving(FORMAT, 4)


@pytest.fixture(scope="module")
def data():
    return mdcvideo.encode(FRAMES, format=FORMAT, bitrate=200, levels=2, threads=1).data


@pytest.mark.parametrize("number", [float, np.float32, np.float64, np.int64, np.uint8, np.array])
def test_any_type_of_number_is_taken(tmp_path, data, number):
    format = VideoFormat(number(32), number(24), np.float32(29.97), depth=number(8), aspect=[number(4), 3])
    assert repr(format) == repr(FORMAT)
    options = {"bitrate": number(200), "levels": number(2), "threads": number(1)}
    assert mdcvideo.encode(FRAMES, format=format, **options).data == data
    assert len(list(mdcvideo.decode(data, skip=number(1), frames=number(2), threads=number(2)))) == 2
    assert mdcvideo.extract(data, fps_divisor=number(2), scale_divisor=number(2)).frames == 2
    write_video(path := tmp_path / "a.yuv", FORMAT, FRAMES)
    for size in ((number(32), number(24)), np.array([32.0, 24.0])):
        with mdcvideo.open_clip(path, size=size, fps=number(25), pix_fmt="i420", skip=number(1)) as clip:
            assert (clip.format.width, clip.format.fps, clip.frame_count) == (32, 25, 3)


def test_lists_and_buffers_are_taken(data):
    assert mdcvideo.decode([bytearray(data[0]), memoryview(data[1])], side=["B"]).descriptions == "B"
    coded = mdcvideo.encode_image([[0, 255], [7, 8]], lossless=True)
    assert mdcvideo.decode_image(coded.data).pixels.tolist() == [[0, 255], [7, 8]]


@pytest.mark.parametrize("wrong", [2.5, float("nan"), [1, 2, 3], np.array([1, 2, 3]), -1])
def test_a_wrong_one_is_a_settings_error(data, wrong):
    calls = [
        lambda: VideoFormat(8, 8, matrix=wrong),
        lambda: VideoFormat(8, 8, aspect=wrong),
        lambda: mdcvideo.encode(FRAMES, threads=wrong),
        lambda: mdcvideo.encode(FRAMES, format=wrong),
        lambda: mdcvideo.encode(FRAMES, wrong),
        lambda: mdcvideo.decode(wrong),
        lambda: mdcvideo.decode(data, skip=wrong),
        lambda: mdcvideo.decode(data, side=wrong),
        lambda: mdcvideo.extract(data, fps_divisor=wrong),
        lambda: mdcvideo.open_clip(wrong),
        lambda: mdcvideo.open_clip("a.yuv", size=wrong),
        lambda: mdcvideo.compare(wrong, wrong),
    ]
    for call in calls:
        with pytest.raises(SettingsError):
            call()
