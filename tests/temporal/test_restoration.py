import numpy as np

from mdcvideo import VideoFormat
from mdcvideo.media.picture import Geometry, to_picture
from mdcvideo.spatial.texture import Decoded
from mdcvideo.temporal.restoration import restored
from tests.clips import moving

FORMAT = VideoFormat(96, 80)
GEOMETRY = Geometry.of(FORMAT, False)
STEP = 400


def scene(seed):
    return to_picture(moving(FORMAT, 1, seed, noise=0)[0], 8, GEOMETRY.bits)


def noisy(picture, seed, step=STEP):
    chance = np.random.default_rng(seed)
    planes = tuple((plane + chance.normal(0, STEP / 5, plane.shape)).astype(np.int16) for plane in picture)
    return Decoded(planes, step)


def error_left(*neighbours):
    """The share of a key frame's squared error that restoration leaves."""
    truth, key = scene(0), noisy(scene(0), 1)
    after = restored(GEOMETRY, key, *neighbours)
    return np.var(after[0] - truth[0]) / np.var(key.picture[0] - truth[0])


def test_each_neighbour_that_shows_the_same_scene_removes_noise():
    one, other = noisy(scene(0), 2), noisy(scene(0), 3)
    assert error_left(one, other) < error_left(one) < 0.75


def test_a_neighbour_from_another_scene_does_little_harm():
    assert error_left(noisy(scene(9), 2)) < 1.1


def test_a_concealed_neighbour_takes_no_part():
    assert error_left(noisy(scene(0), 2, step=0)) == 1
