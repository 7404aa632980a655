"""Deringing: what a sliding 4 x 4 DCT says is coding noise.

Ringing is sparse in the wavelet that made it and in no other transform. So the small DCT
coefficients, averaged over all 16 shifts, are a good guess at the wavelet coefficients that the
quantiser dropped, negated.
"""

from __future__ import annotations

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.jit.compile import inline, kernel
from mdcvideo.jit.vector import Vector, absolute, load, maximum, minimum, store

_LANES = 16
_REACH = 3
_SUM_BITS = 8
"""A gain of 4 in each direction of the transform, and 16 shifts."""

Four = tuple[Vector, Vector, Vector, Vector]


@inline
def _rotate(one: Vector, other: Vector) -> tuple[Vector, Vector]:
    """By an eighth of a half turn, times the root of 2. It is its own inverse."""
    return one * 167 + other * 69 + 64 >> 7, one * 69 - other * 167 + 64 >> 7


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
    """All of a small coefficient, and less and less of a large one."""
    limit = maximum((absolute(coefficient) >> 2) * -1 + threshold, 0)
    return minimum(maximum(coefficient, limit * -1), limit)


@inline
def _overlapped(lines: Array, first: int, x: int) -> Vector:
    summed = load(lines, (first, x + 3), _LANES)
    for offset in range(1, 4):
        summed += load(lines, (first + offset, x + 3 - offset), _LANES)
    return summed


@kernel
def _sum_noise(padded: Array, columns: int, threshold: int, lines: Array, sums: Array) -> None:
    """`lines` has four rows for a strip's vertical frequencies, then four for each one's noise."""
    stride = padded.shape[1]
    for top in range(padded.shape[0] - _REACH):
        for x in range(0, columns + 2 * _REACH, _LANES):
            for frequency, line in enumerate(_forward(padded, top * stride + x, stride)):
                store(lines, (frequency, x), line)
        for frequency in range(4):
            for x in range(0, columns + _REACH, _LANES):
                mean, first, second, third = _forward(lines, frequency * stride + x, 1)
                mean = _noise(mean, threshold if frequency else 0)
                noise = _backward(
                    mean, _noise(first, threshold), _noise(second, threshold), _noise(third, threshold)
                )
                for offset, line in enumerate(noise):
                    store(lines, (4 + 4 * frequency + offset, x), line)
        for x in range(0, columns, _LANES):
            low, high = _overlapped(lines, 4, x), _overlapped(lines, 16, x)
            for offset, line in enumerate(
                _backward(low, _overlapped(lines, 8, x), _overlapped(lines, 12, x), high)
            ):
                store(sums, (top + offset, x), load(sums, (top + offset, x), _LANES) + line)


@kernel
def _mirror(plane: Array, padded: Array) -> None:
    rows, columns = plane.shape
    for y in range(rows + 2 * _REACH):
        row = max(min(abs(y - _REACH), 2 * rows - 2 + _REACH - y, rows - 1), 0)
        for x in range(columns):
            padded[y, _REACH + x] = plane[row, x]
        for x in range(1, _REACH + 1):
            padded[y, _REACH - x] = plane[row, min(x, columns - 1)]
            padded[y, _REACH + columns - 1 + x] = plane[row, max(columns - 1 - x, 0)]


def coding_noise(plane: Array, threshold: float) -> Array:
    """The part of an int32 plane that lies in DCT coefficients of up to about `threshold`."""
    rows, columns = plane.shape
    shape = rows + 2 * _REACH, (columns // _LANES + 3) * _LANES
    padded, sums = np.zeros(shape, np.int32), np.full(shape, 1 << _SUM_BITS - 1, np.int32)
    _mirror(plane, padded)
    _sum_noise(padded, columns, round(4 * threshold), np.zeros((20, shape[1]), np.int32), sums)
    return sums[_REACH:-_REACH, :columns] >> _SUM_BITS


@kernel
def remove_noise(coefficients: Array, noise: Array, from_zeros: int, from_others: int) -> None:
    """Take the noise's wavelet coefficients from a plane's, by two shares in 16ths."""
    for at in range(coefficients.shape[0] * coefficients.shape[1]):
        share = np.int32(from_others if coefficients[at] else from_zeros)
        coefficients[at] -= np.int32(noise[at] * share + 8) >> 4
