"""Between the temporal analysis and the texture coder: grouping subband frames, and holding them back."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict, deque
from collections.abc import Iterator
from typing import Generic, TypeVar

from mdcvideo.jit.pool import Pool, Task
from mdcvideo.media.picture import Geometry
from mdcvideo.media.spooling import LOOK_AHEAD_BYTES, PlaneStore, Stored, catching_up
from mdcvideo.temporal.analysis import Signal, SubbandFrame
from mdcvideo.temporal.plan import Plan

Item = TypeVar("Item")
_MOST_HELD = 384
"""Subband frames: those of a standard sequence. A longer clip has GOPs after them to make up for a miss."""
_Held = tuple[SubbandFrame, Task[Stored]]
"""A subband frame whose signal has no picture, and where that is stored."""


class GopCollector(Generic[Item]):
    """Takes an item for each subband frame, and gives each GOP's index, frame count and items, in order."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._next = plan, 0
        self._items: dict[int, list[Item]] = defaultdict(list)

    def add(self, time: int, item: Item) -> Iterator[tuple[int, int, list[Item]]]:
        """The GOPs that this item completes."""
        plan = self._plan
        self._items[time // plan.gop_length].append(item)
        while len(self._items[self._next]) == plan.subbands + (0 if self._next else plan.opening):
            self._next += 1
            yield self._next - 1, plan.gop_length, self._items.pop(self._next - 1)

    def rest(self, frames: int) -> Iterator[tuple[int, int, list[Item]]]:
        """The GOPs that are left at the end of a clip of so many frames."""
        length = self._plan.gop_length
        for index in range(self._next, -(-frames // length)):
            yield index, min(frames - index * length, length), self._items.pop(index, [])


def held_back(
    subbands: Iterator[SubbandFrame], geometry: Geometry, pool: Pool, is_piped: bool
) -> Iterator[SubbandFrame]:
    """The subband frames, but none until as many as the look-ahead holds have been analysed."""
    store = PlaneStore()

    def hold(subband: SubbandFrame) -> _Held:
        stored = pool.submit(lambda signal: store.put(signal.picture), subband.signal)
        return subband._replace(signal=pool.submit(with_picture, subband.signal, None)), stored

    def with_picture(signal: Signal, stored: Stored | None) -> Signal:
        return signal._replace(picture=store.get(stored) if stored else ())

    def release(held: _Held) -> SubbandFrame:
        return held[0]._replace(signal=pool.submit(with_picture, held[0].signal, held[1]))

    count = min(LOOK_AHEAD_BYTES // (2 * sum(map(math.prod, geometry.shapes))), _MOST_HELD)
    held = deque(map(hold, itertools.islice(subbands, count)))
    # Only a pipe may come in real time, and need reading meanwhile.
    yield from catching_up(held, subbands if is_piped else iter(()), hold, release)
    yield from subbands
