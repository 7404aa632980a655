"""Look-ahead on disk: frames that wait in a temporary file, so that memory does not grow with it."""

from __future__ import annotations

import itertools
import tempfile
import threading
import weakref
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.media.clip import Clip
from mdcvideo.media.format import Frame

Item = TypeVar("Item")
Held = TypeVar("Held")

LOOK_AHEAD_BYTES = 1 << 28
"""How much a look-ahead holds. As much again passes through its file while it catches up."""


class Stored(NamedTuple):
    offset: int
    layout: tuple[tuple[tuple[int, ...], np.dtype], ...]
    """Each plane's shape and type."""


class PlaneStore:
    """A temporary file of frames or pictures. Any thread may use it."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._lock = threading.Lock()
        weakref.finalize(self, self._file.close)

    def put(self, planes: Sequence[Array]) -> Stored:
        with self._lock:
            offset = self._file.seek(0, 2)
            self._file.writelines(np.ascontiguousarray(plane).data for plane in planes)
        return Stored(offset, tuple((plane.shape, plane.dtype) for plane in planes))

    def get(self, stored: Stored) -> tuple[Array, ...]:
        planes = tuple(np.empty(*each) for each in stored.layout)
        with self._lock:
            self._file.seek(stored.offset)
            for plane in planes:
                self._file.readinto(plane.data)
        return planes


def catching_up(
    held: deque[Held], rest: Iterator[Item], hold: Callable[[Item], Held], release: Callable[[Held], Item]
) -> Iterator[Item]:
    """The items that are `held`, and then the `rest`.

    One more is read and held for every two that are released, so that a source in real time is never left
    waiting for long.
    """
    for count in itertools.count(1):
        if not held:
            break
        yield release(held.popleft())
        if held and count % 2 == 0:
            held.extend(map(hold, itertools.islice(rest, 1)))
    yield from rest


class ReadAhead(Clip):
    """A clip that cannot seek, with its first `count` frames read into a temporary file.

    `frame_at` gives those that are `available`. If they are all its frames, it is as good as a raw file.
    With `keeps_reading`, it goes on reading while it catches up, which adds delay.
    """

    def __init__(self, clip: Clip, count: int, keeps_reading: bool) -> None:
        self._keeps_reading = keeps_reading
        self.name, self.format = clip.name, clip.format
        self._clip, self._store = clip, PlaneStore()
        self._rest: Iterator[Frame] | None = iter(clip)
        self._held = [self._store.put(frame) for frame in itertools.islice(self._rest, count)]
        self.available = len(self._held)
        self.seekable = self.available < count
        self.frame_count = self.available if self.seekable else clip.frame_count
        self.rereadable = self.seekable or clip.rereadable

    def frame_at(self, index: int) -> Frame:
        return self._store.get(self._held[index])

    def __iter__(self) -> Iterator[Frame]:
        if self.seekable:
            return map(self._store.get, self._held)
        rest, self._rest = self._rest, None
        if rest is None:
            return iter(self._clip)
        if not self._keeps_reading:
            return itertools.chain(map(self._store.get, self._held), rest)
        return catching_up(deque(self._held), rest, self._store.put, self._store.get)
