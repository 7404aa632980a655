"""Sending packets at the pace of their video, on a thread, while the caller makes more."""

from __future__ import annotations

import contextlib
import math
import queue
import threading
import time
from collections.abc import Callable, Iterable

from mdcvideo.stream.header import Header
from mdcvideo.stream.packet import Packet
from mdcvideo.stream.schedule import departure
from mdcvideo.stream.trailer import trailers

CATCH_UP = 1.25
"""How many times faster than the video a sender goes when it is behind."""
_LIVE_CLOCK = 1.001
"""A camera's clock may run this much faster than ours."""
_TRAILER_COPIES, _TRAILER_GAP = 5, 0.02


class Pacer:
    """Paces one stream. A live source may get `lead` seconds ahead, and so sets its own pace."""

    def __init__(self, header: Header, emit: Callable[[Packet], None], backlog: int, lead: float) -> None:
        self._header, self._emit, self._lead = header, emit, lead
        self._queue: queue.Queue[tuple[Packet, float] | None] = queue.Queue(backlog)
        self._stopped = threading.Event()
        self._last: Packet | None = None
        self._failure: BaseException | None = None
        self.frames = 0
        """Those that the trailers gave."""

    def run(self, packets: Iterable[Packet], length: Callable[[], int]) -> None:
        """Send them all, and tell the receiver where the video ends even if they stop short.

        `length` gives the frames that the source has had so far.
        """
        thread = threading.Thread(target=self._work, daemon=True)
        thread.start()
        try:
            for packet in packets:
                self._queue.put((packet, time.monotonic()))
                if self._failure:
                    break
            self._queue.put(None)
            thread.join()
        except BaseException:
            self._stopped.set()
            with contextlib.suppress(queue.Full):
                self._queue.put_nowait(None)
            thread.join()
            if self._last:
                self._close(min(length(), (self._last.gop + 1) * self._header.gop_length))
            raise
        if self._failure:
            raise self._failure
        self._close(length())

    def _work(self) -> None:
        try:
            self._pace()
        except BaseException as error:
            self._failure = error
            while self._queue.get() and not self._stopped.is_set():
                pass

    def _pace(self) -> None:
        lead, clock = self._lead, _LIVE_CLOCK if self._lead else 1
        origin, due, reached = None, -math.inf, 0.0
        for packet, ready in iter(self._queue.get, None):
            position = max(departure(self._header, packet), reached)
            origin = ready - position / clock - lead if origin is None else origin
            due = max(origin + position / clock, due + (position - reached) / CATCH_UP, ready)
            if self._stopped.wait(min(max(due - time.monotonic(), 0), threading.TIMEOUT_MAX)):
                return
            self._emit(packet)
            self._last, reached = packet, position

    def _close(self, frames: int) -> None:
        self.frames = frames
        for copy in range(_TRAILER_COPIES if self._last else 0):
            assert self._last
            time.sleep(_TRAILER_GAP * bool(copy))
            for trailer in trailers(self._header, self._last.stream, frames):
                self._emit(trailer)
