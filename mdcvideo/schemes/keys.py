"""A stream's key frames, with the lost ones concealed from their neighbours in time."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

from mdcvideo.jit.pool import Task
from mdcvideo.media.picture import Picture
from mdcvideo.schemes.subbands import SubbandDecoder

_LOOK_AHEAD = 3


def key_frames(
    decoder: SubbandDecoder, first: int, spacing: int, lane: int = 0
) -> Iterator[tuple[int, Task[Picture]]]:
    """The key frames at `first` and every `spacing` frames after."""
    exists, previous = decoder.reception.exists, None
    for time in itertools.takewhile(exists, itertools.count(first, spacing)):
        key = decoder.key(time, lane)
        if not key:
            decoder.reception.damage.lost_keys += 1
            later = itertools.takewhile(
                exists, range(time + spacing, time + (_LOOK_AHEAD + 1) * spacing, spacing)
            )
            key = previous or next(filter(None, (decoder.key(each, lane) for each in later)), None)
        previous = key
        yield time, key or decoder.pool.submit(decoder.geometry.blank)
