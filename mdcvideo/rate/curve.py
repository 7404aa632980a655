"""Rate-distortion (R-D) curves, held as the cumulative bytes at each slope index.

A slope is the squared error, in picture units, that one more byte removes. Slope index i stands for the
slope 2 ** (56 - i / 8), so index 0 is the steepest. Curves on this common axis can be added: the sum
gives the size of several GOPs that are all cut at one slope, which is what PCRD needs.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.spatial.texture import SLOPE_AT_UNIT_STEP

_INDICES_PER_OCTAVE, _LOWEST_OCTAVE, LAST_INDEX = 8, -8, 512
"""Slope indices for each halving of the slope; log2 of the shallowest slope; and that slope's index."""
OCTAVE = 16
"""Slope indices for each halving of the quantiser step. The slope goes as the square of the step."""


def index_of_slope(slope: float | Array) -> Array:
    """The fractional slope index of a slope, clipped to the axis."""
    octaves = np.log2(np.maximum(slope, 1e-9)) - _LOWEST_OCTAVE
    return np.asarray(LAST_INDEX - _INDICES_PER_OCTAVE * octaves).clip(0, LAST_INDEX)


def slope_of_index(slope_index: float | Array) -> Array:
    return np.asarray(2.0 ** ((LAST_INDEX - slope_index) / _INDICES_PER_OCTAVE + _LOWEST_OCTAVE))


SLOPE_INDICES = np.arange(LAST_INDEX + 1.0)


@dataclass(frozen=True)
class RdCurve:
    """`bytes[i]` is the number of bytes whose slope is steeper than that of slope index i."""

    bytes: Array

    @classmethod
    def of(cls, slopes: Array, sizes: Array) -> RdCurve:
        """From runs of bytes: `sizes[n]` bytes have the slope `slopes[n]`."""
        bins = np.minimum(index_of_slope(slopes).astype(np.int64), LAST_INDEX - 1) + 1
        return cls(np.bincount(bins, sizes, LAST_INDEX + 1).cumsum(dtype=np.float64))

    def __add__(self, other: RdCurve) -> RdCurve:
        return RdCurve(self.bytes + other.bytes)

    def __sub__(self, other: RdCurve) -> RdCurve:
        return RdCurve(self.bytes - other.bytes)

    def __mul__(self, factor: float) -> RdCurve:
        return RdCurve(self.bytes * factor)

    def copied(self, copies: int) -> RdCurve:
        """The curve of bytes that are sent this many times: each costs more, so its slope is shallower."""
        delay = _INDICES_PER_OCTAVE * math.log2(copies)
        return (
            RdCurve(copies * np.interp(SLOPE_INDICES - delay, SLOPE_INDICES, self.bytes)) if delay else self
        )

    @property
    def total(self) -> float:
        return float(self.bytes[-1])

    def bytes_at(self, slope_index: float) -> float:
        return float(np.interp(slope_index, SLOPE_INDICES, self.bytes))

    def slope_index(self, size: float) -> float:
        """The inverse of `bytes_at`: the lowest slope index that gives `size` bytes, or all there are."""
        size = min(size, self.total)
        after = min(max(int(np.searchsorted(self.bytes, size - 1e-6)), 1), LAST_INDEX)
        low, high = self.bytes[after - 1 : after + 1]
        return after - 1 + float(min(max((size - low) / max(high - low, 1e-9), 0), 1))


EMPTY_CURVE = RdCurve(np.zeros(LAST_INDEX + 1))


def index_of_step(step: float) -> float:
    """The slope index at which coding with a quantiser step, in picture units, typically ends."""
    return float(index_of_slope(8 * SLOPE_AT_UNIT_STEP * step**2))


def step_of_index(slope_index: float) -> float:
    return math.sqrt(slope_of_index(slope_index) / (8 * SLOPE_AT_UNIT_STEP))


def extrapolated(curve: RdCurve, slope_index: float) -> RdCurve:
    """Extend a curve that was coded only up to `slope_index`: the size doubles as the step halves."""
    growth = 2 ** np.minimum((SLOPE_INDICES - slope_index) / OCTAVE, 30)
    beyond = max(curve.bytes_at(slope_index), 1e-3) * growth
    return RdCurve(np.where(slope_index < SLOPE_INDICES, np.maximum(beyond, curve.bytes), curve.bytes))
