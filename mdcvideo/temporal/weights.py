"""How much an error in a subband frame counts in the decoded video.

That is the energy of its synthesis basis function. It is followed level by level through the
modes that the motion search chose, so it is right at cuts, at the clip's ends and in fast motion.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from mdcvideo.motion.field import BOTH, FUTURE, PAST, Field
from mdcvideo.tune import T

_CARRIED = T("carried", 0.9)
"""The share of an error's energy that survives interpolation and overlap."""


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

    @classmethod
    def of(cls, field: Field) -> Modes:
        modes = field.cells[..., 0].ravel()
        return cls(*(np.bincount(modes, minlength=4) / len(modes)).tolist())

    @classmethod
    def usual(cls, sides: int) -> Modes:
        return cls(both=1.0) if sides == BOTH else cls(past=1.0)


def detail_weight(basis: Basis, modes: Modes, update: bool) -> float:
    """With every block bidirectional this gives 5/3's 0.72, 0.92, 1.59, ...; one-sided, Haar's."""
    if not update:
        return basis.energy
    both = 23 / 32 * basis.energy - 5 / 8 * basis.overlap
    return T("dw", 1) * (
        modes.both * both + ((modes.past + modes.future) * T("uw", 0.5) + modes.intra) * basis.energy
    )


def widened(basis: Basis, details: Iterable[tuple[Basis, Modes, int]]) -> Basis:
    """The basis of a frame that details are predicted from, as their PAST or FUTURE side."""
    energy, overlap = basis.energy, 0.0
    for detail, modes, side in details:
        alone = {PAST: modes.past, FUTURE: modes.future}[side]
        mean, mean_square = alone + modes.both / 2, alone + modes.both / 4
        energy += _CARRIED * (mean_square * detail.energy + 2 * mean * detail.overlap)
        overlap += _CARRIED * modes.both * (detail.energy / 4 + detail.overlap) / 2
    return Basis(energy, overlap)
