"""Sliding windows over streams of frames, and polyphase splitting of them, in bounded memory."""

from __future__ import annotations

import itertools
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from typing import TypeVar

Item = TypeVar("Item")


def neighbourhoods(items: Iterable[Item], before: int, after: int) -> Iterator[tuple[int, dict[int, Item]]]:
    """Yield each item's index, and a dict by index of it and up to so many items `before` and `after` it."""
    source = enumerate(items)
    near = dict(itertools.islice(source, after))
    for position in itertools.count():
        near.update(itertools.islice(source, 1))
        near.pop(position - before - 1, None)
        if position not in near:
            return
        yield position, dict(near)


def deinterleaved(items: Iterable[Item], count: int) -> list[Iterator[Item]]:
    """Split a stream into `count` streams. Item n goes to stream n % count."""
    source = enumerate(items)
    waiting = [deque[Item]() for _ in range(count)]

    def stream(own: deque[Item]) -> Iterator[Item]:
        while True:
            while not own:
                if not (drawn := next(source, None)):
                    return
                waiting[drawn[0] % count].append(drawn[1])
            yield own.popleft()

    return [stream(own) for own in waiting]


def interleaved(streams: Sequence[Iterable[Item]]) -> Iterator[Item]:
    """The inverse of `deinterleaved`."""
    for stream in itertools.cycle([iter(each) for each in streams]):
        try:
            yield next(stream)
        except StopIteration:
            return
