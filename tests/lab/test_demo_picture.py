import cv2
import numpy as np
import pytest

import mdcvideo
from mdcvideo.lab.demo_picture import Crop, Shown, draw, most_different
from mdcvideo.media.arrays import ArrayClip
from mdcvideo.media.contact_sheet import GREY


def clip_with(*spots, size=(96, 128)):
    """Three grey frames, with a square of some brightness at each (frame, top, left)."""
    frames = np.full((3, *size), 128, np.uint8)
    for frame, top, left, level in spots:
        frames[frame, top : top + 48, left : left + 48] = level
    return ArrayClip(list(frames), mdcvideo.VideoFormat(*size[::-1], chroma="mono"))


def test_the_crop_is_where_all_differ_and_not_where_one_is_worst():
    others = [clip_with((1, 20, 70, 140), (2, 0, 0, 255)), clip_with((1, 20, 70, 110))]
    assert most_different(clip_with(), others) == Crop(1, 20, 70, 48)


@pytest.mark.parametrize("size", [(96, 128), (200, 49), (1, 1)])
def test_the_picture_enlarges_the_crop_of_its_frame(tmp_path, size):
    plain, spotted = clip_with(size=size), clip_with((1, 0, 0, 100), size=size)
    shown = [Shown(clip, ("title",), GREY) for clip in (plain, spotted)]
    draw(shown, most_different(plain, [spotted]), tmp_path / "a.png", tmp_path / "a.mp4")
    picture = cv2.imread(str(tmp_path / "a.png"))
    assert (np.abs(picture.astype(int) - 99) <= 2).all(axis=2).sum() > 280 * 280
