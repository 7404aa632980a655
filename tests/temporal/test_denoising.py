import numpy as np

from mdcvideo.media.format import VideoFormat
from mdcvideo.media.picture import Geometry
from mdcvideo.motion.field import PAST, MotionModel, still_field
from mdcvideo.temporal.denoising import denoised_by_search, denoised_from_future
from tests.clips import wall

GEOMETRY, NOISE = Geometry.of(VideoFormat(96, 64, chroma="mono")), 60


def frame(time, noise=NOISE, seed=0):
    """A texture that moves two pixels a frame, with noise of its own."""
    clean = 1000 * wall(64, 120, seed)[:, 2 * time : 2 * time + 96]
    return ((clean + np.random.default_rng(time).normal(0, noise, clean.shape)).astype(np.int16),)


def error(picture):
    return np.mean(np.square(picture[0] - frame(1, 0)[0], dtype=float))


def test_neighbours_average_out_independent_noise():
    field = still_field((64, 96), PAST, MotionModel())
    field.cells[..., 1] = 8
    assert error(denoised_by_search(frame(1), 2 * NOISE, GEOMETRY, frame(0), frame(2))) < 0.5 * NOISE**2
    assert error(denoised_from_future(frame(1), 2 * NOISE, field, frame(2), GEOMETRY)) < 0.65 * NOISE**2


def test_another_scene_is_ignored():
    assert error(denoised_by_search(frame(1), NOISE, GEOMETRY, frame(2, seed=1))) < 1.05 * NOISE**2


def test_without_noise_nothing_changes():
    assert np.array_equal(denoised_by_search(frame(1), 0, GEOMETRY, frame(0)), frame(1))
