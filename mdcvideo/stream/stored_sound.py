"""The index of a stored stream's sound packets."""

from __future__ import annotations

import contextlib
from array import array
from collections.abc import Callable, Iterator

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.media.soundtrack import sample_at
from mdcvideo.stream.bits import Malformed
from mdcvideo.stream.header import Header
from mdcvideo.stream.packet import Packet
from mdcvideo.stream.sound import FRAME_SECONDS, frames_for, holds_sound, unpack_sound

_COLUMNS = _FIRST, _DESCRIPTION, _END, _FILE, _OFFSET, _LENGTH = range(6)
_BATCH = 256


class StoredSound:
    """`add` each packet, and then `complete` it. It is false if the stream has no sound."""

    def __init__(self, read: Callable[[Array], list[Packet]]) -> None:
        """`read` gives the packets for rows that end in a file's number, an offset and a length."""
        self._read, self._rows = read, array("q")
        self.channels = self._frame_bytes = 0

    def add(self, packet: Packet, file: int, offset: int, length: int) -> None:
        with contextlib.suppress(Malformed):
            channels, frames = unpack_sound(packet)
            self._rows.extend((packet.number, packet.description, packet.total, file, offset, length))
            if not self.channels:
                self.channels, self._frame_bytes = channels, len(frames[0])

    def complete(self, header: Header, frames: int, present: frozenset[int]) -> None:
        """Sort by time, and drop duplicates and whatever lies outside the video."""
        self.frames = frames_for(sample_at(frames, header.format.fps)) if holds_sound(header) else 0
        """The Opus frames that the video's length takes."""
        table = np.array(self._rows, np.int64).reshape(-1, len(_COLUMNS))
        del self._rows
        if len(table):
            table = table[(table[:, _FIRST] < self.frames) & np.isin(table[:, _DESCRIPTION], list(present))]
            table = table[np.unique(table[:, :_END], axis=0, return_index=True)[1]]
        self._table = table

    def __len__(self) -> int:
        return len(self._table)

    def __iter__(self) -> Iterator[Packet]:
        return self.since(0)

    def since(self, frame: int) -> Iterator[Packet]:
        """The packets that hold this Opus frame or later ones, in order of time."""
        rows = self._table[self._table[:, _END] > frame]
        for at in range(0, len(rows), _BATCH):
            yield from self._read(rows[at : at + _BATCH])

    @property
    def kbps(self) -> float:
        """The rate of the Opus frames in one description."""
        return self._frame_bytes / 125 / FRAME_SECONDS

    def size(self, description: int | None = None) -> int:
        chosen = description is None or self._table[:, _DESCRIPTION] == description
        return int(self._table[:, _LENGTH].sum(where=chosen))

    def missing_seconds(self) -> float:
        """How much of the sound no description has."""
        rows = self._table
        reached = np.maximum.accumulate(np.append(0, rows[:, _END]))
        gaps = np.append(rows[:, _FIRST], self.frames) - reached
        return round(int(gaps[gaps > 0].sum()) * FRAME_SECONDS, 2)
