"""The queue between the decoder and one viewer. It never blocks the decoder, and it evens out bursts."""

from __future__ import annotations

import math
import threading
import time
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple, Protocol

from mdcvideo.media.format import Frame, VideoFormat
from mdcvideo.media.soundtrack import Samples

_BACKLOG_SECONDS, _BACKLOG_BURSTS = 0.25, 3
"""The queue holds the longer of these. Beyond that, its oldest frames are dropped."""
_CATCH_UP = 1.05
"""A burst is played this much faster than real time, so that a backlog drains."""


class TimedFrame(NamedTuple):
    frame: Frame
    format: VideoFormat
    seconds: float
    """When to show it, from the start of the first stream. It rises, and jumps over frames that were lost."""
    burst: int = 1
    """How many frames the decoder gives at once: a GOP's."""
    sound: tuple[float, Samples] | None = None
    """The sound that has come since the frame before, after its start on the same clock. It may be behind."""


class Viewer(Protocol):
    def show(self, timed: TimedFrame) -> None:
        """Never blocks."""

    def close(self) -> None: ...


class Playout:
    """One thread puts frames in, and another iterates. Frames that come one by one are passed on at once."""

    def __init__(self) -> None:
        self._frames: deque[TimedFrame] = deque()
        self._changed = threading.Condition()
        self.closed = False

    def put(self, timed: TimedFrame) -> None:
        most = max(_BACKLOG_SECONDS * timed.format.fps, _BACKLOG_BURSTS * timed.burst)
        with self._changed:
            self._frames.append(timed)
            while len(self._frames) > most:
                self._frames.popleft()
            self._changed.notify()

    def skip_backlog(self) -> None:
        """Keep only the latest burst, so that a viewer that has just come does not start behind."""
        with self._changed:
            while self._frames and len(self._frames) > self._frames[-1].burst:
                self._frames.popleft()

    def close(self) -> float:
        """End the iteration after the frames that wait, and return how many seconds they last."""
        with self._changed:
            self.closed = True
            self._changed.notify()
            return float(sum(1 / each.format.fps for each in self._frames))

    def __iter__(self) -> Iterator[TimedFrame]:
        due = -math.inf
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._frames or self.closed)
                if not self._frames:
                    return
                timed = self._frames.popleft()
            if timed.burst > 1:
                now = time.perf_counter()
                due = max(due + 1 / (_CATCH_UP * timed.format.fps), now)
                time.sleep(due - now)
            yield timed
