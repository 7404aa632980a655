"""The receiving end of a link, for any scheme. It does no I/O.

It opens datagrams, chooses which run to follow, fills a jitter buffer for that run, and makes the reports.
"""

from __future__ import annotations

import contextlib
import time
from collections import Counter, deque
from collections.abc import Callable

from mdcvideo.errors import MediaError
from mdcvideo.stream.bits import Malformed
from mdcvideo.stream.depacketiser import header_in
from mdcvideo.stream.packet import LETTERS, OtherVersion, Packet, parse_body
from mdcvideo.transport import legacy
from mdcvideo.transport.datagrams import Envelope, Head, Kind
from mdcvideo.transport.feedback import RESPONSE, FeedbackClient
from mdcvideo.transport.frame_buffer import FrameBuffer
from mdcvideo.transport.jitter import JitterBuffer
from mdcvideo.transport.messages import FrameRow, Hello, Usage
from mdcvideo.transport.runs import Message, Reply, Route, Run
from mdcvideo.transport.sound_buffer import SoundBuffer
from mdcvideo.transport.status import LinkStatus

Buffer = JitterBuffer | FrameBuffer

_SILENCE = 0.5
"""A run that has been silent this long may be replaced. A sender that is alive says hello more often."""
_WAITING_SHARE = 0.88
"""A live frame waits for this share of the latency. The rest is for decoding it and the frames behind it."""
_MAX_RUNS, _MAX_EARLY, _MAX_STREAMS = 16, 256, 8
_JOIN_FRAMES = 300
"""A receiver that was listening when a live stream began shows up to this many lost first frames as grey."""
_PARSERS: dict[Kind, Callable[[bytes], Message]] = {
    Kind.HELLO: Hello.parse,
    Kind.ROW: FrameRow.parse,
    Kind.PACKET: parse_body,
}


class ReceivingEnd:
    """Every method takes the time in seconds, on the same steady clock as `clock`."""

    def __init__(
        self,
        latency: float,
        key: bytes | None = None,
        accept_legacy: bool = True,
        feedback: FeedbackClient | None = None,
        clock: Callable[[], float] = time.perf_counter,
    ) -> None:
        self.latency, self._key, self._accept_legacy = latency, key, accept_legacy
        self._frame_latency = _WAITING_SHARE * latency
        self._feedback, self._clock = feedback, clock
        self._runs: dict[bytes, Run] = {}
        self._early: deque[tuple[float, bytes, Route]] = deque()
        """Datagrams that came before their run's hello."""
        self.run: Run | None = None
        self.buffer: Buffer | None = None
        self.streams: deque[Buffer] = deque()
        """A buffer for each run that was followed, until the caller takes it."""
        self.dropped = Counter[str]()
        """Datagrams by cause."""
        self.notices: set[str] = set()
        """What the user should be told: "wrong key", "no key", "needs key" or "legacy"."""
        self.last_heard = clock()
        """When the run that is followed was last heard."""

    def receive(self, now: float, datagram: bytes, route: Route = None) -> None:
        try:
            try:
                self._open(now, datagram, route)
            except Malformed:
                self._open_legacy(now, legacy.unwrap(datagram, self._key), route)
        except OtherVersion:
            self.dropped["version"] += 1
        except Malformed:
            self._refuse(now, datagram, route)

    def _open(self, now: float, datagram: bytes, route: Route) -> None:
        head = Head.parse(datagram)
        run = self._runs.get(head.run)
        if head.kind == Kind.HELLO and not (run and run.envelope and run.envelope.salt == head.token):
            run = Run(Envelope(head.token, self._key))
        if not (run and run.envelope) or head.kind.is_reply:
            raise Malformed("the datagram is of no known run")
        message = _PARSERS[head.kind](run.envelope.open(head, datagram))
        if is_new := self._runs.get(head.run) is not run:
            self._remember(head.run, run)
        if run.admit(now, head, len(datagram), route, message):
            self._deliver(now, run, head.path, message, route)
        else:
            self.dropped["duplicate"] += 1
        if is_new:
            early, self._early = self._early, deque()
            for each in early:
                self.receive(*each)

    def _open_legacy(self, now: float, packet: Packet, route: Route) -> None:
        if not self._accept_legacy:
            self.dropped["legacy"] += 1
            return
        name = b"legacy" + packet.stream.to_bytes(3)
        run = self._runs.get(name)
        # Such a run has no identifier but its stream's, so a new sending shows only by starting again.
        again = packet.gop == 0 and isinstance(self.buffer, JitterBuffer) and self.buffer.is_past_start
        if run is None or (run is self.run and again and self._is_silent(now)):
            self._remember(name, run := Run(None))
        if run.header is None and packet.has_chunks:
            with contextlib.suppress(MediaError):
                run.header = header_in([packet.payload])
        run.last_heard = now
        self._deliver(now, run, packet.description, packet, route)

    def _refuse(self, now: float, datagram: bytes, route: Route) -> None:
        """Count a datagram that cannot be opened, or keep it in case its hello is still to come."""
        with contextlib.suppress(Malformed):
            head = Head.parse(datagram)
            if head.kind == Kind.HELLO and (head.encrypted or self._key):
                self.notices.add(
                    "no key" if not head.encrypted else "wrong key" if self._key else "needs key"
                )
            elif head.run not in self._runs and head.encrypted == bool(self._key):
                self._early.append((now, datagram, route))
                if len(self._early) <= _MAX_EARLY:
                    return
                self._early.popleft()
        self.dropped["forged" if self._key else "damaged"] += 1

    def _remember(self, name: bytes, run: Run) -> None:
        self._runs[name] = run
        if len(self._runs) > _MAX_RUNS:
            others = (each for each in self._runs if self._runs[each] not in (self.run, run))
            self.dropped["foreign"] += len(
                self._runs.pop(min(others, key=lambda each: self._runs[each].last_heard)).held
            )

    def _deliver(self, now: float, run: Run, path: int, message: Message, route: Route) -> None:
        if isinstance(message, Packet):
            run.routes[message.description] = route
        if run is self.run:
            self.last_heard = now
            self._offer(now, path, message)
            return
        self.dropped["foreign"] += len(run.held) == run.held.maxlen
        run.held.append((now, path, message))
        if run.header and self._may_replace(now, run):
            self._follow(now, run)

    def _is_silent(self, now: float) -> bool:
        assert self.run and self.run.header
        pause = 0 if self.run.envelope else self.run.header.seconds(self.run.header.gop_length)
        return now - self.last_heard > _SILENCE + pause

    def _may_replace(self, now: float, run: Run) -> bool:
        """A recording cannot be confirmed, and started before the run that it would replace."""
        if not (self.run and self.buffer):
            return True
        if len(self.streams) >= _MAX_STREAMS or (run.hello and run.hello.ended):
            return False
        newer = (run.confirmed, run.started) > (False, self.run.started)
        if self._is_silent(now) or (self.buffer.has_ended and run.started >= self.run.started):
            return newer or not (self.run.confirmed and self._key)
        return newer and not self.run.confirmed

    def _follow(self, now: float, run: Run) -> None:
        assert run.header
        if self.run and self.buffer:
            self.buffer.close()
            self.run.renew()
        listening_since, self.run, self.last_heard = self.last_heard, run, now
        if run.envelope is None:
            self.notices.add("legacy")
        if run.hello and run.envelope and run.hello.live:
            hellos = [each.frame for _, _, each in run.held if isinstance(each, Hello)]
            first = min(hellos, default=run.hello.frame)
            if first <= _JOIN_FRAMES and run.header.seconds(first) < now - listening_since:
                first = 0
            self.buffer = FrameBuffer(
                run.hello, int.from_bytes(run.envelope.run), self._frame_latency, now, first
            )
        else:
            ask = self._feedback.ask if self._feedback else None
            sound = SoundBuffer(run.header, run.hello.channels if run.hello else 0)
            self.buffer = JitterBuffer(
                self.latency, ask, clock=self._clock, began=listening_since, sound=sound
            )
        self.streams.append(self.buffer)
        while run.held:
            self._offer(*run.held.popleft())

    def _offer(self, now: float, path: int, message: Message) -> None:
        buffer = self.buffer
        if isinstance(message, Hello):
            too_far = isinstance(buffer, FrameBuffer) and not buffer.greet(now, message)
            if too_far and self.run and not self.run.held and len(self.streams) < _MAX_STREAMS:
                self._follow(now, self.run)
        elif isinstance(message, FrameRow) and isinstance(buffer, FrameBuffer):
            buffer.offer(now, path, message)
            buffer.lost[path] = self.run.paths[path].lost if self.run else 0
        elif isinstance(message, Packet) and message.sound and buffer:
            if cause := buffer.sound.offer(message):
                self.dropped[cause] += 1
        elif isinstance(message, Packet) and message.symbol == RESPONSE and self._feedback:
            self._feedback.observe(message)
        elif isinstance(message, Packet) and isinstance(buffer, JitterBuffer):
            buffer.offer(message)
        else:
            self.dropped["foreign"] += 1

    def poll(self, now: float) -> list[Reply]:
        """Close the frames that are due, and give the reports that are."""
        replies = []
        for run in self._runs.values():
            usage, urgent = Usage(), False
            if run is self.run and isinstance(self.buffer, FrameBuffer):
                urgent = self.buffer.poll(now)
                usage = self.buffer.usage
            replies += run.reports(now, self._frame_latency, usage, urgent)
        return replies

    def request(self, packet: Packet) -> Reply | None:
        """A decoder's request, addressed to where its description last came from."""
        if not (self.run and self.buffer and packet.description in self.run.routes):
            return None
        packet = packet._replace(stream=self.buffer.stream or 0)
        data = (
            self.run.seal(Kind.REQUEST, 0, packet.body)
            if self.run.envelope
            else legacy.wrap(packet, self._key)
        )
        return Reply(self.run.routes[packet.description], data)

    def silence(self, now: float) -> float:
        """Seconds without a datagram. A release 0.1 sender may pause for a GOP, which is not counted."""
        run = self.run
        pause = run.header.seconds(run.header.gop_length) if run and run.header and not run.envelope else 0
        return now - self.last_heard - pause

    def close(self) -> None:
        """Declare that nothing more will come."""
        self.dropped["forged" if self._key else "damaged"] += len(self._early)
        self.dropped["foreign"] += sum(
            not isinstance(each[2], Hello) for run in self._runs.values() for each in run.held
        )
        if self.buffer:
            self.buffer.close()

    def status(self, seconds: float, period: float) -> LinkStatus:
        """The figures of the `period` since the last call."""
        paths = sorted(self.run.paths.items()) if self.run else []
        statuses = {LETTERS[number]: path.status(period) for number, path in paths}
        round_trips = [each.round_trip_ms for each in statuses.values() if each.kbps and each.round_trip_ms]
        if not (round_trips and self.run and self.run.hello and isinstance(self.buffer, FrameBuffer)):
            return LinkStatus(seconds, statuses, None)
        at_the_ends = self.run.hello.coding_time + self.buffer.usage.hold
        return LinkStatus(seconds, statuses, 1000 * at_the_ends + min(round_trips) / 2)
