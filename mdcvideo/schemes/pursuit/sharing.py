"""How many atoms are shared (L) and how many each side loop adds (S), for the redundancy asked for."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple


class Counts(NamedTuple):
    """Atoms a frame and description, with the values of Tang and Zakhor's Table 1."""

    central: int = 50
    shared: int = 15
    side: int = 30


_DEFAULT_EXCESS = 0.8
_LEAST_EXCESS = 0.15
"""With less, a side loop decays until the next intra frame."""
_SHARED_PART = 0.2
_ALL_SHARED_FROM = 0.9
"""From this excess up the shared atoms take over, until at 1 each side is the central loop."""
_MEMORY = 16


@dataclass
class Sharing:
    """The excess is (L + 2S) over the central loop's atoms. Motion and intra frames are repeated anyway."""

    redundancy: float | None
    counts: Counts | None
    intra: float = 0.0
    """An intra frame's bytes, for each frame until the next."""
    _motion: float = 0.0
    _central: float = 0.0
    _frames: float = 0.0

    def observe(self, motion: int, central: float) -> None:
        """The bytes of a frame's motion and of its central atoms."""
        kept = 1 - 1 / _MEMORY
        self._motion, self._central = self._motion * kept + motion, self._central * kept + central
        self._frames = self._frames * kept + 1

    @property
    def excess(self) -> float:
        if self.redundancy is None:
            return _DEFAULT_EXCESS
        repeated = (self._motion + self.intra * self._frames) / max(self._central, 1)
        return max(self.redundancy - (1 - self.redundancy) * repeated, _LEAST_EXCESS)

    def split(self, central: int) -> tuple[int, int]:
        """L and S, for a frame whose central loop has this many atoms."""
        if self.counts:
            return self.counts.shared, self.counts.side
        excess = self.excess
        takeover = max(excess - _ALL_SHARED_FROM, 0) / (1 - _ALL_SHARED_FROM)
        shared = central * excess * (_SHARED_PART + (1 - _SHARED_PART) * takeover)
        return round(shared), round((central * excess - shared) / 2)
