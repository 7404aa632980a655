"""A live frame's budget: what the paths can deliver before its deadline, and what is expected of each."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from mdcvideo.channel.link import UDP_AND_IP_BYTES
from mdcvideo.rate.bucket import LeakyBucket
from mdcvideo.rate.layers import PathOutlook
from mdcvideo.schemes.live.rate_control import Budget
from mdcvideo.schemes.live.scheme import expected_paths
from mdcvideo.transport.path import Path

_MIN_WINDOW = 0.012
"""Even with no latency at all, a frame may take this long to pass the bottleneck."""
_DEADLINE_SHARE = 0.8
"""A frame is planned to arrive within this share of the latency, as capacity is only an estimate."""
_SMALL_FRAME = 250
"""Bytes for which there is room while a path can meet the deadline at all: motion beats a frozen picture."""
_STALL_SCALE = 0.08
"""A path that has stalled for this long is as likely as not to miss the next frame too."""
_BASE_OUTAGE = 0.004
_OUTAGE_OF_CONGESTION = 0.3
_MIN_SHARE = 0.08
"""A path that could take less of a frame than this gets none of it."""
_NEGLIGIBLE_LOSS = 0.002
_LEAST_VIDEO_SHARE = 0.25
"""Of a path's rate, however much of it the sound takes."""
_FIRST_REPORT_SECONDS = 0.4
"""How long a new sender waits for a report before it takes the link to be one-way."""
ONE_WAY_AFTER = 1.0
"""After this much silence on all paths, the way back is more likely to be down than the way there."""
_TRICKLE = 4_000.0
"""A path's bytes per second until then."""
_BLIND_SHARE, _BLIND_RAMP = 0.7, 3.0
"""It then rises to this share of the path's last known rate, over this many seconds."""


class Schedule(NamedTuple):
    budget: Budget
    outlooks: list[PathOutlook]
    """For the paths in `order`."""
    order: list[int]
    """The paths, with the one that will deliver soonest first: it gets the rows that matter most."""
    reported: bool
    """Whether reports are coming, so that the sender can track the receiver's references."""


def horizon(path: Path, paths: Sequence[Path], latency: float) -> float:
    """How long a datagram may wait on a path and still be in time."""
    fastest = min(each.base_delay.value for each in paths)
    return latency - (path.base_delay.value - fastest) if path.base_delay.value < math.inf else -math.inf


class Scheduler:
    def __init__(
        self, ceiling: float, interval: float, buffer: float, loss: float, mtu: int, sound: float = 0
    ) -> None:
        """`ceiling` is in bytes per second, `interval` in seconds between frames, and `buffer` in frames.

        `sound` is the bytes per second that each path carries besides.
        """
        self._sound = sound
        self._ceiling, self._interval, self._buffer, self._loss = ceiling, interval, buffer, loss
        self._bucket = LeakyBucket(0, credit=math.inf)
        self._earned_until = -math.inf
        self._datagram_size = float(mtu)

    def spend(self, size: int) -> None:
        """Account for a datagram of any kind."""
        self._bucket.credit -= size
        self._datagram_size += (size - self._datagram_size) / 32

    def plan(
        self, now: float, paths: Sequence[Path], latency: float, waited: float, share: float
    ) -> Schedule | None:
        """None if no path can take a frame. `waited` is the time since the first hello.

        The frame gets this `share` of the rate that the link allows.
        """
        payload = self._datagram_size / (self._datagram_size + UDP_AND_IP_BYTES)
        lit = [path for path in paths if not path.is_dark(now)]
        if not lit:
            return self._plan_blind(now, paths, waited, payload, share)
        backlogs = {path: path.backlog(now) for path in lit}
        lit.sort(key=lambda path: path.base_delay.value + backlogs[path])
        rates, rooms = [], []
        for path in lit:
            window = _DEADLINE_SHARE * horizon(path, paths, latency)
            window = max(window, _MIN_WINDOW) if path is lit[0] else window
            room = payload * path.capacity(now) * (window - backlogs[path])
            rooms.append(max(room, _SMALL_FRAME * (backlogs[path] < window / _DEADLINE_SHARE)))
            rates.append(self._video_rate(path, payload) * (1 - _stall_risk(now, path)) * (window > 0))
        budget = self._budget(now, sum(rates), sum(rooms), share)
        shares = _shares(
            [min(rate * self._interval, room) for rate, room in zip(rates, rooms, strict=True)], budget.mean
        )
        outlooks = [_outlook(now, path, part) for path, part in zip(lit, shares, strict=True)]
        return Schedule(budget, outlooks, [path.number for path in lit], True) if any(shares) else None

    def _video_rate(self, path: Path, payload: float) -> float:
        rate = payload * path.controller.rate
        return max(rate - self._sound, _LEAST_VIDEO_SHARE * rate)

    def _plan_blind(
        self, now: float, paths: Sequence[Path], waited: float, payload: float, share: float
    ) -> Schedule | None:
        """A blackout cannot be told from a dead way back, so the rate without reports starts as a trickle."""
        last_answer = max(path.last_answer for path in paths)
        usable = [path for path in paths if not path.is_refused(now)]
        if not usable:
            return None
        rates = [self._video_rate(path, payload) for path in usable]
        if last_answer > -math.inf:
            ramp = min(max(now - last_answer - ONE_WAY_AFTER, 0) / _BLIND_RAMP, 1)
            rates = [_TRICKLE + ramp * max(_BLIND_SHARE * rate - _TRICKLE, 0) for rate in rates]
        elif waited > _FIRST_REPORT_SECONDS:
            rates = [self._ceiling] * len(usable)
        outlooks = expected_paths([rate / sum(rates) for rate in rates], self._loss)
        reported = now - last_answer < ONE_WAY_AFTER
        return Schedule(
            self._budget(now, sum(rates), math.inf, share),
            outlooks,
            [path.number for path in usable],
            reported,
        )

    def _budget(self, now: float, rate: float, room: float, share: float) -> Budget:
        """The bucket fills by the clock, so the rate holds however the frames come."""
        bucket = self._bucket
        bucket.frame_bytes = share * min(rate, self._ceiling) * self._interval
        bucket.depth = self._buffer * bucket.frame_bytes
        bucket.spend(min((now - self._earned_until) / self._interval, 2 * self._buffer), 0)
        bucket.credit, self._earned_until = max(bucket.credit, -bucket.depth), now
        most = min(max(bucket.credit, min(_SMALL_FRAME, bucket.frame_bytes / 2)), room)
        return Budget(bucket.frame_bytes, min(bucket.available(1) - bucket.depth, most), most)


def _shares(limits: Sequence[float], size: float) -> list[float]:
    """Shares of `size` bytes that are as even as the paths' limits allow, so that no one path has all."""
    level = math.inf
    for left, limit in zip(range(len(limits), 0, -1), sorted(limits), strict=True):
        if limit >= size / left:
            level = size / left
            break
        size -= limit
    parts = [min(limit, level) for limit in limits]
    parts = [part * (part >= _MIN_SHARE * sum(parts)) for part in parts]
    return [part and part / sum(parts) for part in parts]


def _stall_risk(now: float, path: Path) -> float:
    stall = path.stall(now)
    return stall / (stall + _STALL_SCALE)


def _outlook(now: float, path: Path, share: float) -> PathOutlook:
    loss = path.losses.loss
    outage = _BASE_OUTAGE + _OUTAGE_OF_CONGESTION * path.controller.congestion + _stall_risk(now, path)
    return PathOutlook(share, loss * (loss > _NEGLIGIBLE_LOSS), path.losses.burst, min(outage, 0.9))
