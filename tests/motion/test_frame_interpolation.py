import cv2
import numpy as np
import pytest

from mdcvideo.media.picture import Geometry
from mdcvideo.media.weighted_sum import weighted_sum
from mdcvideo.motion.frame_interpolation import interpolate_frame


def geometry_of(rows, columns):
    return Geometry(((rows, columns),), ((0, 0),))


@pytest.mark.parametrize(("steps", "wanted"), [(2, 1), (3, 1), (3, 2)])
def test_a_pan_is_followed(steps, wanted):
    noise = np.random.default_rng(1).normal(0, 6000, (160, 200))
    scene = cv2.GaussianBlur(noise, (0, 0), 2).astype(np.int16)
    past, truth, future = (
        (scene[2 * n : 2 * n + 96, 3 * n : 3 * n + 128].copy(),) for n in (0, wanted, steps)
    )
    made = interpolate_frame(past, future, geometry_of(96, 128), wanted / steps)
    inner = np.s_[16:-16, 16:-16]
    average = weighted_sum([(0.5, past), (0.5, future)])
    error, plain = (np.std((each[0] - truth[0])[inner]) for each in (made, average))
    assert error < plain / 10


@pytest.mark.parametrize("shape", [(1, 1), (3, 70), (33, 17)])
def test_a_fade_is_weighted_by_position_at_any_size(shape):
    past, future = ((np.full(shape, value, np.int16),) for value in (-400, 800))
    assert (interpolate_frame(past, future, geometry_of(*shape), 0.25)[0] == -100).all()


def test_a_weighted_sum_is_rounded_to_the_nearest():
    pictures = np.random.default_rng(2).integers(-8000, 8000, (3, 1, 9, 11)).astype(np.int16)
    weights = [0.75, -1.25, 0.125]
    made = weighted_sum([(weight, tuple(picture)) for weight, picture in zip(weights, pictures, strict=True)])
    assert np.abs(made[0] - np.tensordot(weights, pictures, 1)[0]).max() <= 0.5
