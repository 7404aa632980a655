import cv2
import pytest

import mdcvideo
from mdcvideo import VideoFormat
from tests.clips import decoded, moving, psnrs, quality

SOURCE = moving(VideoFormat(97, 80), 66, noise=2)


@pytest.fixture(scope="module")
def stream():
    return mdcvideo.encode(SOURCE, bitrate=600, redundancy=0.4).data


def test_a_cut_keeps_the_rate_and_nears_a_direct_encode(stream):
    cut = mdcvideo.extract(stream, bitrate=300)
    direct = mdcvideo.encode(SOURCE, bitrate=300, redundancy=0.4)
    assert 0.97 * 300 <= sum(cut.kbps.values()) <= 1.01 * 300
    assert quality(SOURCE, cut.data) > quality(SOURCE, direct.data) - 0.6
    assert quality(SOURCE, cut.data[0]) > quality(SOURCE, direct.data[0]) - 1.5


def test_a_lower_frame_rate_and_size_can_be_cut_in_two_steps(stream):
    first = mdcvideo.extract(stream, fps_divisor=2, scale_divisor=2)
    cut = mdcvideo.extract(first.data, fps_divisor=2)
    assert sum(cut.sizes.values()) < sum(first.sizes.values()) < sum(map(len, stream)) / 2
    assert (cut.format.width, cut.format.height, cut.format.fps, cut.frames) == (49, 40, 7.5, 17)
    small = [(cv2.resize(frame[0], (49, 40), interpolation=cv2.INTER_AREA),) for frame in SOURCE[::4]]
    assert psnrs(small, decoded(cut.data)).mean() > 31


def test_one_description_can_be_cut_alone(stream):
    cut = mdcvideo.extract(stream[1], bitrate=100)
    assert list(cut.kbps) == ["B"]
    assert 97 <= cut.kbps["B"] <= 101
    assert quality(SOURCE, cut.data) > 32


def test_a_filter_bank_keeps_its_subbands_where_they_were():
    cut = mdcvideo.extract(mdcvideo.encode(SOURCE, scheme="md3", bitrate=600).data, bitrate=300)
    direct = mdcvideo.encode(SOURCE, scheme="md3", bitrate=300)
    for ours, theirs in zip(cut.data, direct.data, strict=True):
        assert quality(SOURCE, ours) == pytest.approx(quality(SOURCE, theirs), abs=1)


@pytest.mark.parametrize(
    ("choices", "said"),
    [
        ({}, "nothing to cut"),
        ({"fps_divisor": 3}, "1, 2, 4, 8, 16, 32"),
        ({"scale_divisor": 8}, "allows 1, 2, 4$"),
    ],
)
def test_impossible_cuts_are_refused_with_the_possible_ones(stream, choices, said):
    with pytest.raises(mdcvideo.SettingsError, match=said):
        mdcvideo.extract(stream, **choices)


def test_a_higher_rate_than_there_is_draws_a_warning(stream):
    with pytest.warns(mdcvideo.MdcWarning, match="has only"):
        assert sum(mdcvideo.extract(stream, bitrate=900).kbps.values()) < 606
