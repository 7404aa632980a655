"""Marks: a few bits for each long unit that say where to cut it again, without decoding it."""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Mapping

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.stream.bits import BitReader, BitWriter, Malformed
from mdcvideo.stream.units import BINS, Segment, position_slope

_MARKS = (10, 22, 36, 56)
"""Positions before the segment's cut: each 8 double the slope."""
_SHORTEST = 96
_STEPS_AN_OCTAVE = 6
_HALVING = 8
"""An unmarked unit's length is taken to halve over this many positions."""
_GRID = np.arange(112, -1, -4)

Marks = dict[int, list[float]]
"""By a unit's number, one more than its length at each mark."""


def write_marks(segment: Segment, size: float) -> bytes:
    """The marks of a segment that is cut to `size` bytes."""
    position = segment.curve.position(size)
    table = BitWriter()
    last = 0
    columns = [segment.lengths(min(segment.curve.at(position - mark), size)) for mark in (0, *_MARKS)]
    table.write(round(position), 8)
    for unit, *lengths in zip(segment.units, *columns, strict=True):
        if lengths[0] >= _SHORTEST and not unit.whole:
            logs = [round(_STEPS_AN_OCTAVE * math.log2(length + 1)) for length in lengths[1:]]
            table.write(unit.number - last - 1)
            table.write(logs[0], 6)
            for longer, shorter in itertools.pairwise(logs):
                table.write(longer - shorter, 2)
            last = unit.number
    return bytes(table)


def read_marks(data: bytes) -> tuple[int | None, Marks]:
    """The position of the cut, and the marks; as far as they can be read."""
    table = BitReader(data)
    position = None
    marks = {}
    number = 0
    with contextlib.suppress(Malformed):
        position = min(table.read(8), BINS)
        while True:
            number += table.read() + 1
            logs = [min(table.read(6), 32 * _STEPS_AN_OCTAVE)]
            for _ in _MARKS[1:]:
                logs.append(max(logs[-1] - table.read(2), 0))
            marks[number] = [2 ** (log / _STEPS_AN_OCTAVE) for log in logs]
    return position, marks


def likely_cuts(lengths: Mapping[int, int], position: int, marks: Marks) -> dict[int, Array]:
    """For units of these lengths, by number: the rows of (length, slope) that each most likely has."""
    ends = np.array([*lengths.values()], float)[:, None]
    places = np.array([0, *_MARKS])
    known = (ends + 1) * 2.0 ** (-places / _HALVING)
    for row, number in enumerate(lengths):
        if number in marks:
            known[row, 1:] = marks[number]
    logs = np.log2(np.minimum(known, ends + 1))
    # Straight between the marks, and straight on beyond the last.
    before = np.minimum(np.searchsorted(places, _GRID, "right"), len(_MARKS)) - 1
    shares = (_GRID - places[before]) / np.diff(places)[before]
    cuts = np.empty((len(ends), len(_GRID), 2))
    cuts[..., 0] = np.rint(2 ** (logs[:, before] + shares * np.diff(logs)[:, before]) - 1)
    # A byte or two of a unit cost more to send than they give.
    cuts[:, :-1, 0] *= cuts[:, :-1, 0] > 3
    cuts[..., 1] = position_slope(position - _GRID - 2.0)
    return dict(zip(lengths, cuts, strict=True))
