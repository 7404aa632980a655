"""MCTF subband weights: how much squared error in the decoded video an error in a subband frame causes.

The weight is the energy of the frame's synthesis basis function. It is computed level by level from the
modes that the motion search chose, so it stays right at scene cuts, at the clip's ends and in fast motion.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from mdcvideo.motion.field import BOTH, FUTURE, PAST, Field
from mdcvideo.temporal.algebra import Filter

_SURVIVING_MOVING, _SURVIVING_STILL = 0.8, 0.95
"""The fraction of an error's energy that survives motion compensation; tuned on four CIF clips."""
_EDGE_WEIGHT = 6.0
"""It keeps the last frame within about 1 dB of those before it, for under 1% of the bits."""


class Basis(NamedTuple):
    """The synthesis basis function of an approximation frame."""

    energy: float = 1.0
    overlap: float = 0.0
    """Its inner product with the basis function of the next frame."""


class Modes(NamedTuple):
    """The fraction of a detail frame's area in each mode."""

    intra: float = 0.0
    past: float = 0.0
    future: float = 0.0
    both: float = 0.0
    still: float = 0.5
    """The fraction with a zero vector, in any mode."""

    @classmethod
    def of(cls, field: Field) -> Modes:
        modes = field.cells[..., 0].ravel()
        intra, past, future, both = (np.bincount(modes, minlength=4) / len(modes)).tolist()
        moving = np.count_nonzero(field.cells[..., 1] | field.cells[..., 2])
        return cls(intra, past, future, both, 1 - moving / len(modes))

    @classmethod
    def usual(cls, directions: int) -> Modes:
        return cls(both=1.0) if directions == BOTH else cls(past=1.0)


def filtered_basis(basis: Basis, synthesis: Filter) -> Basis:
    """The basis of a band with this synthesis filter, for frames that have `basis`. Motion is ignored."""
    taps = synthesis.taps
    at_lag = [math.fsum(map(operator.mul, taps, taps[lag:])) for lag in range(4)]
    energy = basis.energy * at_lag[0] + 2 * basis.overlap * at_lag[1]
    return Basis(energy, basis.energy * at_lag[2] + basis.overlap * (at_lag[1] + at_lag[3]))


def detail_weight(basis: Basis, modes: Modes, update: bool) -> float:
    """The weight of a detail frame whose source frame has `basis`.

    With every block bidirectional this gives the 5/3 weights 0.72, 0.92, 1.59, ... by level. With every
    block one-sided it gives the Haar weights.
    """
    if not update:
        return basis.energy
    both = 23 / 32 * basis.energy - 5 / 8 * basis.overlap
    return modes.both * both + ((modes.past + modes.future) / 2 + modes.intra) * basis.energy


def at_edge(weight: float, modes: Modes) -> float:
    """The weight of a bidirectional detail frame, raised if it is predicted mostly from one side.

    Such a frame lies beside a scene cut or the clip's end. Few frames depend on it, so minimising the total
    error would leave it visibly worse than its neighbours.
    """
    return weight + _EDGE_WEIGHT * (modes.past - modes.future) ** 6


def next_level_basis(basis: Basis, details: Iterable[tuple[Basis, Modes, int]]) -> Basis:
    """A frame's basis one level up, given the details that use it as their PAST or FUTURE reference."""
    energy, overlap = basis.energy, 0.0
    for detail, modes, direction in details:
        alone = {PAST: modes.past, FUTURE: modes.future}[direction]
        mean, mean_square = alone + modes.both / 2, alone + modes.both / 4
        surviving = _SURVIVING_MOVING + modes.still * (_SURVIVING_STILL - _SURVIVING_MOVING)
        energy += surviving * (mean_square * detail.energy + 2 * mean * detail.overlap)
        overlap += surviving * modes.both * (detail.energy / 4 + detail.overlap) / 2
    return Basis(energy, overlap)
