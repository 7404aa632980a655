"""Two-dimensional wavelets by integer lifting, with symmetric edges. They invert exactly.

A transformed plane has its approximation at the top left, and the low half of each axis
rounded up.
"""

from __future__ import annotations

import functools

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.jit.compile import inline, kernel, routine
from mdcvideo.jit.vector import load, store

Wavelet = tuple[int, int, int, int]
"""Predict, update, predict and update factors, in 1024ths."""

CDF_97: Wavelet = (-1624, -54, 905, 454)
LEGALL_53: Wavelet = (-512, 256, 0, 0)
_FACTOR_BITS = 10
_LANES = 8


@routine
def _lift(data: Array, target: int, first: int, second: int, count: int, factor: int, sign: int) -> None:
    """Add or take away `factor` times the sum of two runs of `data`, to or from a third."""
    half, whole = 1 << _FACTOR_BITS - 1, count - count % _LANES
    for n in range(0, whole, _LANES):
        change = (
            load(data, first + n, _LANES) + load(data, second + n, _LANES)
        ) * factor + half >> _FACTOR_BITS
        old = load(data, target + n, _LANES)
        store(data, target + n, old + change if sign > 0 else old - change)
    for n in range(whole, count):
        data[target + n] += sign * (
            np.int32((data[first + n] + data[second + n]) * factor + half) >> _FACTOR_BITS
        )


@routine
def _filter(data: Array, start: int, length: int, size: int, wavelet: Wavelet, sign: int) -> None:
    """Lift `length` items of `size` adjacent elements, which lie evens first and then odds."""
    lows, highs = length + 1 >> 1, length >> 1
    odd = start + lows * size
    last_even, last_odd = odd - size, odd + (highs - 1) * size
    for turn in range(4 if highs else 0):
        step = turn if sign > 0 else 3 - turn
        factor = wavelet[step]
        if step % 2 == 0:
            _lift(data, odd, start, start + size, (lows - 1) * size, factor, sign)
            _lift(data, last_odd, last_even, last_even, size * (lows == highs), factor, sign)
        else:
            _lift(data, start, odd, odd, size, factor, sign)
            _lift(data, start + size, odd, odd + size, (highs - 1) * size, factor, sign)
            _lift(data, last_even, last_odd, last_odd, size * (lows > highs), factor, sign)


@inline
def _sorted(index: int, length: int) -> int:
    """Where an index goes when the evens come first."""
    return (index >> 1) + (index & 1) * (length + 1 >> 1)


@kernel
def _transform(plane: Array, scratch: Array, levels: int, wavelet: Wavelet, sign: int) -> None:
    for turn in range(levels):
        level = turn if sign > 0 else levels - 1 - turn
        rows, columns = -(-plane.shape[0] >> level), -(-plane.shape[1] >> level)
        lows, highs = columns + 1 >> 1, columns >> 1
        if sign > 0:
            for y in range(rows):
                row = _sorted(y, rows) * columns
                for x in range(highs):
                    scratch[row + x], scratch[row + lows + x] = plane[y, 2 * x], plane[y, 2 * x + 1]
                scratch[row + lows - 1] = plane[y, 2 * lows - 2]
                _filter(scratch, row, columns, 1, wavelet, sign)
            _filter(scratch, 0, rows, columns, wavelet, sign)
        for y in range(rows):
            if sign > 0:
                for x in range(columns):
                    plane[y, x] = scratch[y * columns + x]
            else:
                for x in range(columns):
                    scratch[y * columns + x] = plane[y, x]
        if sign < 0:
            _filter(scratch, 0, rows, columns, wavelet, sign)
            for y in range(rows):
                row = _sorted(y, rows) * columns
                _filter(scratch, row, columns, 1, wavelet, sign)
                for x in range(highs):
                    plane[y, 2 * x], plane[y, 2 * x + 1] = scratch[row + x], scratch[row + lows + x]
                plane[y, 2 * lows - 2] = scratch[row + lows - 1]


def analyse(plane: Array, levels: int, wavelet: Wavelet = CDF_97) -> Array:
    """The int32 coefficients of a plane of samples of up to 14 bits."""
    coefficients = plane.astype(np.int32)
    _transform(coefficients, np.empty(plane.size, np.int32), levels, wavelet, 1)
    return coefficients


def synthesise(coefficients: Array, levels: int, wavelet: Wavelet = CDF_97) -> Array:
    """Invert `analyse`, in place."""
    _transform(coefficients, np.empty(coefficients.size, np.int32), levels, wavelet, -1)
    return coefficients


def extent(length: int, level: int, high: bool) -> tuple[int, int]:
    """The start and length, along one axis, of a level's low or high half."""
    whole, lows = -(-length >> level - 1), -(-length >> level)
    return (lows, whole - lows) if high else (0, lows)


@functools.cache
def axis_gain(level: int, high: bool, wavelet: Wavelet) -> float:
    """The norm, to 1/256, of a synthesis basis function along one axis."""
    if level == 0:
        return 1.0
    impulse, length = 1 << 16, 16 << level
    line = np.zeros((1, length), np.int32)
    start, count = extent(length, level, high)
    line[0, start + count // 2] = impulse
    energy = int((synthesise(line, level, wavelet).astype(np.int64) ** 2).sum())
    return round(256 * float(np.sqrt(energy)) / impulse) / 256


def gain(shape: tuple[int, int], level: int, orientation: int, wavelet: Wavelet) -> float:
    """The norm of a subband's synthesis basis. An axis of one sample is not filtered further."""
    down, across = (min(level, (length - 1).bit_length()) for length in shape)
    return axis_gain(down, orientation & 2 > 0, wavelet) * axis_gain(across, orientation & 1 > 0, wavelet)
