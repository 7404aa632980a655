"""Running estimates that both ends keep of a path."""

from __future__ import annotations

import math
from collections import deque

_BASE_DELAY_SECONDS = 6


class BaseDelay:
    """The least delay of the last few seconds in which there were any samples.

    A one-way delay includes the offset between the two clocks. Forgetting old samples follows their drift.
    """

    def __init__(self) -> None:
        self._minima: deque[float] = deque(maxlen=_BASE_DELAY_SECONDS)
        self._second: int | None = None
        self.value = math.inf

    def add(self, now: float, delay: float) -> None:
        if self._second != math.floor(now):
            self._second = math.floor(now)
            self._minima.append(delay)
        self._minima[-1] = min(self._minima[-1], delay)
        self.value = min(self._minima)


class LossPattern:
    """A Gilbert-Elliott model, fitted to the last few hundred datagrams."""

    _MEMORY, _PRIOR_WEIGHT = 400, 20

    def __init__(self, expected_loss: float) -> None:
        self._count = float(self._PRIOR_WEIGHT)
        self._lost = self._bursts = expected_loss * self._count
        self._was_lost = False

    def add(self, lost: bool) -> None:
        decay = 1 - 1 / self._MEMORY
        self._count = decay * self._count + 1
        self._lost = decay * self._lost + lost
        self._bursts = decay * self._bursts + (lost and not self._was_lost)
        self._was_lost = lost

    @property
    def loss(self) -> float:
        return self._lost / self._count

    @property
    def burst(self) -> float:
        """The mean length of a run of losses."""
        return (self._lost + 0.5) / (self._bursts + 0.5)
