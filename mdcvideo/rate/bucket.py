"""The leaky bucket with which every one-pass rate control tracks its byte budget."""

from __future__ import annotations

import math
from dataclasses import dataclass


@dataclass
class LeakyBucket:
    """Each frame earns `frame_bytes`. What is not spent carries over, up to `depth` bytes."""

    frame_bytes: float
    depth: float = math.inf
    credit: float = 0.0
    """Bytes saved so far; negative for a debt."""

    def available(self, frames: float) -> float:
        """The bytes that the next frames may take without leaving a debt."""
        return self.credit + self.frame_bytes * frames

    def spend(self, frames: float, size: float) -> None:
        self.credit = min(self.available(frames) - size, self.depth)
