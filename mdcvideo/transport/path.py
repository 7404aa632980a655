"""What a sender knows of one path: the datagrams in flight, its delay and loss, and whether it is dark."""

from __future__ import annotations

import enum
import math
from collections import deque
from dataclasses import dataclass

from mdcvideo.channel.link import UDP_AND_IP_BYTES
from mdcvideo.transport.congestion import CongestionController
from mdcvideo.transport.filters import BaseDelay, LossPattern
from mdcvideo.transport.messages import TICK, Arrivals
from mdcvideo.transport.status import Counters

REPORT_DELAY = 0.02
"""The longest that a receiver waits before it reports a datagram."""
_ANSWERABLE_BYTES = 140
"""A report is never larger than what caused it, so fewer bytes than this may get no answer yet."""
_DARK_AFTER, _LEAST_TAIL_WAIT = 0.15, 0.045
_REFUSAL_SECONDS = 0.3
"""How long a path stays dark after the system refused to send on it."""
_MAX_IN_FLIGHT, _MAX_MISSING = 2048, 128
_MAX_BURST = 8


class Fate(enum.Enum):
    IN_FLIGHT = enum.auto()
    ARRIVED = enum.auto()
    LOST = enum.auto()
    UNKNOWN = enum.auto()
    """The reports that covered it were lost."""


@dataclass
class SentDatagram:
    path: int
    sequence: int
    time: float
    size: int
    """With UDP and IP headers."""
    fate: Fate = Fate.IN_FLIGHT
    delay: float = math.inf
    """From `time` to its arrival on the receiver's clock."""


class Path:
    def __init__(self, number: int, ceiling: float, expected_loss: float) -> None:
        self.number = number
        self.controller = CongestionController(ceiling)
        self.losses = LossPattern(expected_loss)
        self.base_delay, self.round_trip = BaseDelay(), BaseDelay()
        self.counters = Counters()
        self.sequence = 0
        self.last_sent = self.last_hello = self.last_answer = self._refused = -math.inf
        self._in_flight: deque[SentDatagram] = deque(maxlen=_MAX_IN_FLIGHT)
        self._missing: deque[SentDatagram] = deque(maxlen=_MAX_MISSING)
        """Those of which a later report may still say more."""
        self._last_arrived = -2
        self._reported_until = -math.inf
        """The receiver's time at its latest report."""

    def sent(self, now: float, size: int) -> SentDatagram:
        datagram = SentDatagram(self.number, self.sequence, now, size + UDP_AND_IP_BYTES)
        self._in_flight.append(datagram)
        self.sequence += 1
        self.last_sent = now
        self.counters.bytes += size
        return datagram

    def refused(self, now: float, datagram: SentDatagram) -> None:
        """The system would not send a datagram, as when the interface is down or its buffer is full."""
        datagram.fate, self._refused = Fate.LOST, now
        self.counters.bytes -= datagram.size - UDP_AND_IP_BYTES

    def is_news(self, arrivals: Arrivals) -> bool:
        """Whether these end at a datagram that is in flight, as no old or blindly forged report does."""
        return bool(self._in_flight) and self._in_flight[0].sequence <= arrivals.highest < self.sequence

    def new_receiver(self) -> None:
        """Another receiver has another clock."""
        self.base_delay, self._reported_until = BaseDelay(), -math.inf

    def reported(self, now: float, clock: float, arrivals: Arrivals | None) -> None:
        """Take a report that the receiver made at its time `clock`."""
        self._reported_until = max(self._reported_until, clock)
        if arrivals is None or arrivals.highest >= self.sequence:
            return
        highest, ages = arrivals
        for datagram in self._missing:
            if 0 <= (place := highest - datagram.sequence) < len(ages) and datagram.fate is not Fate.ARRIVED:
                datagram.fate = Fate.LOST
                if (age := ages[place]) is not None:
                    datagram.fate, datagram.delay = Fate.ARRIVED, clock - age * TICK - datagram.time
        # What was sent into an outage says nothing about the loss to expect now that it is over.
        resumed = self.is_dark(now)
        while self._in_flight and self._in_flight[0].sequence <= highest:
            datagram = self._in_flight.popleft()
            if (place := highest - datagram.sequence) >= len(ages):
                datagram.fate = Fate.LOST if datagram.fate is Fate.LOST else Fate.UNKNOWN
                self._missing.append(datagram)
                continue
            if (age := ages[place]) is None:
                datagram.fate = Fate.LOST
                self._missing.append(datagram)
            else:
                self._arrived(now, datagram, clock - age * TICK, age * TICK)
            self.counters.count(lost=age is None)
            if not resumed or place < _MAX_BURST:
                self.losses.add(age is None)

    def _arrived(self, now: float, datagram: SentDatagram, arrival: float, age: float) -> None:
        datagram.fate, datagram.delay = Fate.ARRIVED, arrival - datagram.time
        self.base_delay.add(now, datagram.delay, self.controller.has_backed_off)
        self.round_trip.add(now, max(now - datagram.time - age, 0), self.controller.has_backed_off)
        follows = datagram.sequence == self._last_arrived + 1
        self.controller.delivered(
            datagram.time, datagram.size, datagram.delay - self.base_delay.value, follows
        )
        self._last_arrived, self.last_answer = datagram.sequence, now

    def reported_stall(self) -> float:
        """By how much the oldest datagram in flight was overdue at the receiver's latest report."""
        if not self._in_flight or self.base_delay.value == math.inf:
            return 0.0
        return max(self._reported_until - self.base_delay.value - self._expected_departure(1), 0)

    def stall(self, now: float) -> float:
        """For how long the path is known to have delivered nothing, beyond what its random loss explains."""
        if self.last_answer == -math.inf:
            return math.inf
        silence = now - self.round_trip.value - REPORT_DELAY - self._expected_departure(_ANSWERABLE_BYTES)
        return max(max(silence, self.reported_stall()) - self._loss_allowance(), 0)

    def _loss_allowance(self) -> float:
        """The loss of a frame's last datagrams shows only once a later frame's have arrived."""
        return min(20 * self.losses.loss, 1) * min(0.03 + 0.015 * self.losses.burst, 0.1)

    def _expected_departure(self, size: int) -> float:
        """When the first `size` bytes in flight should have left the bottleneck."""
        departure, capacity = self.controller.last_departure, self.controller.capacity()
        for datagram in self._in_flight:
            departure = max(departure, datagram.time) + datagram.size / capacity
            if (size := size - (datagram.size - UDP_AND_IP_BYTES)) <= 0:
                return departure
        return math.inf

    def has_unanswered_tail(self, now: float) -> bool:
        """Whether the last datagrams sent may be lost, which only a later one would show."""
        waited = now - self.last_sent > max(self.round_trip.value + REPORT_DELAY, _LEAST_TAIL_WAIT)
        return waited and bool(self._in_flight) and self.last_sent > self.last_hello

    def is_refused(self, now: float) -> bool:
        return now < self._refused + _REFUSAL_SECONDS

    def is_dark(self, now: float) -> bool:
        return self.is_refused(now) or self.stall(now) > _DARK_AFTER

    def capacity(self, now: float) -> float:
        return self.controller.capacity(self.stall(now))

    def backlog(self, now: float) -> float:
        """The seconds that the bottleneck needs for the datagrams that it has not yet served."""
        departure, capacity, stall = self.controller.last_departure, self.capacity(now), self.stall(now)
        for datagram in self._in_flight:
            departure = max(departure, datagram.time) + datagram.size / capacity + stall
            stall = 0
        return max(departure - now, 0)
