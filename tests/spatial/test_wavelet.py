import numpy as np
import pytest

from mdcvideo.spatial import wavelet

SHAPES = [(1, 1), (1, 9), (2, 2), (3, 17), (16, 16), (45, 38)]


def plain_rows(lines, transform):
    lines, length = lines.copy(), len(lines)
    for step, factor in enumerate(transform.factors if length > 1 else ()):
        padded = np.pad(lines, ((1, 1), (0, 0)), mode="reflect")
        before, after = padded[:-2], padded[2:]
        sums = before + after if transform.reach else 2 * (after if step % 2 else before)
        lines[1 - step % 2 :: 2] += (sums * factor + 512 >> 10)[1 - step % 2 :: 2]
    return np.vstack([lines[::2], lines[1::2]])


def plain_analysis(plane, levels, transform):
    plane = plane.astype(np.int64)
    for level in range(levels):
        low = plane[: -(-plane.shape[0] >> level), : -(-plane.shape[1] >> level)]
        low[:] = plain_rows(plain_rows(low.T, transform).T, transform)
    return plane


@pytest.mark.parametrize("transform", [wavelet.CDF_97, wavelet.LEGALL_53, wavelet.HAAR])
@pytest.mark.parametrize("shape", SHAPES)
def test_it_equals_its_plain_twin_and_inverts_exactly(shape, transform):
    plane = np.random.default_rng(0).integers(-8192, 8192, shape, np.int16)
    coefficients = wavelet.analyse(plane, 4, transform)
    assert np.array_equal(coefficients, plain_analysis(plane, 4, transform))
    assert np.array_equal(wavelet.synthesise(coefficients, 4, transform), plane)


def test_the_gains_of_the_5_3_are_the_known_norms():
    squares = [wavelet.axis_gain(level, high, wavelet.LEGALL_53) ** 2 for level in (1, 2) for high in (0, 1)]
    assert squares == pytest.approx([1.5, 0.71875, 2.75, 0.921875], rel=0.005)
