"""Consistent reconstruction by projection onto convex sets (POCS; Petrisor 2009, section 3.2.3).

It finds the plane nearest to a first estimate whose coefficients lie in every received quantisation cell.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.schemes.stills.bases import inner
from mdcvideo.schemes.stills.frame import ShiftedFrame
from mdcvideo.schemes.stills.quantiser import Cells

_RELAXATION = 1.7
"""The over-relaxation factor. Below 2, each step still moves closer to every plane that fits the cells."""
_ROUNDING = 2e-6
"""The tolerance on a cell's edge, relative to the largest coefficient, that single precision needs."""


@dataclass(frozen=True)
class Constraints:
    """The convex sets: a cell for each coefficient, and the range of the samples."""

    frame: ShiftedFrame
    cells: Cells
    lowest: float
    highest: float

    def move(self, plane: Array) -> Array | None:
        """The step to the extrapolated mean of the projections onto all sets; None if it is in them all."""
        coefficients = self.frame.analyse(plane)
        misses = coefficients.clip(self.cells.low, self.cells.high) - coefficients
        excess = plane.clip(self.lowest, self.highest) - plane
        if max(np.abs(misses).max(), np.abs(excess).max()) <= _ROUNDING * np.abs(coefficients).max():
            return None
        direction = self.frame.adjoint(misses) + excess
        length = inner(direction, direction)
        return (inner(misses, misses) + inner(excess, excess)) / length * direction if length > 0 else None


def _nearest(start: Array, plane: Array, move: Array) -> Array | None:
    """Project `start` onto the intersection of two half-spaces; None if that is empty.

    One is bounded at `plane`, the last projection of `start`, and the other at `plane + move`.
    """
    back = start - plane
    pi = -inner(back, move)
    mu = inner(back, back)
    nu = inner(move, move)
    rho = mu * nu - pi**2
    if rho <= 1e-9 * mu * nu:
        return np.asarray(plane + move) if pi >= 0 else None
    if pi * nu >= rho:
        return np.asarray(start + (1 + pi / nu) * move)
    return np.asarray(plane + nu / rho * (pi * back + mu * move))


def project(start: Array, constraints: Constraints, iterations: int) -> Array:
    """Algorithm 2 of the thesis, for `iterations` steps.

    That converges from outside the cells and never enters them, so up to as many over-relaxed steps follow.
    """
    plane = start
    for iteration in range(2 * iterations):
        if (move := constraints.move(plane)) is None:
            break
        moved = _nearest(start, plane, move) if iteration < iterations else plane + _RELAXATION * move
        if moved is None or not np.abs(moved).max() < 1e9:
            return start  # no image fits these cells, so the stream is corrupt
        plane = moved
    return plane
