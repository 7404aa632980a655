"""Packet pacing: a thread sends each packet at its time in the video, while the caller encodes more."""

from __future__ import annotations

import contextlib
import math
import queue
import threading
import time
from collections.abc import Callable, Iterable, Iterator

from mdcvideo.media.format import Frame
from mdcvideo.media.live_clip import LiveClip
from mdcvideo.stream.header import Header
from mdcvideo.stream.packet import Packet
from mdcvideo.stream.schedule import departure
from mdcvideo.stream.trailer import trailers
from mdcvideo.transport.waiting import WAKE_SECONDS, join

CATCH_UP = 1.25
"""The speed, relative to real time, at which a sender that is behind schedule catches up."""
_MAX_CLOCK_SKEW = 1.001
"""A camera's clock may run this much faster than ours."""
_STALE_FRAMES = 2
TRAILER_COPIES, TRAILER_GAP_SECONDS = 5, 0.02


def paced(frames: Iterable[Frame], interval: float, lead: float) -> Iterator[Frame | None]:
    """The frames, no faster than real time. With a `lead` in seconds, a live source sets its own pace.

    A live source's frame comes as None if it is so old that a newer one must be waiting.
    """
    start, due, asked = math.inf, -math.inf, time.perf_counter()
    # `filmed` is when frame 0 would have come, going by the freshest frames.
    filmed = math.inf
    for number, frame in enumerate(frames):
        ready = time.perf_counter()
        origin = ready - number * interval
        # A source that keeps us waiting is a camera, and may well run off its nominal rate.
        if not number or (lead and ready - asked > interval / 4):
            start, filmed = min(origin - lead, start), origin
        filmed = min(filmed, origin)
        if lead and origin - filmed > _STALE_FRAMES * interval:
            yield None
        else:
            # A frame that came late must not hold up the next, so the schedule may lag the source a little.
            due = max(start + number * interval, due + interval / CATCH_UP, ready - _STALE_FRAMES * interval)
            time.sleep(max(due - ready, 0))
            yield frame
        asked = time.perf_counter()


def freshest(clip: LiveClip, interval: float) -> Iterator[Frame | None]:
    """A live clip's frames, each after a None for every frame that was dropped before it.

    A source that is far faster than its stated rate loses frames with no None in their place, as a receiver
    refuses frame numbers that run ahead of real time.
    """
    step, dropped = interval / CATCH_UP, 0
    due = time.perf_counter() - _STALE_FRAMES * interval
    for frame in clip:
        now = time.perf_counter()
        missed, dropped = min(clip.dropped - dropped, max(int((now - due) / step), 0)), clip.dropped
        due = max(due + (missed + 1) * step, now - _STALE_FRAMES * interval)
        yield from [None] * missed
        yield frame
        # Waiting here, and not with a frame in hand, lets the next one be the newest.
        time.sleep(max(due - time.perf_counter(), 0))


class Pacer:
    """Paces one stream into `emit`, through a queue of up to `backlog` packets.

    Packets may leave up to `lead` seconds ahead of schedule, which lets a live source set its own pace.
    """

    def __init__(self, header: Header, emit: Callable[[Packet], None], backlog: int, lead: float) -> None:
        self._header, self._emit, self._lead = header, emit, lead
        self._queue: queue.Queue[tuple[Packet, float] | None] = queue.Queue(backlog)
        self._stopped = threading.Event()
        self._last: Packet | None = None
        self._failure: BaseException | None = None
        self.frames = 0
        """The frame count that the trailers stated."""

    def run(self, packets: Iterable[Packet], frames_read: Callable[[], int]) -> None:
        """Send the packets and then the trailers, which are sent even if `packets` raises.

        `frames_read` gives the number of frames read from the source so far.
        """
        thread = threading.Thread(target=self._work, daemon=True)
        thread.start()
        try:
            for packet in packets:
                self._put((packet, time.perf_counter()))
                if self._failure:
                    break
            self._put(None)
            join(thread)
        except BaseException:
            self._stopped.set()
            with contextlib.suppress(queue.Full):
                self._queue.put_nowait(None)
            join(thread)
            if self._last:
                self._send_trailers(min(frames_read(), (self._last.gop + 1) * self._header.gop_length))
            raise
        if self._failure:
            raise self._failure
        self._send_trailers(frames_read())

    def _put(self, item: tuple[Packet, float] | None) -> None:
        while True:
            with contextlib.suppress(queue.Full):
                return self._queue.put(item, timeout=WAKE_SECONDS)

    def _work(self) -> None:
        try:
            self._pace()
        except BaseException as error:
            self._failure = error
            # Keep emptying the queue, or `run` could block on it for ever.
            while self._queue.get() and not self._stopped.is_set():
                pass

    def _pace(self) -> None:
        speed = _MAX_CLOCK_SKEW if self._lead else 1
        # `start`, `due` and `ready` are clock times; `send_time` and `previous` are seconds into the stream.
        start, due, previous = None, -math.inf, 0.0
        for packet, ready in iter(self._queue.get, None):
            send_time = max(departure(self._header, packet), previous)
            if start is None:
                start = ready - send_time / speed - self._lead
            due = max(start + send_time / speed, due + (send_time - previous) / CATCH_UP, ready)
            if self._stopped.wait(min(max(due - time.perf_counter(), 0), threading.TIMEOUT_MAX)):
                return
            self._emit(packet)
            self._last, previous = packet, send_time

    def _send_trailers(self, frames: int) -> None:
        self.frames = frames
        if not self._last:
            return
        for copy in range(TRAILER_COPIES):
            time.sleep(TRAILER_GAP_SECONDS * bool(copy))
            for trailer in trailers(self._header, self._last.stream, frames):
                self._emit(trailer)
