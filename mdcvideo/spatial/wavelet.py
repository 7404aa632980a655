"""The two-dimensional discrete wavelet transform (DWT), CDF 9/7, LeGall 5/3 or Haar, by integer lifting.

Edges are extended symmetrically, and the transform inverts exactly. Coefficients are in the Mallat layout:
the approximation is at the top left, and the low half of an odd length is rounded up.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.jit.compile import inline, kernel, routine
from mdcvideo.jit.vector import load, store


class Wavelet(NamedTuple):
    factors: tuple[int, int, int, int]
    """Of the predict, update, predict and update steps, in 1024ths."""
    reach: int = 1
    """With 1, a step adds the neighbours on both sides. With 0, the other sample of the pair, twice."""


CDF_97 = Wavelet((-1624, -54, 905, 454))
LEGALL_53 = Wavelet((-512, 256, 0, 0))
HAAR = Wavelet((-512, 256, 0, 0), reach=0)
_FACTOR_BITS = 10
_LANES = 16
_STEPS = 4
_RING = 8
"""The rows that are being lifted at once, rounded up to a power of two."""


class _Scratch(NamedTuple):
    """Scratch space: for `_Lines`, and for the approximations of odd and of even levels."""

    lines: Array
    odd: Array
    even: Array


class _Lines(NamedTuple):
    """A ring buffer of a level's latest rows, small enough to stay in the CPU cache.

    Each row holds its low-pass samples and then its high-pass samples.
    """

    data: Array
    rows: int
    columns: int
    pitch: int
    """The offset from a row's low half to its high half, and from that to the next row, with margins."""


@inline
def _lines(data: Array, plane: Array, level: int) -> _Lines:
    rows, columns = -(-plane.shape[0] >> level), -(-plane.shape[1] >> level)
    return _Lines(data, rows, columns, (columns // (2 * _LANES) + 2) * _LANES)


@inline
def _start(lines: _Lines, y: int) -> int:
    return _LANES + y % _RING * 2 * lines.pitch


@inline
def _lift(data: Array, target: int, sources: tuple[int, int], count: int, factor: int, sign: int) -> None:
    """One lifting step on `count` samples: data[target] += sign * factor * the sum of the two sources."""
    for n in range(0, count, _LANES):
        summed = load(data, sources[0] + n, _LANES) + load(data, sources[1] + n, _LANES)
        change = summed * factor + (1 << _FACTOR_BITS - 1) >> _FACTOR_BITS
        old = load(data, target + n, _LANES)
        store(data, target + n, old + change if sign > 0 else old - change)


@inline
def _lift_across(lines: _Lines, y: int, wavelet: Wavelet, sign: int) -> None:
    data = lines.data
    lows = lines.columns + 1 >> 1
    highs = lines.columns >> 1
    low = _start(lines, y)
    high = low + lines.pitch
    for turn in range(_STEPS if highs else 0):
        step = turn if sign > 0 else _STEPS - 1 - turn
        if step % 2 == 0:
            data[low + lows] = data[low + lows - 1]
            _lift(data, high, (low, low + wavelet.reach), highs, wavelet.factors[step], sign)
        else:
            data[high - 1] = data[high]
            data[high + highs] = data[high + highs - 1]
            _lift(data, low, (high - wavelet.reach, high), lows, wavelet.factors[step], sign)


@inline
def _lift_down(lines: _Lines, newest: int, wavelet: Wavelet, sign: int) -> None:
    """Apply each vertical lifting step to the row whose inputs row `newest` completes.

    Afterwards row `newest - _STEPS` has had all its steps.
    """
    for turn in range(_STEPS if lines.rows > 1 else 0):
        step = turn if sign > 0 else _STEPS - 1 - turn
        y = newest - 1 - turn
        if 0 <= y < lines.rows and (y + step) % 2:
            above, below = abs(y - 1), y + 1 if y + 1 < lines.rows else y - 1
            if not wavelet.reach:
                above = below = above if y % 2 else below
            near, count = (_start(lines, above), _start(lines, below)), lines.pitch + (lines.columns >> 1)
            _lift(lines.data, _start(lines, y), near, count, wavelet.factors[step], sign)


@inline
def _copy(source: Array, start: int, target: Array, at: int, count: int) -> None:
    for n in range(count):
        target[at + n] = source[start + n]


@inline
def _subband_row(lines: _Lines, y: int, coefficients: Array) -> int:
    return int(((y >> 1) + (y & 1) * (lines.rows + 1 >> 1)) * coefficients.shape[1])


@routine
def _split(lines: _Lines, source: Array, approximation: Array, coefficients: Array, wavelet: Wavelet) -> None:
    """One level of analysis. `approximation` is written with no gaps between rows, and may be `source`."""
    data = lines.data
    lows = lines.columns + 1 >> 1
    highs = lines.columns >> 1
    for y in range(lines.rows + _STEPS):
        if y < lines.rows:
            low, row = _start(lines, y), y * lines.columns
            for x in range(lows):
                data[low + x] = source[row + 2 * x]
            for x in range(highs):
                data[low + lines.pitch + x] = source[row + 2 * x + 1]
            _lift_across(lines, y, wavelet, 1)
        _lift_down(lines, y, wavelet, 1)
        if y >= _STEPS:
            low = _start(lines, y - _STEPS)
            row = _subband_row(lines, y - _STEPS, coefficients)
            _copy(data, low + lines.pitch, coefficients, row + lows, highs)
            if y % 2:
                _copy(data, low, coefficients, row, lows)
            else:
                _copy(data, low, approximation, (y - _STEPS >> 1) * lows, lows)


@routine
def _merge(lines: _Lines, approximation: Array, coefficients: Array, target: Array, wavelet: Wavelet) -> None:
    """Invert `_split`. The target must not be the approximation."""
    data = lines.data
    lows = lines.columns + 1 >> 1
    highs = lines.columns >> 1
    for y in range(lines.rows + _STEPS + 1):
        if y < lines.rows:
            low = _start(lines, y)
            row = _subband_row(lines, y, coefficients)
            _copy(coefficients, row + lows, data, low + lines.pitch, highs)
            if y % 2:
                _copy(coefficients, row, data, low, lows)
            else:
                _copy(approximation, (y >> 1) * lows, data, low, lows)
        _lift_down(lines, y, wavelet, -1)
        if y > _STEPS:
            done = y - _STEPS - 1
            low, row = _start(lines, done), done * lines.columns
            _lift_across(lines, done, wavelet, -1)
            for x in range(highs):
                target[row + 2 * x] = data[low + x]
                target[row + 2 * x + 1] = data[low + lines.pitch + x]
            target[row + 2 * lows - 2] = data[low + lows - 1]


@kernel
def _analyse(plane: Array, coefficients: Array, scratch: _Scratch, levels: int, wavelet: Wavelet) -> None:
    _split(_lines(scratch.lines, plane, 0), plane, scratch.odd, coefficients, wavelet)
    for level in range(1, levels):
        _split(_lines(scratch.lines, plane, level), scratch.odd, scratch.odd, coefficients, wavelet)
    last = _lines(scratch.lines, plane, levels)
    for y in range(last.rows):
        _copy(scratch.odd, y * last.columns, coefficients, y * plane.shape[1], last.columns)


@kernel
def _synthesise(coefficients: Array, plane: Array, scratch: _Scratch, levels: int, wavelet: Wavelet) -> None:
    source, target = (scratch.odd, scratch.even) if levels % 2 else (scratch.even, scratch.odd)
    last = _lines(scratch.lines, plane, levels)
    for y in range(last.rows):
        _copy(coefficients, y * plane.shape[1], source, y * last.columns, last.columns)
    for level in range(levels - 1, 0, -1):
        _merge(_lines(scratch.lines, plane, level), source, coefficients, target, wavelet)
        source, target = target, source
    _merge(_lines(scratch.lines, plane, 0), source, coefficients, plane, wavelet)


def _scratch(rows: int, columns: int) -> _Scratch:
    sizes = _RING * (columns + 5 * _LANES), *(-(-rows // n) * -(-columns // n) for n in (2, 4))
    return _Scratch(*(np.empty(size, np.int32) for size in sizes))


def analyse(plane: Array, levels: int, wavelet: Wavelet = CDF_97) -> Array:
    """The int32 coefficients of a plane of samples of up to 14 bits."""
    if not levels:
        return plane.astype(np.int32)
    coefficients = np.empty(plane.shape, np.int32)
    _analyse(np.ascontiguousarray(plane), coefficients, _scratch(*plane.shape), levels, wavelet)
    return coefficients


def synthesise(coefficients: Array, levels: int, wavelet: Wavelet = CDF_97, dtype: type = np.int32) -> Array:
    """Invert `analyse`."""
    if not levels:
        return coefficients.astype(dtype)
    plane: Array = np.empty(coefficients.shape, dtype)
    _synthesise(np.ascontiguousarray(coefficients), plane, _scratch(*plane.shape), levels, wavelet)
    return plane


def extent(length: int, level: int, high: bool) -> tuple[int, int]:
    """The start and length, along one axis, of a level's low or high half."""
    whole, lows = -(-length >> level - 1), -(-length >> level)
    return (lows, whole - lows) if high else (0, lows)


def area(shape: tuple[int, ...], level: int, orientation: int) -> tuple[slice, slice]:
    """Where a subband lies in the coefficients of a plane."""
    top, rows = extent(shape[0], level, orientation & 2 > 0)
    left, columns = extent(shape[1], level, orientation & 1 > 0)
    return slice(top, top + rows), slice(left, left + columns)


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


def gain(shape: tuple[int, ...], level: int, orientation: int, wavelet: Wavelet) -> float:
    """The norm of a subband's synthesis basis function. An axis of one sample is not filtered further."""
    down, across = (min(level, (length - 1).bit_length()) for length in shape)
    return axis_gain(down, orientation & 2 > 0, wavelet) * axis_gain(across, orientation & 1 > 0, wavelet)
