"""What a receiver knows of one run of a sender: its keys, what came on each path, and the reports owed."""

from __future__ import annotations

import math
import os
from collections import deque
from collections.abc import Hashable
from typing import NamedTuple

from mdcvideo.stream.header import Header
from mdcvideo.stream.packet import Packet
from mdcvideo.transport.datagrams import RECEIVER_BYTES, SEQUENCE_LIMIT, Envelope, Head, Kind, ReplayWindow
from mdcvideo.transport.filters import TimestampDelay
from mdcvideo.transport.messages import (
    MAX_ARRIVALS,
    TICK,
    Arrivals,
    FrameRow,
    Hello,
    Report,
    Usage,
)
from mdcvideo.transport.path import REPORT_DELAY
from mdcvideo.transport.status import Counters, PathStatus

Route = Hashable
"""Where a datagram came from, in whatever form the caller needs to send a reply there."""
Message = Hello | FrameRow | Packet

_REPEATED_SECONDS = 0.1
"""An arrival is repeated in the reports of the latency and this long again, in case some are lost."""
_MAX_UNREPORTED = MAX_ARRIVALS // 4
_MAX_AGE = 1 << 24
_MAX_HELD = 512


class Reply(NamedTuple):
    route: Route
    data: bytes


class IncomingPath:
    def __init__(self) -> None:
        self.window = ReplayWindow()
        self.route: Route = None
        self.counters = Counters()
        self.lost = 0
        """Datagrams that are missing, over the whole run."""
        self.credit = 0
        """Bytes that came from `route` since the last report went there."""
        self.report_due = math.inf
        self.unreported = 0
        self.round_trip = self.queue_delay = 0.0
        self._delay = TimestampDelay()
        self._times: dict[int, float] = {}

    def arrived(self, now: float, sequence: int, size: int, route: Route) -> bool:
        """Note a datagram, unless it is a duplicate."""
        highest = self.window.highest
        if not self.window.admit(sequence):
            return False
        missing = 0 if highest < 0 else sequence - highest - 1 if sequence > highest else -1
        self.lost = max(self.lost + missing, 0)
        self.counters.bytes += size
        self.counters.datagrams += missing + 1
        self.counters.lost += missing
        # Only the newest datagram moves the route, so that an old one sent again cannot.
        if sequence > highest and route != self.route:
            self.route, self.credit = route, 0
        self.credit += size * (route == self.route)
        self._times[sequence] = now
        if len(self._times) > 2 * MAX_ARRIVALS:
            oldest = self.window.highest - MAX_ARRIVALS
            self._times = {number: time for number, time in self._times.items() if number > oldest}
        self.unreported += 1
        self.report_due = min(self.report_due, now + REPORT_DELAY * (self.unreported < _MAX_UNREPORTED))
        return True

    def timed(self, now: float, timestamp: int) -> None:
        self.queue_delay = self._delay.excess(now, timestamp)

    def arrivals(self, now: float, latency: float, most: int) -> Arrivals:
        highest = self.window.highest
        ages: list[int | None] = []
        for sequence in range(highest, max(highest - most, -1), -1):
            time = self._times.get(sequence)
            ages.append(None if time is None else min(round((now - time) / TICK), _MAX_AGE))
            if time is not None and now - time > latency + _REPEATED_SECONDS:
                break
        return Arrivals(highest, ages)

    def status(self, period: float) -> PathStatus:
        kbps, loss = self.counters.take(period)
        return PathStatus(
            kbps, loss, 1000 * self.round_trip or None, 1000 * self.queue_delay if kbps else None, not kbps
        )


class Run:
    """A run that has no `envelope` is from a release 0.1 sender, which takes no reports."""

    def __init__(self, envelope: Envelope | None) -> None:
        self.envelope = envelope
        self.header: Header | None = None
        self.hello: Hello | None = None
        self.identifier = os.urandom(RECEIVER_BYTES)
        """This receiver's, for this run. A new one tells the sender that the decoder has started afresh."""
        self.confirmed = False
        """Whether the sender has echoed the identifier, which a recording cannot."""
        self.last_heard = -math.inf
        self.paths: dict[int, IncomingPath] = {}
        self.routes: dict[int, Route] = {}
        """By description, for a decoder's requests."""
        self.held: deque[tuple[float, int, Message]] = deque(maxlen=_MAX_HELD)
        """(time, path, message) of what came while another run was followed."""
        self._sequence = 0

    @property
    def started(self) -> int:
        return self.hello.started if self.hello else 0

    def renew(self) -> None:
        """Appear to the sender as another receiver."""
        self.identifier, self._sequence, self.confirmed = os.urandom(RECEIVER_BYTES), 0, False

    def seal(self, kind: Kind, path: int, body: bytes) -> bytes:
        assert self.envelope
        if self._sequence == SEQUENCE_LIMIT:
            # A nonce must never repeat under one key.
            self.renew()
        self._sequence += 1
        return self.envelope.seal(kind, path, self._sequence - 1, body, self.identifier)

    def admit(self, now: float, head: Head, size: int, route: Route, message: Message) -> bool:
        """Note an authentic datagram, unless it is a duplicate."""
        path = self.paths.get(head.path) or self.paths.setdefault(head.path, IncomingPath())
        if not path.arrived(now, head.sequence, size, route):
            return False
        self.last_heard = now
        if isinstance(message, Hello):
            self.header, self.hello, path.round_trip = message.header, message, message.round_trip
            self.confirmed |= message.echo == self.identifier
            path.timed(now, message.timestamp)
            path.report_due = now
        return True

    def reports(self, now: float, latency: float, usage: Usage, urgent: bool) -> list[Reply]:
        """A report on each path that is owed one. It tells of all paths, within its own path's credit."""
        replies = []
        for number, path in self.paths.items():
            if not (now >= path.report_due or (urgent and path.unreported)):
                continue
            path.report_due = math.inf
            for most in (MAX_ARRIVALS, 12, 4, 1):
                arrivals = {each: other.arrivals(now, latency, most) for each, other in self.paths.items()}
                data = self.seal(
                    Kind.REPORT, number, bytes(Report(round(now / TICK), latency, arrivals, usage))
                )
                if len(data) <= path.credit:
                    replies.append(Reply(path.route, data))
                    path.credit = path.unreported = 0
                    break
        return replies
