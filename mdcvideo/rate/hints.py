"""Marks: a few bits for each long codestream that say where to cut it again, without decoding it."""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Mapping

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.rate.curve import LAST_INDEX, slope_of_index
from mdcvideo.rate.gop import Gop
from mdcvideo.stream.bits import BitReader, BitWriter, Malformed

_HINT_OFFSETS = (10, 22, 36, 56)
"""Positions before the GOP's cut: each 8 double the slope."""
_SHORTEST = 96
_STEPS_AN_OCTAVE = 6
_HALVING = 8
"""An unmarked codestream's length is taken to halve over this many positions."""
_GRID = np.arange(112, -1, -4)

Hints = dict[int, list[float]]
"""By a codestream's number, one more than its length at each mark."""


def write_hints(gop: Gop, size: float) -> bytes:
    """The marks of a GOP that is cut to `size` bytes."""
    slope_index = gop.curve.slope_index(size)
    table = BitWriter()
    last = 0
    columns = [
        gop.lengths(min(gop.curve.bytes_at(slope_index - offset), size)) for offset in (0, *_HINT_OFFSETS)
    ]
    table.write(round(slope_index), 8)
    for codestream, *lengths in zip(gop.codestreams, *columns, strict=True):
        if lengths[0] >= _SHORTEST and not codestream.whole:
            logs = [round(_STEPS_AN_OCTAVE * math.log2(length + 1)) for length in lengths[1:]]
            table.write(codestream.number - last - 1)
            table.write(logs[0], 6)
            for longer, shorter in itertools.pairwise(logs):
                table.write(longer - shorter, 2)
            last = codestream.number
    return bytes(table)


def read_hints(data: bytes) -> tuple[int | None, Hints]:
    """The position of the cut, and the marks; as far as they can be read."""
    table = BitReader(data)
    slope_index = None
    hints = {}
    number = 0
    with contextlib.suppress(Malformed):
        slope_index = min(table.read(8), LAST_INDEX)
        while True:
            number += table.read() + 1
            logs = [min(table.read(6), 32 * _STEPS_AN_OCTAVE)]
            for _ in _HINT_OFFSETS[1:]:
                logs.append(max(logs[-1] - table.read(2), 0))
            hints[number] = [2 ** (log / _STEPS_AN_OCTAVE) for log in logs]
    return slope_index, hints


def estimated_rd_points(lengths: Mapping[int, int], slope_index: int, hints: Hints) -> dict[int, Array]:
    """For codestreams of these lengths, by number: the rows of (length, slope) that each most likely has."""
    ends = np.array([*lengths.values()], float)[:, None]
    places = np.array([0, *_HINT_OFFSETS])
    known = (ends + 1) * 2.0 ** (-places / _HALVING)
    for row, number in enumerate(lengths):
        if number in hints:
            known[row, 1:] = hints[number]
    logs = np.log2(np.minimum(known, ends + 1))
    # Straight between the marks, and straight on beyond the last.
    before = np.minimum(np.searchsorted(places, _GRID, "right"), len(_HINT_OFFSETS)) - 1
    shares = (_GRID - places[before]) / np.diff(places)[before]
    rd_points = np.empty((len(ends), len(_GRID), 2))
    rd_points[..., 0] = np.rint(2 ** (logs[:, before] + shares * np.diff(logs)[:, before]) - 1)
    # A byte or two of a codestream cost more to send than they give.
    rd_points[:, :-1, 0] *= rd_points[:, :-1, 0] > 3
    rd_points[..., 1] = slope_of_index(slope_index - _GRID - 2.0)
    return dict(zip(lengths, rd_points, strict=True))
