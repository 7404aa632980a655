"""A clip whose frames come from another thread at their own pace, and are dropped if the reader is slow."""

from __future__ import annotations

import threading
import time
from collections import deque
from collections.abc import Iterator

from mdcvideo.media.camera_sound import Moment
from mdcvideo.media.clip import Clip
from mdcvideo.media.format import Frame, VideoFormat

_PATIENCE_FRAMES = 1.5
"""How long a frame may wait while a newer one is there. It covers a network's jitter, or one slow frame."""
_MOST_WAITING = 4
_WAKE_SECONDS = 0.1


class LiveClip(Clip):
    """One thread adds frames, and never waits; another iterates."""

    dropped: int = 0
    """Frames that were passed over for a newer one, since reading began."""

    def __init__(self, name: str, format: VideoFormat) -> None:
        self.name, self.format = name, format
        self._reading = threading.Event()
        """Set once a frame is asked for. Until then only the newest is kept, and none counts as dropped."""
        self._stopped = False
        self._waiting: deque[tuple[float, Frame, Moment | None]] = deque()
        self._moment: Moment | None = None
        """Of the frame that was taken last."""
        self._changed = threading.Condition()
        self._failure: BaseException | None = None

    def _put(self, frame: Frame, replace: bool = False, moment: Moment | None = None) -> None:
        """With `replace`, the frames that wait are discarded without being counted."""
        with self._changed:
            if replace or not self._reading.is_set():
                self._waiting.clear()
            self._waiting.append((time.perf_counter(), frame, moment))
            self._drop_to(_MOST_WAITING)
            self._changed.notify()

    def stop(self) -> None:
        """End the clip after the frames that wait. Any thread or signal handler may call this."""
        self._stopped = True

    def close(self) -> None:
        self.stop()
        with self._changed:
            self._changed.notify()

    def __iter__(self) -> Iterator[Frame]:
        return iter(self._take, None)

    def _take(self) -> Frame | None:
        with self._changed:
            self._reading.set()
            while not (self._waiting or self._stopped):
                self._changed.wait(_WAKE_SECONDS)
            if self._failure:
                raise self._failure
            if not self._waiting:
                return None
            if (time.perf_counter() - self._waiting[0][0]) * self.format.fps > _PATIENCE_FRAMES:
                self._drop_to(1)
            _, frame, self._moment = self._waiting.popleft()
            return frame

    def _drop_to(self, count: int) -> None:
        while len(self._waiting) > count:
            self._waiting.popleft()
            self.dropped += 1


class PushedClip(LiveClip):
    """A live clip of the caller's own frames."""

    def push(self, frame: Frame) -> None:
        self._put(frame)

    def await_reader(self, seconds: float) -> bool:
        return self._reading.wait(seconds)
