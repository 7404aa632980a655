"""The jitter buffer for `live`: it collects each frame's rows, and closes the frames in order.

A frame closes as soon as it is whole, or else `latency` after the fastest path could have delivered it. What
it has then is final: it goes to the decoder, to any recording, and into the reports.
"""

from __future__ import annotations

import itertools
import math
import threading
from collections import Counter, deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from mdcvideo.schemes.live.scheme import HEADER_INTERVAL, LIVE, layered_packets
from mdcvideo.stream.depacketiser import Depacketiser
from mdcvideo.stream.md_fec import Rows
from mdcvideo.stream.packet import Packet
from mdcvideo.stream.trailer import trailers
from mdcvideo.transport.filters import TimestampDelay
from mdcvideo.transport.jitter import CAPACITY
from mdcvideo.transport.messages import (
    FRAME_MODULUS,
    MAX_REPORTED_FRAMES,
    WHOLE,
    FrameRow,
    Hello,
    Usage,
    unwrapped,
)
from mdcvideo.transport.sound_buffer import SoundBuffer
from mdcvideo.transport.waiting import wait_until

_GRACE = 0.015
"""A frame whose first row comes late still gets this long for the others, as late is better than lost."""
_WINDOW_FRAMES, _WINDOW_SPEED, _MAX_FPS = 512, 2, 1000
"""A frame's number may be this many frames ahead of what this multiple of real time allows."""
_MAX_BACKLOG = 2.0
"""Seconds of frames that may wait for the decoder. Further ones are reported lost."""


@dataclass
class _OpenFrame:
    due: float
    """When the fastest path could have delivered it."""
    deadline: float
    rows: Rows = field(default_factory=Rows)
    paths: dict[int, int] = field(default_factory=dict)
    """The path of each row."""


class FrameBuffer(Depacketiser):
    """One thread calls `offer` and `poll`, while another decodes. The first frame to be closed is GOP 0."""

    def __init__(self, hello: Hello, stream: int, latency: float, now: float, first_frame: int) -> None:
        super().__init__()
        self.header = LIVE.header(hello.header.format, None, hello.header.descriptions)
        self.stream, self.present = stream, frozenset(range(hello.header.descriptions))
        self.sound = SoundBuffer(self.header, hello.channels, first_frame)
        self._latency, self._hello, self._began = latency, hello, now
        self.first_frame = self._next = first_frame
        self._highest, self._fps = hello.frame, min(float(self.header.format.fps), _MAX_FPS)
        self._end: int | None = None
        self._offset = TimestampDelay()
        self._open: dict[int, _OpenFrame] = {}
        self._marks: deque[tuple[int, float]] = deque(maxlen=MAX_REPORTED_FRAMES)
        """From hellos: a frame number, and the deadline of all the frames before it."""
        self._used: deque[int] = deque(maxlen=MAX_REPORTED_FRAMES)
        self._hold = 0.0
        self._changed, self._closed = threading.Condition(), False
        self._waiting: dict[int, list[tuple[int, bytes]]] = {}
        """By GOP, the (path, row)s of the closed frames that the decoder has not taken."""
        self._taken, self._latest = 0, list[Packet]()
        self._bytes = 0
        self._record: Callable[[Packet], object] = lambda _: None
        self._recorded_header = -HEADER_INTERVAL
        self.received, self.lost, self.lost_gops = Counter[int](), Counter[int](), Counter[int]()
        self.empty_gops: deque[int] = deque(maxlen=1)
        self.dropped = Counter[str]()

    @property
    def frames(self) -> int | None:
        return None if self._end is None else self._end - self.first_frame

    @property
    def has_begun(self) -> bool:
        return bool(self._open or self._waiting or self._taken)

    @property
    def has_ended(self) -> bool:
        return self._end is not None

    @property
    def usage(self) -> Usage:
        return Usage(self._next, self._used, self._hold)

    def _due(self, now: float, timestamp: int) -> float:
        """When the fastest path could have delivered what was sent at `timestamp`."""
        return now - self._offset.excess(now, timestamp)

    def _is_plausible(self, now: float, number: int) -> bool:
        """Whether the sender can have reached a frame. Otherwise one datagram could cause endless output."""
        elapsed = now - self._began + self._latency
        return number <= self.first_frame + _WINDOW_FRAMES + _WINDOW_SPEED * self._fps * elapsed

    def greet(self, now: float, hello: Hello) -> bool:
        """False if the hello is too far ahead to belong in this buffer, as after this machine has slept."""
        number = unwrapped(hello.frame, self._highest, 1 << 32)
        if not self._is_plausible(now, number):
            return False
        self._hello, self._highest = hello, max(self._highest, number)
        deadline = max(self._due(now, hello.timestamp) + self._latency, now + _GRACE)
        if number > (self._marks[-1][0] if self._marks else self._next):
            self._marks.append((number, deadline))
        if hello.ended:
            self._end = max(number, self._next)
        return True

    def offer(self, now: float, path: int, message: FrameRow) -> None:
        number = unwrapped(message.frame, self._highest, FRAME_MODULUS)
        if not self._is_plausible(now, number):
            self.dropped["foreign"] += 1
            return
        self._highest = max(self._highest, number)
        due = self._due(now, message.timestamp)
        if number < self._next:
            place = self._next - 1 - number
            self.dropped["late"] += place < len(self._used) and self._used[place] != WHOLE
        elif (number not in self._open and self._is_full()) or self._bytes + len(message.row) > CAPACITY:
            self.dropped["overflow"] += 1
        else:
            frame = self._open.setdefault(number, _OpenFrame(due, max(due + self._latency, now + _GRACE)))
            if frame.rows.add(message.row):
                frame.paths[message.row[0]] = path % self.header.descriptions
                with self._changed:
                    self._bytes += len(message.row)

    def _is_full(self) -> bool:
        return len(self._open) >= _WINDOW_FRAMES or len(self._waiting) > max(_MAX_BACKLOG * self._fps, 8)

    def poll(self, now: float) -> bool:
        """Close the frames that are due, and say whether there were any."""
        first = self._next
        while self._is_due(now):
            self._close_next(now)
        return self._next > first

    def _is_due(self, now: float) -> bool:
        while self._marks and self._marks[0][0] <= self._next:
            self._marks.popleft()
        if self._end is not None and self._next >= self._end:
            return False
        if frame := self._open.get(self._next):
            if frame.rows.is_whole or now >= frame.deadline:
                return True
        elif self._marks and now >= self._marks[0][1]:
            return True
        later = [(number, each) for number, each in self._open.items() if number > self._next]
        # Without repairs, rows are lost once a whole frame, or later rows on every path, have overtaken them.
        paths = {path for _, each in later for path in each.paths.values()}
        if not self._hello.repairs and (
            paths == self.present or any(each.rows.is_whole for _, each in later)
        ):
            return True
        interval = self.header.seconds(1)
        return not frame and any(
            now >= each.deadline - interval * (number - self._next) for number, each in later
        )

    def _close_next(self, now: float) -> None:
        frame = self._open.pop(self._next, None)
        self._used.appendleft((WHOLE if frame.rows.is_whole else frame.rows.prefix_length) if frame else 0)
        with self._changed:
            if frame:
                self._hold += (min(now, frame.deadline) - frame.due - self._hold) / 8
                rows = [(frame.paths[number], row) for number, row in frame.rows.rows.items()]
                self._waiting[self._next - self.first_frame] = rows
            self._next += 1
            self._changed.notify_all()

    def close(self) -> None:
        """Declare that no more rows will arrive, which closes every open frame."""
        while any(number < (self._end or math.inf) for number in self._open):
            self._close_next(math.inf)
        with self._changed:
            self._closed = True
            self._changed.notify_all()

    def join(self) -> int | None:
        """Wait for the first frame with any rows, and return 0; None if the stream ends without one."""
        with self._changed:
            wait_until(self._changed, lambda: self._waiting or self._is_over())
            return 0 if self._waiting else None

    def _is_over(self) -> bool:
        return self._closed or (self._end is not None and self._next >= self._end)

    def is_ahead(self) -> bool:
        return self.first_frame + self._taken < self._next

    def exists(self, time: int) -> bool:
        with self._changed:
            wait_until(self._changed, lambda: self.first_frame + time < self._next or self._is_over())
        if found := self.first_frame + time < self._next:
            self.packets(time)
        return found

    def packets(self, gop: int) -> Sequence[Packet]:
        """Only of frames that `exists` has found, in rising order."""
        while self._taken <= gop:
            self._take()
        return self._latest

    def _take(self) -> None:
        gop = self._taken
        with self._changed:
            rows = self._waiting.pop(gop, [])
            self._bytes -= sum(len(row) for _, row in rows)
            self._taken += 1
        with_header = bool(rows) and gop >= self._recorded_header + HEADER_INTERVAL
        self._recorded_header = gop if with_header else self._recorded_header
        self._latest = layered_packets(self.header, self.stream, gop, rows, with_header)
        for packet in self._latest:
            self._record(packet)
        self.received.update(path for path, _ in rows)
        if not rows:
            self.empty_gops.append(gop)
            self.lost_gops.update(self.present)

    def start_recording(self, write: Callable[[Packet], object]) -> None:
        self._record = write

    def drain(self) -> None:
        """After `close`, record the frames that were not decoded, and trailers that give the frame count."""
        count = self._next - self.first_frame
        self.packets(count - 1)
        for trailer in itertools.islice(trailers(self.header, self.stream, count), None if count else 0):
            self._record(trailer)
