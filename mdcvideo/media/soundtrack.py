"""A clip's sound, timed by its frames: frame `n` starts at sample `n x SAMPLE_RATE / fps`, rounded down."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

Samples = NDArray[np.int16]
"""Of shape (samples, channels)."""

SAMPLE_RATE = 48_000
MAX_LAG = SAMPLE_RATE
"""How far a live source's sound may trail its pictures, before it is taken to be silent."""
_JITTER, _MAX_SLIP = SAMPLE_RATE // 200, SAMPLE_RATE // 40
"""Timestamps that are off by under 5 ms are believed to be rounded. Over 25 ms is a gap or an overlap."""
_STRETCH = 200
"""Between the two, sound is stretched by one sample in this many, which is too little to hear."""


def sample_at(frame: int, fps: Fraction) -> int:
    return frame * SAMPLE_RATE * fps.denominator // fps.numerator


def silence(count: int, channels: int) -> Samples:
    return np.zeros((max(count, 0), channels), np.int16)


class Soundtrack(ABC):
    """Mono or stereo sound, which is read once, in step with the frames."""

    channels: int

    @abstractmethod
    def read(self, until: int, final: bool = False) -> Samples:
        """The samples from the last read up to number `until`, which must lie within the frames read so far.

        A live source gives only what has come, unless the read is `final`.
        """


class TimedSoundtrack(Soundtrack):
    """Lays blocks of samples out by their timestamps, so that gaps and a drifting clock cannot add up.

    One thread may `add` while another reads.
    """

    def __init__(self, channels: int, fps: Fraction, fetch: Callable[[], bool] = lambda: False) -> None:
        """`fetch` is called when no block is left. It adds one, or returns False."""
        self.channels, self._fetch = channels, fetch
        self._max_lag = MAX_LAG + math.ceil(SAMPLE_RATE / fps)
        self._blocks: deque[tuple[int, Samples]] = deque()
        self._placed = silence(0, channels)
        self._position, self._is_running = 0, False
        self.reached = 0
        """The end of the latest block."""

    def add(self, start: int, samples: Samples) -> None:
        self.reached = start + len(samples)
        if len(samples) and self.reached > self._position:
            self._blocks.append((start, samples))

    def read(self, until: int, final: bool = False) -> Samples:
        parts = [silence(0, self.channels)]
        while (wanted := until - self._position) > 0:
            if not len(self._placed):
                if self._blocks:
                    self._placed = self._place_next(wanted)
                    continue
                if self._fetch():
                    continue
                self._placed = silence(wanted if final else wanted - self._max_lag, self.channels)
                if not len(self._placed):
                    break
            parts.append(self._placed[:wanted])
            self._placed = self._placed[wanted:]
            self._position += len(parts[-1])
        return np.concatenate(parts)

    def _place_next(self, wanted: int) -> Samples:
        """The next block, made to fit the present position; or up to `wanted` of the silence before it."""
        start, samples = self._blocks[0]
        slip = start - self._position
        # Where no sound has come yet, a cut cannot be heard, so the block goes exactly in its place.
        allowed = _MAX_SLIP if self._is_running else 0
        if slip > allowed:
            self._is_running = False
            return silence(min(slip, wanted), self.channels)
        self._blocks.popleft()
        if slip < -allowed:
            self._is_running = len(samples) > -slip
            return samples[-slip:]
        self._is_running = True
        if abs(slip) <= _JITTER:
            return samples
        return _stretched(samples, len(samples) + len(samples) // _STRETCH * (1 if slip > 0 else -1))


def _stretched(samples: Samples, count: int) -> Samples:
    places, known = np.linspace(0, len(samples) - 1, count), np.arange(len(samples))
    return np.stack([np.interp(places, known, each) for each in samples.T], axis=1).round().astype(np.int16)
