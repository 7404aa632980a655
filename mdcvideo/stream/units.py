"""Units, the pieces that a scheme codes, and segments, the runs of frames that share packets."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mdcvideo.arrays import Array

HEADER_UNIT, MARKS_UNIT, FIRST_UNIT = range(3)
MOTION_PART, PARTS = 0, 4
"""A subband frame's units are its motion and then its texture, from the coarsest."""

VITAL = 2.0**46
"""Slopes from here up rank what a picture cannot do without. They are sent first, and repeated."""

_VITAL_SHARE_OF_KEY = 0.15
_BINS_AN_OCTAVE, _LOWEST_OCTAVE, BINS = 8, -8, 512


class Unit(NamedTuple):
    number: int
    data: bytes
    cuts: Array
    """Rows of (length, slope): the squared error that each byte up to that length removes."""
    carriers: int = 0
    """A bit for each description that carries all that is sent of it. With 0 the packer gives
    it an owner, and the others repeat a prefix."""
    whole: bool = False
    """Whether a prefix is of no use."""

    @classmethod
    def vital(cls, number: int, data: bytes, rank: int = 0, carriers: int = 0) -> Unit:
        """A unit to send whole, before any texture. Of those, a `rank` of 15 is the last to go."""
        return cls(number, data, np.array([[len(data), VITAL * 2 ** (rank / 2)]]), carriers, whole=True)


def with_vital_start(cuts: Array, slope: float) -> Array:
    """Rank above motion, which is of no use without it, the start of a key frame that is cut at `slope`."""
    kept = cuts[max(int((cuts[:, 1] >= slope).sum()) - 1, 0), 0]
    start = np.ceil(min(_VITAL_SHARE_OF_KEY * kept + 8, kept))
    return np.vstack([[start, VITAL * 256], cuts[cuts[:, 0] > start]])


@functools.cache
def _coarse_first(period: int) -> tuple[list[int], list[int]]:
    times = sorted(range(period), key=lambda time: (-(time & -time or period), time))
    return times, np.argsort(times).tolist()


def unit_number(period: int, time: int, part: int, lane: int = 0) -> int:
    """The number of a subband frame's unit, in its segment. Like units are adjacent, so tables are short.

    A scheme with several subband frames at one time keeps them in `lane`s.
    """
    return FIRST_UNIT + (lane * PARTS + part) * period + _coarse_first(period)[1][time % period]


def unit_place(period: int, number: int) -> tuple[int, int]:
    """The time within its segment, and the part, that a number stands for."""
    row, order = divmod(number - FIRST_UNIT, period)
    return _coarse_first(period)[0][order], row % PARTS


def slope_position(slope: float | Array) -> Array:
    """A slope on the axis of a `Curve`, where 0 is the steepest."""
    return np.asarray(BINS - _BINS_AN_OCTAVE * (np.log2(np.maximum(slope, 1e-9)) - _LOWEST_OCTAVE)).clip(
        0, BINS
    )


def position_slope(position: float | Array) -> Array:
    return np.asarray(2.0 ** ((BINS - position) / _BINS_AN_OCTAVE + _LOWEST_OCTAVE))


POSITIONS = np.arange(BINS + 1.0)


@dataclass(frozen=True)
class Curve:
    """For each position on the axis of slopes, the bytes that are steeper."""

    bytes: Array

    @classmethod
    def of(cls, slopes: Array, sizes: Array) -> Curve:
        bins = np.minimum(slope_position(slopes).astype(np.int64), BINS - 1) + 1
        return cls(np.bincount(bins, sizes, BINS + 1).cumsum(dtype=np.float64))

    def __add__(self, other: Curve) -> Curve:
        return Curve(self.bytes + other.bytes)

    def __mul__(self, factor: float) -> Curve:
        return Curve(self.bytes * factor)

    @property
    def total(self) -> float:
        return float(self.bytes[-1])

    def at(self, position: float) -> float:
        return float(np.interp(position, POSITIONS, self.bytes))

    def position(self, size: float) -> float:
        """The first position that gives `size` bytes, or all that there are."""
        size = min(size, self.total)
        after = min(max(int(np.searchsorted(self.bytes, size - 1e-6)), 1), BINS)
        low, high = self.bytes[after - 1 : after + 1]
        return after - 1 + float(min(max((size - low) / max(high - low, 1e-9), 0), 1))


NOTHING = Curve(np.zeros(BINS + 1))


class Segment:
    """A segment's units as one embedded stream: all their pieces, steepest first."""

    def __init__(self, index: int, frames: int, units: list[Unit]) -> None:
        self.index, self.frames = index, frames
        self.units = sorted((unit for unit in units if unit.data), key=lambda unit: unit.number)
        cuts = np.concatenate([np.empty((0, 2)), *(unit.cuts for unit in self.units)])
        owners = np.repeat(np.arange(len(self.units)), [len(unit.cuts) for unit in self.units])
        starts = np.where(np.diff(owners, prepend=-1) > 0, 0, np.roll(cuts[:, 0], 1))
        cuts, owners, starts = (each[cuts[:, 0] != starts] for each in (cuts, owners, starts))
        copies = np.array([unit.carriers.bit_count() or 1 for unit in self.units], np.int64)[owners]
        order = np.argsort(-cuts[:, 1] / copies, kind="stable")
        self._owners, self._copies = owners[order], copies[order]
        self._sizes = (cuts[:, 0] - starts)[order]
        self._slopes = (cuts[:, 1] / copies)[order]
        self._ends = (self._sizes * self._copies).cumsum()
        self.curve = Curve.of(self._slopes, self._sizes * self._copies)

    def _taken(self, size: float) -> Array:
        taken = np.clip(self._sizes - np.ceil((self._ends - size - 1e-6) / self._copies), 0, self._sizes)
        for piece in np.flatnonzero((taken > 0) & (taken < self._sizes)):
            taken[piece] *= not self.units[self._owners[piece]].whole
        return np.asarray(taken)

    def lengths(self, size: float) -> list[int]:
        """How much of each unit lies in the first `size` bytes."""
        return list(np.bincount(self._owners, self._taken(size), len(self.units)).astype(np.int64).tolist())

    def gains(self, start: float, end: float) -> Array:
        """The squared error that each unit removes between two sizes."""
        pieces = (self._taken(end) - self._taken(start)) * np.minimum(self._slopes, VITAL)
        return np.bincount(self._owners, pieces, len(self.units))
