"""Deringing: coding noise is estimated with a sliding (translation-invariant) 4 x 4 DCT, and subtracted.

Ringing is sparse in the wavelet basis that caused it, but spreads into many small coefficients in any
other. So the small DCT coefficients, averaged over all 16 shifts, estimate the coding error: the negative
of the wavelet coefficients that the quantiser dropped.
"""

from __future__ import annotations

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.jit.compile import inline, kernel
from mdcvideo.jit.vector import Vector, absolute, convert, load, maximum, minimum, store

_LANES = 32
_REACH = 3
_SUM_BITS = 8
"""log2 of the total gain: 4 for each of the transform's two axes, times 16 shifts."""
_LEAST_SHIFT, _THRESHOLD_BITS = 2, 6
"""Samples are scaled down until their DCT, and the sums of the noise, fit 16 bits."""
_SUMS = 20
"""The first row of sums in the scratch array `lines`.

Rows 0 to 3 hold a strip's vertical frequencies, the next 16 hold four rows of noise for each of those, and
the last four are a ring buffer of sums.
"""

Four = tuple[Vector, Vector, Vector, Vector]


@inline
def _times_cosine(value: Vector) -> Vector:
    product: Vector = value + (value + (value >> 2) + 2 >> 2)
    return product


@inline
def _times_sine(value: Vector) -> Vector:
    product: Vector = value + (value >> 4) + 1 >> 1
    return product


@inline
def _rotate(one: Vector, other: Vector) -> tuple[Vector, Vector]:
    """The DCT's rotation by about pi / 8, scaled by sqrt(2). Apart from scale it is its own inverse."""
    return _times_cosine(one) + _times_sine(other), _times_sine(one) - _times_cosine(other)


@inline
def _forward(data: Array, at: int, step: int) -> Four:
    a, b = load(data, at, _LANES), load(data, at + step, _LANES)
    c, d = load(data, at + 2 * step, _LANES), load(data, at + 3 * step, _LANES)
    first, third = _rotate(a - d, b - c)
    return a + d + b + c, first, a + d - b - c, third


@inline
def _backward(mean: Vector, first: Vector, second: Vector, third: Vector) -> Four:
    outer, inner = _rotate(first, third)
    return mean + second + outer, mean - second + inner, mean - second - inner, mean + second - outer


@inline
def _noise(coefficient: Vector, threshold: int) -> Vector:
    """The part of a coefficient taken as noise: all of a small one, falling to none of a large one."""
    limit = maximum((absolute(coefficient) >> 2) * -1 + threshold, 0)
    return minimum(maximum(coefficient, limit * -1), limit)


@inline
def _overlapped(lines: Array, first: int, x: int) -> Vector:
    summed = load(lines, (first, x + 3), _LANES)
    for offset in range(1, 4):
        summed += load(lines, (first + offset, x + 3 - offset), _LANES)
    return summed


@inline
def _mirror(plane: Array, shift: int, padded: Array) -> None:
    rows, columns = plane.shape
    for y in range(rows + 2 * _REACH):
        row = max(min(abs(y - _REACH), 2 * rows - 2 + _REACH - y, rows - 1), 0)
        for x in range(0, columns - _LANES + 1, _LANES):
            store(padded, (y, _REACH + x), load(plane, (row, x), _LANES) >> shift)
        for x in range(columns & -_LANES, columns):
            padded[y, _REACH + x] = plane[row, x] >> shift
        for x in range(1, _REACH + 1):
            padded[y, _REACH - x] = padded[y, _REACH + min(x, columns - 1)]
            padded[y, _REACH + columns - 1 + x] = padded[y, _REACH + max(columns - 1 - x, 0)]


@inline
def _add_strip(padded: Array, top: int, columns: int, threshold: int, lines: Array) -> None:
    """Add the noise of the 4 x 4 blocks that start in row `top` to the ring buffer of sums."""
    stride = padded.shape[1]
    for x in range(0, columns + 2 * _REACH, _LANES):
        for frequency, line in enumerate(_forward(padded, top * stride + x, stride)):
            store(lines, (frequency, x), line)
    for frequency in range(4):
        for x in range(0, columns + _REACH, _LANES):
            mean, first, second, third = _forward(lines, frequency * stride + x, 1)
            mean = _noise(mean, threshold if frequency else 0)
            first = _noise(first, threshold)
            noise = _backward(mean, first, _noise(second, threshold), _noise(third, threshold))
            for offset, line in enumerate(noise):
                store(lines, (4 + 4 * frequency + offset, x), line)
    for x in range(0, columns, _LANES):
        mean, first = _overlapped(lines, 4, x), _overlapped(lines, 8, x)
        noise = _backward(mean, first, _overlapped(lines, 12, x), _overlapped(lines, 16, x))
        for offset, line in enumerate(noise):
            row = _SUMS + (top + offset) % 4
            store(lines, (row, x), load(lines, (row, x), _LANES) + line)


@kernel
def _keep_noise(plane: Array, shift: int, threshold: int, padded: Array, lines: Array) -> None:
    rows, columns = plane.shape
    _mirror(plane, shift, padded)
    for top in range(rows + _REACH):
        _add_strip(padded, top, columns, threshold, lines)
        done = _SUMS + top % 4
        if top >= _REACH:
            for x in range(0, columns, _LANES):
                wide = convert(load(lines, (done, x), _LANES), np.int32) << shift
                store(lines, (done, x), convert(wide + (1 << _SUM_BITS - 1) >> _SUM_BITS, np.int16))
            for x in range(columns):
                plane[top - _REACH, x] = lines[done, x]
        for x in range(columns):
            lines[done, x] = 0


def keep_noise(plane: Array, threshold: float) -> None:
    """Replace an int16 plane with its estimated noise: its DCT coefficients of up to about `threshold`."""
    rows, columns = plane.shape
    shift = max(int(threshold).bit_length() - _THRESHOLD_BITS, _LEAST_SHIFT)
    stride = (columns // _LANES + 3) * _LANES
    padded = np.empty((rows + 2 * _REACH, stride), np.int16)
    lines = np.zeros((_SUMS + 4, stride), np.int16)
    _keep_noise(plane, shift, round(4 * threshold) >> shift, padded, lines)


@kernel
def remove_noise(coefficients: Array, noise: Array, from_zeros: int, from_others: int) -> None:
    """Subtract the noise's wavelet coefficients from a plane's, in place.

    The noise is scaled by `from_zeros` / 16 where the plane's coefficient is zero, and by `from_others` /
    16 elsewhere.
    """
    for at in range(coefficients.shape[0] * coefficients.shape[1]):
        share = np.int32(from_others if coefficients[at] else from_zeros)
        coefficients[at] -= np.int32(noise[at] * share + 8) >> 4
