"""The same two ends of a `live` link that sockets drive, joined by simulated paths in virtual time."""

from __future__ import annotations

import functools
import heapq
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from mdcvideo.channel.link import Lane
from mdcvideo.media.format import Frame
from mdcvideo.media.picture import Geometry
from mdcvideo.schemes.live.decoder import FrameDecoder, References
from mdcvideo.schemes.live.encoder import CodedFrame
from mdcvideo.schemes.live.scheme import frame_bytes
from mdcvideo.transport.frame_buffer import FrameBuffer
from mdcvideo.transport.live_sender import FramePlan, LiveSender
from mdcvideo.transport.receiver import ReceivingEnd
from mdcvideo.transport.sender import POLL_SECONDS, Outgoing


class VirtualClock:
    """An event loop that jumps from one event to the next."""

    def __init__(self) -> None:
        self.now = 0.0
        self._events: list[tuple[float, int, Callable[[], object]]] = []
        self._order = itertools.count()

    def at(self, time: float, action: Callable[[], object]) -> None:
        heapq.heappush(self._events, (max(time, self.now), next(self._order), action))

    def run(self, until: float) -> None:
        while self._events and self._events[0][0] <= until:
            self.now, _, action = heapq.heappop(self._events)
            action()
        self.now = until


class Shown(NamedTuple):
    number: int
    """As the sender counts its frames."""
    time: float
    references: References
    """The decoder's. The picture shown is `previous`."""
    has_data: bool
    """False if nothing came of the frame, so that the one before is shown again."""


class SimulatedLink:
    """Either end may be replaced while it runs, or be None, to simulate a restart."""

    def __init__(
        self,
        clock: VirtualClock,
        sender: LiveSender | None,
        receiver: ReceivingEnd | None,
        paths: Sequence[tuple[Lane, Lane]],
        show: Callable[[Shown], object],
        receiver_time: Callable[[float], float] = float,
        poll_seconds: float = POLL_SECONDS,
    ) -> None:
        """`paths` has each one's way there and way back. `receiver_time` reads the receiver's own clock."""
        self.sender, self.receiver = sender, receiver
        self._clock, self._paths, self._show = clock, paths, show
        self._receiver_time, self._poll_seconds = receiver_time, poll_seconds
        self._decoding: Iterator[Shown | None] = itertools.repeat(None)
        self.bytes_sent = 0
        clock.at(clock.now, self._poll)

    def film(
        self,
        frames: Iterable[Frame],
        start: float,
        coding_time: float = 0.0,
        coded: Callable[[int, CodedFrame], object] = lambda *_: None,
    ) -> None:
        """Give the present sender a frame at each of its frame times from `start` on, while it lives."""
        sender, source = self.sender, enumerate(frames)

        def capture() -> None:
            if sender is self.sender and sender and (taken := next(source, None)):
                plan = sender.plan(self._clock.now)
                if result := sender.encode(taken[1], plan):
                    sender.track(plan, result)
                    coded(plan.number, result)
                self._clock.at(self._clock.now + coding_time, functools.partial(send, plan, result))
                self._clock.at(start + sender.header.seconds(taken[0] + 1), capture)

        def send(plan: FramePlan, result: CodedFrame | None) -> None:
            if sender is self.sender and sender:
                self._send(sender.send(self._clock.now, plan, result))

        self._clock.at(start, capture)

    def _poll(self) -> None:
        if self.sender:
            self._send(self.sender.poll(self._clock.now))
        self._poll_receiver()
        self._clock.at(self._clock.now + self._poll_seconds, self._poll)

    def _send(self, outgoing: Iterable[Outgoing]) -> None:
        for each in outgoing:
            self.bytes_sent += len(each.data)
            for time in self._paths[each.path][0](self._clock.now, len(each.data)):
                self._clock.at(time, functools.partial(self.arrive, each.data, each.path))

    def arrive(self, datagram: bytes, path: int) -> None:
        if self.receiver:
            self.receiver.receive(self._receiver_time(self._clock.now), datagram, path)
            self._poll_receiver()

    def _poll_receiver(self) -> None:
        if not self.receiver:
            return
        for path, data in self.receiver.poll(self._receiver_time(self._clock.now)):
            assert isinstance(path, int)
            for time in self._paths[path][1](self._clock.now, len(data)):
                self._clock.at(time, functools.partial(self.answer, data))
        while self.receiver.streams:
            if isinstance(buffer := self.receiver.streams.popleft(), FrameBuffer):
                self._decoding = self._decode(buffer)
        while shown := next(self._decoding):
            self._show(shown)

    def answer(self, datagram: bytes) -> None:
        if self.sender:
            self.sender.receive(self._clock.now, datagram)
            self._send(self.sender.poll(self._clock.now))

    def _decode(self, buffer: FrameBuffer) -> Iterator[Shown | None]:
        """Yields None whenever no frame is ready."""
        decoder = FrameDecoder(Geometry.of(buffer.header.format))
        references = decoder.initial
        for gop in itertools.count():
            while not buffer.is_ahead():
                yield None
            data = frame_bytes(buffer.packets(gop))
            references = decoder.decode(references, data)
            yield Shown(buffer.first_frame + gop, self._clock.now, references, bool(data))
