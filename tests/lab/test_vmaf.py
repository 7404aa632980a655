import cv2
import pytest

from mdcvideo.errors import MediaError
from mdcvideo.lab.vmaf import vmaf
from mdcvideo.media.arrays import ArrayClip
from mdcvideo.media.format import VideoFormat
from tests.lab.samples import panning


def blurred(clip, sigma):
    return ArrayClip(
        [tuple(cv2.GaussianBlur(p, (0, 0), sigma) for p in frame) for frame in clip], clip.format
    )


def test_it_falls_with_blur_and_knows_which_is_the_original():
    clip = panning(3)
    slight, strong = vmaf(clip, blurred(clip, 0.7)), vmaf(clip, blurred(clip, 2))
    assert vmaf(clip, clip) > 95 > slight > strong + 10
    assert vmaf(blurred(clip, 2), clip) > strong + 10


def test_videos_that_do_not_match_are_refused():
    with pytest.raises(MediaError, match="differ in length"):
        vmaf(panning(3), panning(2))
    with pytest.raises(MediaError, match="32 pixels a side"):
        vmaf(*[panning(1, VideoFormat(16, 16))] * 2)
