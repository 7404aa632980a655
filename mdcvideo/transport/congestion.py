"""A path's congestion controller. As in SCReAM (RFC 8298), queueing delay leads it. It ignores loss.

A frame's datagrams leave together, so the gaps between their arrivals show the bottleneck's capacity (packet
dispersion). The rate stays a little under that, which leaves no standing queue. Where other traffic shares
the bottleneck a queue builds all the same, and the rate then falls in proportion while it rises by a
constant, which brings competing senders to like shares.
"""

from __future__ import annotations

import math

INITIAL_RATE, MIN_RATE, MAX_RATE = 40_000.0, 2_500.0, 1e8
"""Bytes per second, with UDP and IP headers."""
_UTILISATION = 0.92
_CAPACITY_MEMORY = 0.25
"""Seconds."""
_TARGET_QUEUE = 0.04
_GAIN = 4.0
"""The rate's relative growth per second with an empty queue. It shrinks as fast at twice the target."""
_MAX_DECREASE = 3.0
_ADDITIVE = 60_000.0
"""Bytes per second, each second."""
_QUEUE_MEMORY = 0.06
_LONG_WAIT, _CONGESTION_MEMORY = 0.07, 10.0
_HEADROOM = 0.5
"""How far below its capacity a path is used, for each share of the time that it is congested."""
_CEDED = 6.0
"""Likewise for contention. It damps the swings of two senders that would each take all the capacity."""
_STEADY, _USUAL_MEMORY = 0.06, 0.5
"""The capacity is steady if it is within this share of its mean over about this many seconds."""
_RESUMED_SHARE, _PEAK_MEMORY = 0.5, 3.0
"""After a stall, the rate resumes at this share of its peak in about this many seconds."""
_LONGEST_SERVICE = 0.1
_CLOCK_JITTER = 0.001
_SMALLEST_BYTES = 100
"""The base delay includes the time that a hello of about this size takes to pass."""


class CongestionController:
    def __init__(self, ceiling: float) -> None:
        self._ceiling = ceiling
        self.rate = self._peak = min(INITIAL_RATE, ceiling)
        self.queue_delay = 0.0
        """How long the first datagram of a frame waits at the bottleneck, smoothed."""
        self.congestion = 0.0
        """The share of recent time in which that wait was long, as it is when a mobile link fades."""
        self._contention = 0.0
        """The same while the capacity was steady, which shows that another sender shares the bottleneck."""
        self._usual_level = math.log(INITIAL_RATE)
        self._bytes, self._busy = INITIAL_RATE * 0.02, 0.02
        """Decaying sums of the bytes that the bottleneck served, and of the time that it took."""
        self._last_sent = self._last_pair = self._measured = self._steady_from = -math.inf
        self.last_departure = -math.inf
        """When the latest datagram to arrive left the bottleneck, on the sender's clock."""

    def capacity(self, stall: float = 0.0) -> float:
        """In bytes per second, counting `stall` further seconds in which nothing was served."""
        return min(max(self._bytes / (self._busy + stall + 1e-6), MIN_RATE), MAX_RATE)

    @property
    def has_backed_off(self) -> bool:
        """Whether the rate is so low that it cannot be the cause of a lasting queue."""
        return self.rate <= max(min(self.capacity(), self._ceiling) / 8, 2 * MIN_RATE)

    def delivered(self, sent: float, size: int, wait: float, follows: bool) -> None:
        """Account for a datagram that arrived `wait` later than the path's base delay allows.

        `follows` says that the datagram sent before it was the last to arrive.
        """
        departure = sent + wait
        if min(departure - self.last_departure, wait) > _LONG_WAIT + size / self.capacity():
            # A stall shows that the bottleneck itself is unsteady.
            self._steady_from = departure + _USUAL_MEMORY
        self._sample_capacity(sent, size, wait, follows)
        if sent > self._last_sent:
            self._adapt(min(sent - self._last_sent, 0.1), max(wait - size / self.capacity(), 0))
        self._last_sent, self.last_departure = sent, max(departure, self.last_departure)
        usable = (
            _UTILISATION * self.capacity() / (1 + _HEADROOM * self.congestion + _CEDED * self._contention)
        )
        self.rate = max(min(self.rate, usable, self._ceiling), MIN_RATE)
        self._peak = max(self._peak, self.rate)

    def _sample_capacity(self, sent: float, size: int, wait: float, follows: bool) -> None:
        departure, expected = sent + wait, size / self.capacity()
        gap = max(departure - self.last_departure, 0)
        if follows and sent - self._last_sent < _CLOCK_JITTER:
            self._measure(size, gap, departure)
            self._last_pair = sent
        elif follows and sent <= self.last_departure and sent > self._last_pair + _CAPACITY_MEMORY:
            # Other senders' datagrams may lie between two frames, so this gap is only a last resort.
            self._measure(size, gap, departure)
        elif size > 2 * _SMALLEST_BYTES:
            # Its wait may be other senders' doing too, but the capacity is no less than it shows.
            faster = size - _SMALLEST_BYTES > (wait + _CLOCK_JITTER) * self.capacity()
            if faster and sent > self._last_pair + _CAPACITY_MEMORY:
                self._measure(size - _SMALLEST_BYTES, wait + _CLOCK_JITTER, departure)
        elif wait + _CLOCK_JITTER < expected / 2 and departure > self._measured + _CAPACITY_MEMORY:
            # After a deep fade all datagrams are too small to time. One that did not wait earns a guess.
            self._measure(size, expected / 4, departure)

    def _measure(self, size: int, service: float, departure: float) -> None:
        # One long stall says little about the capacity that follows it.
        service = min(service, _LONGEST_SERVICE + 2 * size / self.capacity())
        decay = math.exp(-min(max(departure - self._measured, 0) / _CAPACITY_MEMORY, 1))
        self._measured = departure
        self._bytes, self._busy = decay * self._bytes + size, decay * self._busy + service

    def _adapt(self, elapsed: float, queue_delay: float) -> None:
        self.queue_delay += (queue_delay - self.queue_delay) * min(elapsed / _QUEUE_MEMORY, 1)
        self.congestion += ((queue_delay > _LONG_WAIT) - self.congestion) * elapsed / _CONGESTION_MEMORY
        level = math.log(self.capacity())
        shared = queue_delay > _LONG_WAIT and abs(level - self._usual_level) < _STEADY
        shared = shared and self._last_sent > self._steady_from
        self._contention += (shared - self._contention) * elapsed / _CONGESTION_MEMORY
        self._usual_level += (level - self._usual_level) * elapsed / _USUAL_MEMORY
        self._peak *= math.exp(-elapsed / _PEAK_MEMORY)
        growth = max(_GAIN * (1 - self.queue_delay / _TARGET_QUEUE), -_MAX_DECREASE)
        self.rate = self.rate * math.exp(growth * elapsed) + _ADDITIVE * elapsed
        if queue_delay < _TARGET_QUEUE / 4:
            # The queue has gone, so the waits that lowered the rate were a stall's, and are over.
            self.rate = max(self.rate, _RESUMED_SHARE * self._peak)
