"""The plane nearest to an estimate that lies in every received cell (Petrisor 2009, section 3.2.3)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.schemes.stills.bases import inner
from mdcvideo.schemes.stills.frame import ShiftedFrame
from mdcvideo.schemes.stills.quantiser import Cells

_OVERSHOOT = 1.7
"""Below 2, a step still brings the plane closer to everything that fits the cells."""
_ROUNDING = 2e-6
"""Of the largest coefficient: what single precision cannot tell from a cell's edge."""


@dataclass(frozen=True)
class Constraints:
    frame: ShiftedFrame
    cells: Cells
    darkest: float
    brightest: float

    def move(self, plane: Array) -> Array | None:
        """The extrapolated mean of the projections onto all constraints; None if it meets them."""
        coefficients = self.frame.analyse(plane)
        misses = coefficients.clip(self.cells.low, self.cells.high) - coefficients
        excess = plane.clip(self.darkest, self.brightest) - plane
        if max(np.abs(misses).max(), np.abs(excess).max()) <= _ROUNDING * np.abs(coefficients).max():
            return None
        direction = self.frame.adjoint(misses) + excess
        length = inner(direction, direction)
        return (inner(misses, misses) + inner(excess, excess)) / length * direction if length > 0 else None


def _nearest(start: Array, plane: Array, move: Array) -> Array | None:
    """Project `start` onto the two half-spaces that its last projection and this move define."""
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
    """The thesis's Algorithm 2.

    It nears the cells from outside and never arrives, so as many overshooting steps at most follow it.
    """
    plane = start
    for turn in range(2 * iterations):
        if (move := constraints.move(plane)) is None:
            break
        moved = _nearest(start, plane, move) if turn < iterations else plane + _OVERSHOOT * move
        if moved is None or not np.abs(moved).max() < 1e9:
            return start  # cells that no image fits: the stream is false
        plane = moved
    return plane
