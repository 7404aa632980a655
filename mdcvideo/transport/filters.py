"""Running estimates that both ends keep of a path."""

from __future__ import annotations

import math
from collections import deque

from mdcvideo.transport.messages import TIME_MODULUS, unwrapped

_SLOT_SECONDS, _SLOTS = 0.25, 24
_STEADY_SLOTS, _STEADY_SPREAD, _LEAST_RISE = 3, 0.01, 0.025


class BaseDelay:
    """The least delay of the last six seconds in which there were any samples.

    A one-way delay includes the offset between the two clocks. Forgetting old samples follows their drift.
    """

    def __init__(self) -> None:
        self._minima: deque[float] = deque(maxlen=_SLOTS)
        self._slot: int | None = None
        self.value = math.inf

    def add(self, now: float, delay: float, may_rise: bool = True) -> None:
        """If the delay `may_rise`, one that has stayed level above the base is taken to be a new route's."""
        if self._slot != (slot := math.floor(now / _SLOT_SECONDS)):
            recent = list(self._minima)[-_STEADY_SLOTS:]
            risen = may_rise and recent and min(recent) > self.value + _LEAST_RISE
            if risen and max(recent) - min(recent) < _STEADY_SPREAD:
                self._minima = deque(recent, _SLOTS)
            self._slot = slot
            self._minima.append(delay)
        self._minima[-1] = min(self._minima[-1], delay)
        self.value = min(self._minima)


class TimestampDelay:
    """The delay of datagrams that carry the sender's time."""

    def __init__(self) -> None:
        self._base = BaseDelay()

    def excess(self, now: float, timestamp: int) -> float:
        """Note an arrival, and give by how much it was slower than the fastest of late."""
        near = round(1000 * (now - self._base.value)) if self._base.value < math.inf else 0
        delay = now - unwrapped(timestamp, near, TIME_MODULUS) / 1000
        self._base.add(now, delay)
        return delay - self._base.value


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
