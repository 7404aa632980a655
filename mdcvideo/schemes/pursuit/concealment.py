"""Error concealment and drift tracking. All of it is integer arithmetic, as it feeds the prediction loops."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from mdcvideo.media.picture import Picture
from mdcvideo.schemes.pursuit.layout import PursuitLayout
from mdcvideo.schemes.pursuit.loops import CENTRAL, WEIGHT_ONE

_LEAD, _LEAD_OUT_OF = 30, 80
"""Tang and Zakhor copy atoms when one description has 30 more than the other, out of 80."""
_DECAY_SHIFT = 4
"""Drift decays by 2 ** -_DECAY_SHIFT of itself each frame, through interpolation and intra blocks."""


def should_copy_atoms(counts: Sequence[int], side: int) -> bool:
    """Whether a side loop got so few atoms that it should take the other's for its damaged slices."""
    return _LEAD_OUT_OF * (counts[1 - side] - counts[side]) >= _LEAD * counts[1 - side]


@dataclass
class Drift:
    errors: list[int] = field(default_factory=lambda: [0, 0, 0])
    """Each loop's estimated squared error from the encoder's loop. It is 0 only if they are equal."""

    def add(self, missed: Sequence[int]) -> None:
        """Advance by a frame, given the energy of the atoms that each loop has missed in it."""
        self.errors = [
            old - (old >> _DECAY_SHIFT) + new for old, new in zip(self.errors, missed, strict=True)
        ]

    def feed_back(self, shares: Sequence[int]) -> None:
        """The central loop is now a blend by `shares`, so it drifts if any loop in the blend does."""
        worst = max(error for error, share in zip(self.errors, shares, strict=True) if share)
        self.errors[CENTRAL] = max(self.errors[CENTRAL], min(worst, 1))

    def shares(self) -> list[int]:
        """The loops' weights in the picture shown: only the exact loops if any, or else by inverse drift.

        Restarting all loops from the best one does worse, as their errors would no longer average out.
        """
        least = min(self.errors)
        inverses = [(least << 16) // error if error else 1 for error in self.errors]
        shares = [WEIGHT_ONE * each // sum(inverses) for each in inverses]
        shares[self.errors.index(least)] += WEIGHT_ONE - sum(shares)
        return shares


def fill_lost_slices(slices: Sequence[Picture | None], layout: PursuitLayout) -> list[Picture]:
    """Fill each lost slice by interpolating between the nearest rows above and below it.

    At least one slice must be present.
    """
    result = []
    for index, (own, bands) in enumerate(zip(slices, layout.slices, strict=True)):
        if own:
            result.append(own)
            continue
        above = next((each for each in reversed(slices[:index]) if each), None)
        below = next((each for each in slices[index + 1 :] if each), None)
        planes = []
        for plane, (top, end, _) in enumerate(bands.tolist()):
            edges = [each[plane][row].astype(np.int32) for each, row in ((above, -1), (below, 0)) if each]
            ramp = np.arange(1, end - top + 1)[:, None]
            planes.append(edges[0] + (edges[-1] - edges[0]) * ramp // (end - top + 1))
        result.append(tuple(planes))
    return result
