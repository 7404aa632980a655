import numpy as np
import pytest

from mdcvideo.errors import MediaError
from mdcvideo.media.arrays import ArrayClip
from mdcvideo.media.colour import BT601, to_rgb
from mdcvideo.media.format import CHROMAS, VideoFormat
from tests.media.samples import noise, planar

GREY = np.zeros((9, 17), np.uint8)
RED = np.full((9, 17, 3), (255, 0, 0), np.uint8)


@pytest.mark.parametrize("chroma", CHROMAS)
def test_a_sequence_is_seekable_and_its_format_is_inferred(chroma):
    format = VideoFormat(17, 9, chroma=chroma)
    frames = noise(format)
    clip = ArrayClip(frames)
    assert (clip.format, clip.seekable, clip.frame_count) == (format, True, 3)
    assert planar(clip) == planar(clip) == planar(frames)


def test_a_stack_of_grey_pictures_gives_contiguous_planes():
    stack = np.arange(240, dtype=np.uint8).reshape(4, 6, 10)[:, :, ::2]
    (plane,) = ArrayClip(stack).frame_at(2)
    assert plane.flags.c_contiguous and np.array_equal(plane, stack[2])


def test_a_generator_is_read_once_and_may_reuse_its_array():
    def camera():
        picture = GREY.copy()
        for level in range(3):
            picture[:] = level
            yield picture

    clip = ArrayClip(camera())
    assert (clip.seekable, clip.rereadable, clip.frame_count) == (False, False, None)
    assert [frame[0][0, 0] for frame in list(clip)] == [0, 1, 2]
    with pytest.raises(MediaError, match="only once"):
        list(clip)


@pytest.mark.parametrize(
    ("format", "matrix", "red"),
    [
        (None, BT601, [81, 90, 240]),
        (VideoFormat(17, 9, matrix=1), 1, [63, 102, 240]),
        (VideoFormat(17, 9, depth=10, matrix=9), 9, [294, 387, 960]),
        (VideoFormat(17, 9, range="full"), BT601, [76, 85, 255]),
    ],
)
def test_rgb_gets_the_standard_levels_and_comes_back(format, matrix, red):
    clip = ArrayClip([RED], format)
    (frame,) = clip
    assert (clip.format.matrix, [np.unique(plane).item() for plane in frame]) == (matrix, red)
    assert np.abs(to_rgb(frame, clip.format).astype(int) - RED).max() <= 1


@pytest.mark.parametrize(
    ("frames", "format", "cause"),
    [
        ([], None, "no frames"),
        (7, None, "not int"),
        (GREY, None, "single picture in a list"),
        (RED, None, "single picture in a list"),
        ([GREY / 1], None, "float64"),
        ([RED / 1], None, "float64"),
        ([GREY.astype(np.uint16)], None, "depth of uint16"),
        ([GREY, GREY.T], None, "frame 1 has planes"),
        ([RED, RED[1:]], None, "frame 1 is 17x8"),
        ([np.zeros((9, 17, 4), np.uint8)], None, r"shape \(9, 17, 4\)"),
        ([(GREY, GREY[:4, :8], GREY[:4, :8])], None, "round up"),
        ([GREY + np.uint16(1024)], VideoFormat(17, 9, chroma="mono", depth=10), "0 to 1023"),
        ([GREY], VideoFormat(17, 9, chroma="mono", depth=10), "needs uint16"),
    ],
)
def test_bad_frames_are_refused_with_their_cause(frames, format, cause):
    with pytest.raises(MediaError, match=cause):
        list(ArrayClip(frames, format))
