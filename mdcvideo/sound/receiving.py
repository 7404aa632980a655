"""Decodes a run's sound as its frames are shown. Sound may trail the pictures, which never wait for it."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable
from fractions import Fraction

import numpy as np

from mdcvideo.media.soundtrack import MAX_LAG, SAMPLE_RATE, Samples, TimedSoundtrack, sample_at, silence
from mdcvideo.sound.decoding import SoundDecoder
from mdcvideo.stream.packet import Packet
from mdcvideo.stream.sound import FRAME_SECONDS, frames_for


class RunSound:
    def __init__(
        self, channels: int, fps: Fraction, first: int, latency: float, track: TimedSoundtrack | None
    ) -> None:
        """It starts at frame `first`, waits `latency` seconds for a slower path, and fills any `track`."""
        self._decoder, self._fps, self._track = SoundDecoder(channels), fps, track
        self._frame, self._patience = first, latency / FRAME_SECONDS
        self._start = sample_at(first, fps)
        self._decoder.seek(self._start)
        self._owed: deque[tuple[int, int | None]] = deque()
        """For each frame whose sound is incomplete: where it ends, and how far it is moved in `track`."""
        self._fresh = silence(0, channels)

    @property
    def concealed_seconds(self) -> float:
        return self._decoder.concealed * FRAME_SECONDS

    def advance(self, packets: Iterable[Packet], place: int | None) -> None:
        """Go on by a frame, whose sound starts at sample `place` of `track`; None if it is left out."""
        for packet in packets:
            self._decoder.add(packet)
        start, end = sample_at(self._frame, self._fps), sample_at(self._frame + 1, self._fps)
        self._frame += 1
        self._owed.append((end, None if place is None else place - start))
        self._decode(max(self._decoder.highest_frame - self._patience, frames_for(end - MAX_LAG)))

    def finish(self, packets: Iterable[Packet]) -> None:
        for packet in packets:
            self._decoder.add(packet)
        self._decode(np.inf)

    def _decode(self, overdue: float) -> None:
        while self._owed:
            (end, shift), start = self._owed[0], self._decoder.position
            samples = self._decoder.read(end, overdue)
            self._fresh = np.concatenate([self._fresh[-MAX_LAG:], samples])
            if self._track and shift is not None:
                self._track.add(start + shift, samples)
            if self._decoder.position < end:
                return
            self._owed.popleft()

    def take_fresh(self) -> tuple[float, Samples]:
        """For a player: the latest sound that it has not had, after its start in seconds into the run."""
        samples, self._fresh = self._fresh, self._fresh[:0]
        return (self._decoder.position - len(samples) - self._start) / SAMPLE_RATE, samples
