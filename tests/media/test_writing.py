import os
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from mdcvideo.errors import MdcWarning, MediaError, OutputError
from mdcvideo.media.format import VideoFormat
from mdcvideo.media.writing import write_video
from tests.media.samples import noise, planar, read, saved, y4m

FORMAT = VideoFormat(18, 10)
LABELLED = VideoFormat(18, 10, Fraction(30000, 1001), "420", 10, "paldv", (128, 117), "top", "full", 9, 9, 16)


def ramps(format, count=3):
    """Smooth frames that span the whole range, so that any rescaling shows."""
    planes = [np.linspace(0, format.peak, columns) * np.ones((rows, 1)) for rows, columns in format.shapes]
    return [tuple(plane.astype(format.dtype) for plane in planes)] * count


def test_y4m_has_untagged_frame_lines_and_yuv_only_samples(tmp_path):
    frames = noise(FORMAT)
    strided = [tuple(np.asfortranarray(plane) for plane in frame) for frame in frames]
    write_video(tmp_path / "a.Y4M", FORMAT, strided)
    write_video(tmp_path / "a.yuv", FORMAT, strided)
    assert (tmp_path / "a.Y4M").read_bytes() == y4m("W18 H10 F30:1 Ip A0:0 C420jpeg", frames)
    assert (tmp_path / "a.yuv").read_bytes() == planar(frames)


@pytest.mark.parametrize(
    "format",
    [
        LABELLED,
        VideoFormat(17, 9, range="full", siting="mpeg2", field_order="bottom"),
        VideoFormat(1, 1, range="limited"),
        VideoFormat(17, 9, Fraction(1, 2), "422", 12, range="limited", matrix=1),
        VideoFormat(17, 9, Fraction(120), "mono", range="limited"),
        VideoFormat(17, 9, Fraction(60000, 1001), "mono", 10, range="full"),
    ],
)
def test_mkv_is_lossless_and_keeps_the_metadata(tmp_path, format):
    frames = noise(format)
    assert write_video(tmp_path / "a.mkv", format, frames) == len(frames)
    found, back, _ = read(tmp_path / "a.mkv")
    assert (found, planar(back)) == (format, planar(frames))


@pytest.mark.parametrize(
    ("format", "warning"),
    [
        (VideoFormat(18, 10), None),
        (VideoFormat(18, 10, range="full"), None),
        (VideoFormat(18, 10, chroma="mono"), None),
        (VideoFormat(17, 9, chroma="mono", range="limited"), None),
        (VideoFormat(1, 1), "4:4:4"),
        (VideoFormat(353, 289, range="full"), "4:4:4"),
        (VideoFormat(18, 10, depth=12), "10 bits"),
    ],
)
def test_mp4_is_never_rescaled(tmp_path, format, warning):
    frames = ramps(format)
    with pytest.warns(MdcWarning, match=warning) if warning else warnings.catch_warnings(action="error"):
        write_video(tmp_path / "a.mp4", format, frames)
    found, back, _ = read(tmp_path / "a.mp4")
    assert (found.width, found.height, found.fps, len(back)) == (format.width, format.height, 30, 3)
    assert np.abs(back[0][0] / found.peak - frames[0][0] / format.peak).mean() < 0.005


def test_mp4_keeps_the_metadata(tmp_path):
    format = replace(LABELLED, field_order="progressive")
    write_video(tmp_path / "a.mp4", format, ramps(format))
    assert read(tmp_path / "a.mp4")[0] == format


@pytest.mark.parametrize("name", ["pipe", "pipe.mp4", "pipe.mkv"])
def test_a_fifo_is_written_directly(tmp_path, name):
    os.mkfifo(tmp_path / name)
    with ThreadPoolExecutor() as pool:
        received = pool.submit((tmp_path / name).read_bytes)
        write_video(tmp_path / name, FORMAT, ramps(FORMAT))
    assert len(read(saved(tmp_path / "copy", received.result()))[1]) == 3


@pytest.mark.parametrize("name", ["a.avi", "a", "missing/a.y4m", "there.mp4"])
def test_a_bad_path_is_refused_before_the_first_frame(tmp_path, name):
    saved(tmp_path / "there.mp4", b"earlier")
    frames = iter(noise(FORMAT, 1))
    with pytest.raises(OutputError, match=name):
        write_video(tmp_path / name, FORMAT, frames)
    assert len(list(frames)) == 1


@pytest.mark.parametrize("name", ["a.y4m", "a.mp4"])
def test_bad_frames_leave_the_earlier_file(tmp_path, name):
    saved(tmp_path / name, b"earlier")
    cases = {"no frames": [], "frame 3 has planes": noise(FORMAT) + noise(VideoFormat(4, 4))}
    for cause, frames in cases.items():
        with pytest.raises(MediaError, match=cause):
            write_video(tmp_path / name, FORMAT, frames, overwrite=True)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"earlier"]
