"""Carrying on under loss. All of it is in integers, as it feeds the loops."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from mdcvideo.media.picture import Picture
from mdcvideo.schemes.pursuit.layout import Layout
from mdcvideo.schemes.pursuit.loops import CENTRAL, WHOLE

_LEAD, _OF = 30, 80
"""The paper's rule for copying atoms: a lead of 30, where a description has 80."""
_FADING = 4
"""Interpolation and intra blocks wear drift away by 2 to minus this power, each frame."""


def borrows(counts: Sequence[int], side: int) -> bool:
    """Whether a side loop got so few atoms that it should take the other's for its damaged slices."""
    return _OF * (counts[1 - side] - counts[side]) >= _LEAD * counts[1 - side]


@dataclass
class Drift:
    errors: list[int] = field(default_factory=lambda: [0, 0, 0])
    """The likely squared distance of each loop from the encoder's. It is 0 only where they are the same."""

    def add(self, lacking: Sequence[int]) -> None:
        self.errors = [old - (old >> _FADING) + new for old, new in zip(self.errors, lacking, strict=True)]

    def feed_back(self, shares: Sequence[int]) -> None:
        """The central loop has become a blend, and drifts with whatever it is blended from."""
        worst = max(error for error, share in zip(self.errors, shares, strict=True) if share)
        self.errors[CENTRAL] = max(self.errors[CENTRAL], min(worst, 1))

    def shares(self) -> list[int]:
        """For the picture shown: an exact loop alone if there is one, else each by its soundness.

        Restarting the other loops from the soundest does worse: their errors would no longer average out.
        """
        least = min(self.errors)
        trust = [(least << 16) // error if error else 1 for error in self.errors]
        shares = [WHOLE * each // sum(trust) for each in trust]
        shares[self.errors.index(least)] += WHOLE - sum(shares)
        return shares


def filled(slices: Sequence[Picture | None], layout: Layout) -> list[Picture]:
    """A picture's slices, each lost one drawn between the nearest rows above and below. One must be there."""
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
