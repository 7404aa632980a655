"""The dead-zone scalar quantiser of `shifted` and `synthesis`."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.schemes.stills.partitions import IndexBounds

BITS = 8
"""Planes are scaled to a range of this many bits, whatever their depth. Steps are in those levels."""
DEAD_ZONE_UNIT = 20
"""A header stores a dead zone of 1 + n / DEAD_ZONE_UNIT steps as n."""


class Cells(NamedTuple):
    """Quantisation cells: each coefficient's bounds and reconstruction value; infinite and 0 if lost."""

    low: Array
    high: Array
    point: Array

    def plane(self, index: int) -> Cells:
        return Cells(self.low[index], self.high[index], self.point[index])


class DeadZoneQuantiser(NamedTuple):
    step: float
    dead_zone: float | Array = 1.0
    """The width of the cell around zero, in steps; one value, or one for each coefficient."""
    offset: float | Array = 0.0
    """A shift of all the cells, in steps; likewise."""

    def indices(self, coefficients: Array) -> Array:
        scaled = coefficients / np.float32(self.step) - self.offset
        return np.asarray(np.copysign(np.abs(scaled) + (1 - self.dead_zone / 2), scaled), np.int32)

    def cells(self, known: IndexBounds) -> Cells:
        spread = (self.dead_zone - 1) / 2
        low = known.least - 0.5 + np.copysign(spread, known.least - 0.5, dtype=np.float32)
        high = known.most + 0.5 + np.copysign(spread, known.most + 0.5, dtype=np.float32)
        lost = np.isinf(low)
        middle = (np.where(lost, 0, low) + np.where(lost, 0, high)) / 2
        # Where a dead zone is used the distribution is peaked, so reconstruct small values nearer to zero.
        point = middle - np.sign(middle) * np.minimum(spread / 2, 0.125) * (np.abs(middle) < 2)
        scaled = ((each + self.offset) * self.step for each in (low, high, point))
        cells = Cells(*(np.asarray(each, np.float32) for each in scaled))
        cells.point[lost] = 0
        return cells
