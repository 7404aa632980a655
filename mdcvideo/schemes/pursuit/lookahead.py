"""Look-ahead for rate control: each frame with the next one, and with how many frames remain."""

from __future__ import annotations

import itertools
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from mdcvideo.media.clip import Clip
from mdcvideo.media.format import Frame

_MIN_FRAMES, _MAX_FRAMES, _MAX_BYTES = 8, 48, 1 << 27
"""Limits on how far a clip of unknown length is read ahead, to find its end in time."""


class Lookahead(NamedTuple):
    frame: Frame
    left: int | None
    """How many frames are known to remain, this one included; None if any frame may be the last."""
    following: Frame | None


def look_ahead(clip: Clip, horizon: int, low_delay: bool) -> Iterator[Lookahead]:
    """`horizon` limits `left` if the clip's length is known. With `low_delay`, nothing is read ahead."""
    count, depth = clip.frame_count, 1 if low_delay else 2
    if not (count or low_delay):
        depth = min(max(_MAX_BYTES // clip.format.frame_bytes, _MIN_FRAMES), _MAX_FRAMES)
    frames, waiting = iter(clip), deque[Frame]()
    for time in itertools.count():
        waiting.extend(itertools.islice(frames, depth - len(waiting)))
        if not waiting:
            return
        left = min(max(count - time, 1), horizon) if count else None if low_delay else len(waiting)
        yield Lookahead(waiting.popleft(), left, waiting[0] if waiting else None)
