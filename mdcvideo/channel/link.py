"""A simulated path in time: a drop-tail queue before a bottleneck, and then a fixed delay.

The bottleneck has a constant rate, or follows a recorded trace in the format of Mahimahi.
"""

from __future__ import annotations

import bisect
import functools
import hashlib
import math
from array import array
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass

UDP_AND_IP_BYTES = 28
DEFAULT_QUEUE_BYTES = 150_000
SLOT_BYTES = 1500


@dataclass(frozen=True)
class DeliveryTrace:
    """The times at which SLOT_BYTES can leave the queue. It repeats after the last of them."""

    slots: Sequence[float]
    """In seconds, rising. The last is above 0."""

    def time(self, slot: int) -> float:
        laps, place = divmod(slot, len(self.slots))
        return laps * self.slots[-1] + self.slots[place]

    def first_slot(self, now: float) -> int:
        laps, within = divmod(now, self.slots[-1])
        if laps and not within:
            # The last slots of a lap are at the very time when the next begins.
            laps, within = laps - 1, self.slots[-1]
        return int(laps) * len(self.slots) + bisect.bisect_left(self.slots, within)

    def kbps(self, start: float, end: float) -> float:
        """The mean capacity between two times."""
        return (self.first_slot(end) - self.first_slot(start)) * SLOT_BYTES / 125 / (end - start)

    @functools.cached_property
    def _digest(self) -> str:
        return hashlib.sha256(array("d", self.slots)).hexdigest()

    def __repr__(self) -> str:
        """Short, yet different for each trace, as a sweep keys its jobs by it."""
        return f"DeliveryTrace({self._digest})"


Capacity = float | DeliveryTrace
"""In kbit/s, with UDP and IP headers."""


class Bottleneck:
    """Several senders may share one, and its limits may change. Times must not fall between calls."""

    def __init__(self, capacity: Capacity = math.inf, queue_bytes: int = DEFAULT_QUEUE_BYTES) -> None:
        self.capacity, self.queue_bytes = capacity, queue_bytes
        self._bytes = 0
        self._queue: deque[tuple[float, int]] = deque()
        self._free_at = -math.inf
        self._trace_position = 0
        """In bytes of slots, used or missed."""

    def departure(self, now: float, size: int) -> float | None:
        """When a datagram of `size` bytes has passed; None if the queue has no room for it."""
        size += UDP_AND_IP_BYTES
        while self._queue and self._queue[0][0] <= now:
            self._bytes -= self._queue.popleft()[1]
        if self._bytes + size > self.queue_bytes:
            return None
        if isinstance(trace := self.capacity, DeliveryTrace):
            self._trace_position = max(self._trace_position, SLOT_BYTES * trace.first_slot(now)) + size
            self._free_at = trace.time((self._trace_position - 1) // SLOT_BYTES)
        else:
            self._free_at = max(self._free_at, now) + size / (125 * trace)
        self._queue.append((self._free_at, size))
        self._bytes += size
        return self._free_at


Lane = Callable[[float, int], Sequence[float]]
"""One direction of a path: from a datagram's time and size, the time at which each copy of it arrives."""


def lane(
    delay: float = 0.0,
    bottleneck: Bottleneck | None = None,
    is_lost: Callable[[float], bool] = lambda _: False,
) -> Lane:
    """A datagram that `is_lost` at its time of sending still takes its turn in the queue, as on a radio."""

    def arrivals(now: float, size: int) -> Sequence[float]:
        departure = bottleneck.departure(now, size) if bottleneck else now
        return () if is_lost(now) or departure is None else (departure + delay,)

    return arrivals
