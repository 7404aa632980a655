"""A camera's sound, kept in step with whichever of its pictures are taken."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from mdcvideo.media.soundtrack import SAMPLE_RATE, Samples, Soundtrack, TimedSoundtrack

KEPT_BLOCKS = 500
_JITTER = SAMPLE_RATE // 50
"""Pictures may be this far from their frames' times before the sound is moved after them."""
_MAX_AHEAD = 5 * SAMPLE_RATE


class Moment(NamedTuple):
    """When a picture was taken. The clock is that of one opening of the camera, and so is the sound."""

    seconds: float
    sound: deque[tuple[float, Samples]]
    """Blocks that are yet to be used, each after its start."""


class CameraSound(Soundtrack):
    """Frames are dropped, a camera runs off its stated rate and outages pass: the pictures set the time."""

    def __init__(self, channels: int, fps: Fraction, latest: Callable[[], Moment | None]) -> None:
        """`latest` tells of the picture that was taken last."""
        self.channels, self._latest, self._frame_samples = channels, latest, round(SAMPLE_RATE / fps)
        self._track = TimedSoundtrack(channels, fps, self._fetch)
        self._blocks: deque[tuple[float, Samples]] = deque()
        self._offset = self._until = 0

    def read(self, until: int, final: bool = False) -> Samples:
        """`until` must be where the latest picture's frame ends."""
        if moment := self._latest():
            exact = until - self._frame_samples - round(moment.seconds * SAMPLE_RATE)
            if moment.sound is not self._blocks or abs(exact - self._offset) > 2 * _JITTER:
                self._offset = exact
            self._offset = min(max(self._offset, exact - _JITTER), exact + _JITTER)
            self._blocks, self._until = moment.sound, until
        return self._track.read(until, final)

    def _fetch(self) -> bool:
        if not self._blocks:
            return False
        seconds, samples = self._blocks.popleft()
        if samples.shape[1] != self.channels:
            samples = samples.mean(axis=1, keepdims=True).astype(np.int16).repeat(self.channels, axis=1)
        if (start := round(seconds * SAMPLE_RATE) + self._offset) < self._until + _MAX_AHEAD:
            self._track.add(start, samples)
        return True
