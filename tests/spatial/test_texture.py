import numpy as np
import pytest

from mdcvideo.media.format import VideoFormat
from mdcvideo.media.picture import Geometry, to_frame, to_picture
from mdcvideo.spatial.deringing import keep_noise
from mdcvideo.spatial.texture import Target, Texture
from tests.clips import moving

FORMAT = VideoFormat(75, 58)
PICTURE = to_picture(moving(FORMAT, 1)[0], 8)


def error(picture):
    return np.mean((picture[0].astype(float) - PICTURE[0]) ** 2)


@pytest.mark.parametrize("depth", [8, 10, 12])
def test_pictures_hold_every_sample_value(depth):
    frame = (np.arange(1 << depth, dtype=np.uint8 if depth == 8 else np.uint16).reshape(16, -1),)
    picture = to_picture(frame, depth)
    assert np.array_equal(picture[0], (frame[0].astype(int) << 13 - depth) - 4096)
    assert np.array_equal(to_frame(picture, depth)[0], frame[0])


def test_more_of_each_codestream_never_hurts():
    texture = Texture(Geometry.of(FORMAT))
    codestreams = [codestream.data for codestream in texture.encode(PICTURE, True, Target(64))]
    prefixes = ([data[: len(data) * n // 8] for data in codestreams] for n in range(9))
    errors = [error(texture.decode(each, True)) for each in prefixes]
    assert errors == sorted(errors, reverse=True)
    assert errors[-1] < 64**2 / 6


def test_deringing_reduces_the_error_at_edges():
    texture, (y, x) = Texture(Geometry.of(VideoFormat(64, 64, chroma="mono"))), np.mgrid[:64, :64]
    disc = (np.where(np.hypot(y - 30, x - 33) < 20, 2000, -2000).astype(np.int16),)
    codestreams = [codestream.data for codestream in texture.encode(disc, True, Target(800, spare_passes=0))]
    plain = texture.synthesise(texture.decode_coefficients(codestreams, True))
    deringed = texture.decode(codestreams, True)
    assert np.std(deringed[0] - disc[0]) < 0.9 * np.std(plain[0] - disc[0])


@pytest.mark.parametrize("shape", [(4, 4), (21, 35)])
def test_the_noise_estimate_equals_its_plain_twin(shape):
    plane = np.random.default_rng(0).integers(-900, 900, shape, np.int16)
    basis = np.cos(np.pi * np.outer(range(4), np.arange(4) + 0.5) / 4) * np.c_[[0.5] + [0.5**0.5] * 3]
    padded, sums = np.pad(plane, 3, mode="reflect"), np.zeros(np.add(shape, 6))
    for y, x in np.ndindex(*np.add(shape, 3)):
        coefficients = basis @ padded[y : y + 4, x : x + 4] @ basis.T
        limits = np.maximum(200 - np.abs(coefficients) / 4, 0)
        limits[0, 0] = 0
        sums[y : y + 4, x : x + 4] += basis.T @ coefficients.clip(-limits, limits) @ basis / 16
    keep_noise(plane, 200)
    assert np.std(plane - sums[3:-3, 3:-3]) < 0.06 * np.std(plane)
