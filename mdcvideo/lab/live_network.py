"""A channel as the paths of a live link, there and back, with a record of what was sent."""

from __future__ import annotations

import bisect
import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

from mdcvideo.channel.link import UDP_AND_IP_BYTES, DeliveryTrace, Lane, lane
from mdcvideo.channel.loss import Channel, ChannelStats
from mdcvideo.channel.timing import Timing, Transit
from mdcvideo.stream.packet import MAX_DESCRIPTIONS


class LiveNetwork:
    """Time 0 is the capture of the first frame. Before it, the paths lose nothing and nothing is counted."""

    def __init__(self, channel: Channel, paths: int, one_way: bool = False) -> None:
        self.paths, self.timing = paths, channel.timing or Timing()
        self._channel, self._one_way = channel, one_way
        self.stats = ChannelStats()
        self._transit = Transit(self.timing, paths, self.stats.transit)
        self._losses = [channel.losses(path) for path in range(paths)]
        self._times: list[float] = []
        self._totals = [0]
        """The bytes sent before each of `_times`, and in all, with UDP and IP headers."""
        self.bytes_sent = self.bytes_received = 0

    def send(self, path: int, now: float, size: int) -> Sequence[float]:
        """As a `Lane`. A late datagram is counted as lost but delivered, for the receiver to judge."""
        if now < 0:
            return (now + self.timing.delay(path),)
        arrival, in_time = self._transit.send(path, now, size)
        lost = next(self._losses[path]) or self._channel.in_outage(path, now)
        self._times.append(now)
        self._totals.append(self._totals[-1] + size + UDP_AND_IP_BYTES)
        self.stats.packets[path] += 1
        self.stats.lost[path] += lost or not in_time
        self.bytes_sent += size
        self.bytes_received += size * (in_time and not lost)
        return () if lost or arrival is None else (arrival,)

    def lanes(self, path: int) -> tuple[Lane, Lane]:
        """The way there, and the way back: that has the same delay, outages and chance of loss."""
        losses = replace(self._channel, trace=None).losses(MAX_DESCRIPTIONS + path)

        def is_lost(now: float) -> bool:
            return self._one_way or (now >= 0 and (next(losses) or self._channel.in_outage(path, now)))

        return functools.partial(self.send, path), lane(self.timing.delay(path), None, is_lost)

    def sent_kbps(self, edges: Sequence[float]) -> list[float]:
        """The rate of all paths from each of these times to the next, with UDP and IP headers."""
        # Rounding may put a frame's packets a hair before the edge that they are on.
        totals = (self._totals[bisect.bisect_left(self._times, edge - 1e-9)] for edge in edges)
        periods = itertools.pairwise(zip(edges, totals, strict=True))
        return [round((after - before) / 125 / (end - start), 1) for (start, before), (end, after) in periods]

    def capacity_kbps(self, edges: Sequence[float]) -> list[list[float]]:
        """Each path's capacity from each of these times to the next; nothing if they have no limit."""
        if math.inf in self.timing.capacities:
            return []
        periods = list(itertools.pairwise(edges))
        return [
            [round(self._mean_capacity(path, *each), 1) for each in periods] for path in range(self.paths)
        ]

    def _mean_capacity(self, path: int, start: float, end: float) -> float:
        """An outage counts as no capacity."""
        capacity = self.timing.capacity(path)
        changes = (time for each in self._channel.outages for time in (each.start, each.end))
        cuts = sorted({start, end, *(time for time in changes if start < time < end)})
        kilobits = sum(
            (stop - begin) * (capacity.kbps(begin, stop) if isinstance(capacity, DeliveryTrace) else capacity)
            for begin, stop in itertools.pairwise(cuts)
            if not self._channel.in_outage(path, begin)
        )
        return kilobits / (end - start)
