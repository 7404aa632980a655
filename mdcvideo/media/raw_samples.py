"""What the bytes of raw video show of its format. It serves to refuse a wrong format, never to choose one."""

from __future__ import annotations

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.media.source import ByteSource

_RUNS, _RUN_BYTES = 48, 1024
_FEWEST_BYTES = 256
_GOLDEN_RATIO = 0.6180339887
_CLEARLY = 3
"""How many times smaller one mean difference must be than another, to count as evidence."""


class RawSamples:
    """Short runs of bytes from all over a file. Of a pipe, only the first `head` bytes are looked at."""

    def __init__(self, source: ByteSource, head: int) -> None:
        self._source = source
        self._head = min(head, _RUNS * _RUN_BYTES)

    def depth(self) -> int | None:
        """10, 12 or 16 if the bytes pair up into samples of about that many bits; else None."""
        source = self._source
        data = self._runs(0)[0] if source.path else np.frombuffer(source.peek(self._head), np.uint8)
        if len(data) < _FEWEST_BYTES:
            return None
        pairs = data[: len(data) // 2 * 2].reshape(-1, 2).astype(int).T
        for low, high in (pairs, pairs[::-1]):
            if high.max() < 16 and np.mean(low >= 16) > 0.25:
                return 10 if high.max() < 4 else 12
            # The low bytes of 16-bit samples are noise, while the high ones follow the picture.
            if np.median(np.abs(np.diff(low))) > 8 * (np.median(np.abs(np.diff(high))) + 2):
                return 16
        return None

    def favours(self, period: int, other: int) -> bool:
        """Whether bytes that lie `period` apart are clearly more alike than those that lie `other` apart."""
        ours, theirs = self._difference(period), self._difference(other)
        return ours is not None and theirs is not None and _CLEARLY * (ours + 0.5) < theirs

    def repeats(self, period: int) -> bool:
        """Whether the picture comes again after `period` bytes, as it does from one frame to the next."""
        return self.favours(period, period // 2)

    def _difference(self, period: int) -> float | None:
        if self._source.path is None or self._source.size - period < max(period // 2, _FEWEST_BYTES):
            return None
        here, later = self._runs(period)
        return float(np.abs(here.astype(int) - later).mean())

    def _runs(self, period: int) -> tuple[Array, Array]:
        """Runs at even offsets, which follow no period themselves, and the runs `period` bytes after them."""
        room = self._source.size - period
        length = min(_RUN_BYTES, room) // 2 * 2
        starts = [int(n * _GOLDEN_RATIO % 1 * (room - length)) // 2 * 2 for n in range(_RUNS)]
        return self._read(starts, length), self._read([start + period for start in starts], length)

    def _read(self, starts: list[int], length: int) -> Array:
        source, position = self._source, self._source.tell()
        starts = sorted(set(starts))
        runs = np.zeros((len(starts), length), np.uint8)
        for start, run in zip(starts, runs, strict=True):
            source.seek(start)
            source.read_into(run.data)
        source.seek(position)
        return runs.ravel()
