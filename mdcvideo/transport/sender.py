"""The sending end, for any scheme: it seals datagrams, says hello and takes reports, with no I/O."""

from __future__ import annotations

import contextlib
import math
import os
import time
from typing import NamedTuple

from mdcvideo.stream.bits import Malformed
from mdcvideo.stream.header import Header
from mdcvideo.stream.packet import LETTERS, Packet, parse_body
from mdcvideo.transport.congestion import MAX_RATE
from mdcvideo.transport.datagrams import (
    RECEIVER_BYTES,
    SALT_BYTES,
    SEQUENCE_LIMIT,
    Envelope,
    Head,
    Kind,
    ReplayWindow,
)
from mdcvideo.transport.messages import TICK, TICK_MODULUS, Hello, Report, timestamp, unwrapped
from mdcvideo.transport.path import Path, SentDatagram
from mdcvideo.transport.status import LinkStatus, PathStatus

POLL_SECONDS = 0.004
"""How often each end's `poll` is to be called."""
_HELLO_SECONDS, _KEEPALIVE_SECONDS = 1.0, 0.2
"""The longest time between hellos on a path, and between any datagrams."""
_PROBE_SECONDS, _EAGER_PROBE_SECONDS, _ONE_WAY_SECONDS = 0.1, 0.025, 0.25
"""The time between hellos on a dark path; on one that has just gone dark; and where no report ever came."""
HELLO_BYTES_PER_SECOND = 450
"""About what the keep-alive hellos of an idle path take."""
_EAGER_FOR = 0.6
_SPARE_SEQUENCES = 1 << 16


class Outgoing(NamedTuple):
    data: bytes
    record: SentDatagram

    @property
    def path(self) -> int:
        return self.record.path


class Sender:
    """Times are in seconds, on any steady clock. The methods that send return what is to go out."""

    def __init__(
        self,
        header: Header,
        paths: int,
        key: bytes | None,
        ceiling: float = MAX_RATE,
        expected_loss: float = 0,
        channels: int = 0,
    ) -> None:
        """`channels` are those of the sound, if there is any."""
        self.header, self.key, self._channels = header, key, channels
        self._path_count, self._ceiling, self._expected_loss = paths, ceiling, expected_loss
        self.latency = 0.0
        """The receiver's, from its reports."""
        self._begin_run()

    def _begin_run(self) -> None:
        self.paths = [Path(number, self._ceiling, self._expected_loss) for number in range(self._path_count)]
        self._envelope = Envelope(os.urandom(SALT_BYTES), self.key)
        self._started = round(1000 * time.time())
        self._receiver = bytes(RECEIVER_BYTES)
        self._window, self._clock = ReplayWindow(), 0
        self.first_hello: float | None = None
        self.last_report = -math.inf

    def send_packet(self, now: float, path: int, packet: Packet) -> Outgoing:
        return self._seal(now, self.paths[path], Kind.PACKET, packet.body)

    def _seal(self, now: float, path: Path, kind: Kind, body: bytes) -> Outgoing:
        data = self._envelope.seal(kind, path.number, path.sequence, body)
        return Outgoing(data, path.sent(now, len(data)))

    def refused(self, now: float, datagram: Outgoing) -> None:
        """Note that the system would not send a datagram."""
        self.paths[datagram.path].refused(now, datagram.record)

    def poll(self, now: float) -> list[Outgoing]:
        """The hellos that are due. Call it before anything else is sent."""
        if any(path.sequence > SEQUENCE_LIMIT - _SPARE_SEQUENCES for path in self.paths):
            # A nonce must never repeat under one key.
            self._begin_run()
        if self.first_hello is None:
            self.first_hello = now
        return [
            self._say_hello(now, path, self._hello(now, path))
            for path in self.paths
            if self._is_due(now, path)
        ]

    def _is_due(self, now: float, path: Path) -> bool:
        if (since := now - path.last_hello) < _EAGER_PROBE_SECONDS:
            return False
        if (
            since >= _HELLO_SECONDS
            or now - path.last_sent >= _KEEPALIVE_SECONDS
            or path.has_unanswered_tail(now)
        ):
            return True
        if now - max(path.last_answer, self.first_hello or 0) < _EAGER_FOR:
            return path.is_dark(now)
        one_way = self.last_report == -math.inf and not path.is_refused(now)
        return since >= (_ONE_WAY_SECONDS if one_way else _PROBE_SECONDS) and path.is_dark(now)

    def _hello(self, now: float, path: Path) -> Hello:
        round_trip = max(path.round_trip.value, 0.001) if path.round_trip.value < math.inf else 0
        return Hello(
            self.header, self._started, self._receiver, 0, timestamp(now), round_trip, channels=self._channels
        )

    def _say_hello(self, now: float, path: Path, hello: Hello) -> Outgoing:
        path.last_hello = now
        return self._seal(now, path, Kind.HELLO, bytes(hello))

    def receive(self, now: float, datagram: bytes) -> Packet | None:
        """Take whatever came back. Gives it if it is a decoder's request (`feedback.py`)."""
        with contextlib.suppress(Malformed):
            head = Head.parse(datagram)
            if not head.kind.is_reply:
                return None
            body = self._envelope.open(head, datagram)
            report = Report.parse(body) if head.kind == Kind.REPORT else None
            if head.token != self._receiver and report and self._is_news(report):
                self._meet(head.token, report)
            if head.token == self._receiver and self._window.admit(head.sequence):
                if report is None:
                    return parse_body(body)
                self._take_report(now, report)
        return None

    def _is_news(self, report: Report) -> bool:
        return any(
            path.is_news(report.paths[path.number]) for path in self.paths if path.number in report.paths
        )

    def _meet(self, receiver: bytes, report: Report) -> None:
        """Follow a receiver that has started, or started again."""
        self._receiver, self._window, self._clock = receiver, ReplayWindow(), report.clock
        for path in self.paths:
            path.new_receiver()
            path.last_hello = -math.inf

    def _take_report(self, now: float, report: Report) -> None:
        self._clock = unwrapped(report.clock, self._clock, TICK_MODULUS)
        self.last_report, self.latency = now, report.latency
        for path in self.paths:
            path.reported(now, self._clock * TICK, report.paths.get(path.number))

    def status(self, now: float, seconds: float, period: float) -> LinkStatus:
        """The figures of the `period` since the last call."""
        paths = {}
        for path in self.paths:
            known = now - path.last_answer < period
            times = (
                (1000 * path.round_trip.value, 1000 * path.controller.queue_delay) if known else (None, None)
            )
            dark = path.is_refused(now) or (path.is_dark(now) and now - self.last_report < period)
            kbps, loss = path.counters.take(period)
            paths[LETTERS[path.number]] = PathStatus(kbps, loss, times[0], times[1], dark)
        return LinkStatus(seconds, paths, None)
