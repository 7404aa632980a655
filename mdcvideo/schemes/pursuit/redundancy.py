"""Redundancy allocation: how many atoms both descriptions share (L), and each side loop adds (S)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple


class Counts(NamedTuple):
    """Atoms a frame and description: C, L and S. The defaults are those of Tang and Zakhor's Table 1."""

    central: int = 50
    shared: int = 15
    side: int = 30


_DEFAULT_EXCESS = 0.8
_LEAST_EXCESS = 0.15
"""With less, a side loop's quality keeps falling until the next intra frame."""
_SHARED_PART = 0.2
"""The fraction of the excess that is spent on shared atoms."""
_ALL_SHARED_FROM = 0.9
"""Above this excess that fraction rises, until at an excess of 1 each side equals the central loop."""
_MEMORY = 16


@dataclass
class RedundancyControl:
    """Chooses the *excess*, which is L + 2S over the number of the central loop's atoms.

    Motion and intra frames are always repeated, so the excess gets what they leave of the redundancy.
    """

    redundancy: float | None
    counts: Counts | None
    _intra: float = 0.0
    """The last intra frame's bytes, divided by the frames until the next."""
    _motion: float = 0.0
    _central: float = 0.0
    _frames: float = 0.0

    def observe(self, motion: int, central: float) -> None:
        """Add the bytes of a predicted frame's motion and of its central atoms to the running sums."""
        kept = 1 - 1 / _MEMORY
        self._motion, self._central = self._motion * kept + motion, self._central * kept + central
        self._frames = self._frames * kept + 1

    def observe_intra(self, bytes_per_frame: float) -> None:
        self._intra = bytes_per_frame

    @property
    def excess(self) -> float:
        if self.redundancy is None:
            return _DEFAULT_EXCESS
        repeated = (self._motion + self._intra * self._frames) / max(self._central, 1)
        return max(self.redundancy - (1 - self.redundancy) * repeated, _LEAST_EXCESS)

    def split(self, central: int) -> tuple[int, int]:
        """L and S, for a frame whose central loop has this many atoms."""
        if self.counts:
            return self.counts.shared, self.counts.side
        excess = self.excess
        takeover = max(excess - _ALL_SHARED_FROM, 0) / (1 - _ALL_SHARED_FROM)
        shared = central * excess * (_SHARED_PART + (1 - _SHARED_PART) * takeover)
        return round(shared), round((central * excess - shared) / 2)
