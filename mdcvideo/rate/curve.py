"""Rate-distortion curves."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.spatial.texture import SLOPE_AT_UNIT_STEP

_INDICES_PER_OCTAVE, _LOWEST_OCTAVE, LAST_INDEX = 8, -8, 512
OCTAVE = 16
"""The positions on the axis of slopes that halve the step."""


def index_of_slope(slope: float | Array) -> Array:
    """A slope on the axis of a `RdCurve`, where 0 is the steepest."""
    return np.asarray(
        LAST_INDEX - _INDICES_PER_OCTAVE * (np.log2(np.maximum(slope, 1e-9)) - _LOWEST_OCTAVE)
    ).clip(0, LAST_INDEX)


def slope_of_index(slope_index: float | Array) -> Array:
    return np.asarray(2.0 ** ((LAST_INDEX - slope_index) / _INDICES_PER_OCTAVE + _LOWEST_OCTAVE))


SLOPE_INDICES = np.arange(LAST_INDEX + 1.0)


@dataclass(frozen=True)
class RdCurve:
    """For each position on the axis of slopes, the bytes that are steeper."""

    bytes: Array

    @classmethod
    def of(cls, slopes: Array, sizes: Array) -> RdCurve:
        bins = np.minimum(index_of_slope(slopes).astype(np.int64), LAST_INDEX - 1) + 1
        return cls(np.bincount(bins, sizes, LAST_INDEX + 1).cumsum(dtype=np.float64))

    def __add__(self, other: RdCurve) -> RdCurve:
        return RdCurve(self.bytes + other.bytes)

    def __mul__(self, factor: float) -> RdCurve:
        return RdCurve(self.bytes * factor)

    @property
    def total(self) -> float:
        return float(self.bytes[-1])

    def bytes_at(self, slope_index: float) -> float:
        return float(np.interp(slope_index, SLOPE_INDICES, self.bytes))

    def slope_index(self, size: float) -> float:
        """The first position that gives `size` bytes, or all that there are."""
        size = min(size, self.total)
        after = min(max(int(np.searchsorted(self.bytes, size - 1e-6)), 1), LAST_INDEX)
        low, high = self.bytes[after - 1 : after + 1]
        return after - 1 + float(min(max((size - low) / max(high - low, 1e-9), 0), 1))


EMPTY_CURVE = RdCurve(np.zeros(LAST_INDEX + 1))


def index_of_step(step: float) -> float:
    return float(index_of_slope(8 * SLOPE_AT_UNIT_STEP * step**2))


def step_of_index(slope_index: float) -> float:
    return math.sqrt(slope_of_index(slope_index) / (8 * SLOPE_AT_UNIT_STEP))


def extrapolated(curve: RdCurve, slope_index: float) -> RdCurve:
    """A curve that was coded only down to `slope_index`, carried on as curves usually go."""
    beyond = max(curve.bytes_at(slope_index), 1e-3) * 2 ** np.minimum(
        (SLOPE_INDICES - slope_index) / OCTAVE, 30
    )
    return RdCurve(np.where(slope_index < SLOPE_INDICES, np.maximum(beyond, curve.bytes), curve.bytes))
