"""How much an error in a subband frame counts in the decoded video.

That is the energy of its synthesis basis function. It is followed level by level through the
modes that the motion search chose, so it is right at cuts, at the clip's ends and in fast motion.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from mdcvideo.motion.field import BOTH, FUTURE, PAST, Field

_CARRIED_MOVING, _CARRIED_STILL = 0.8, 0.95
"""The share of an error's energy that survives compensation; tuned on four CIF clips."""
_EDGE_BOOST = 2.0
"""The most that costs no bits on average over five CIF clips."""


class Basis(NamedTuple):
    """The synthesis basis function of an approximation frame."""

    energy: float = 1.0
    overlap: float = 0.0
    """Its inner product with a neighbour's."""


class Modes(NamedTuple):
    """The shares of a detail frame in each mode."""

    intra: float = 0.0
    past: float = 0.0
    future: float = 0.0
    both: float = 0.0
    still: float = 0.5
    """Whatever the mode, the share that does not move."""

    @classmethod
    def of(cls, field: Field) -> Modes:
        modes = field.cells[..., 0].ravel()
        intra, past, future, both = (np.bincount(modes, minlength=4) / len(modes)).tolist()
        moving = np.count_nonzero(field.cells[..., 1] | field.cells[..., 2])
        return cls(intra, past, future, both, 1 - moving / len(modes))

    @classmethod
    def usual(cls, directions: int) -> Modes:
        return cls(both=1.0) if directions == BOTH else cls(past=1.0)


def detail_weight(basis: Basis, modes: Modes, update: bool) -> float:
    """With every block bidirectional this gives 5/3's 0.72, 0.92, 1.59, ...; one-sided, Haar's."""
    if not update:
        return basis.energy
    both = 23 / 32 * basis.energy - 5 / 8 * basis.overlap
    return modes.both * both + ((modes.past + modes.future) / 2 + modes.intra) * basis.energy


def edge_boost(modes: Modes) -> float:
    """A factor on the weight of a detail frame that could look both ways, and looks only one.

    It lies beside a cut or the clip's end. Few frames gain from it, so the least total error would
    leave it visibly worse than its neighbours.
    """
    return 1 + _EDGE_BOOST * (modes.past - modes.future) ** 2


def widened(basis: Basis, details: Iterable[tuple[Basis, Modes, int]]) -> Basis:
    """The basis of a frame that details are predicted from, as their PAST or FUTURE side."""
    energy, overlap = basis.energy, 0.0
    for detail, modes, direction in details:
        alone = {PAST: modes.past, FUTURE: modes.future}[direction]
        mean, mean_square = alone + modes.both / 2, alone + modes.both / 4
        carried = _CARRIED_MOVING + modes.still * (_CARRIED_STILL - _CARRIED_MOVING)
        energy += carried * (mean_square * detail.energy + 2 * mean * detail.overlap)
        overlap += carried * modes.both * (detail.energy / 4 + detail.overlap) / 2
    return Basis(energy, overlap)
