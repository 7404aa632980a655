"""R-D hints: a few R-D points of each long codestream, so that it can be cut again without decoding it."""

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
"""Lengths are recorded this many slope indices before the GOP's cut. The slope doubles with every 8."""
_MIN_HINTED_LENGTH = 96
_STEPS_PER_OCTAVE = 6
"""The resolution of the recorded lengths, which are logarithmic."""
_HALVING = 8
"""The length of a codestream without hints is taken to halve over this many slope indices."""
_GRID = np.arange(112, -1, -4)
"""The offsets before the cut at which R-D points are estimated."""

Hints = dict[int, list[float]]
"""By a codestream's number: its length plus one, at each of `_HINT_OFFSETS`."""


def write_hints(gop: Gop, size: float) -> bytes:
    """The hints codestream of a GOP that is cut to `size` bytes."""
    slope_index = gop.curve.slope_index(size)
    table = BitWriter()
    last = 0
    sizes = (min(gop.curve.bytes_at(slope_index - offset), size) for offset in (0, *_HINT_OFFSETS))
    table.write(round(slope_index), 8)
    for codestream, *lengths in zip(gop.codestreams, *map(gop.lengths, sizes), strict=True):
        if lengths[0] >= _MIN_HINTED_LENGTH and not codestream.whole:
            logs = [round(_STEPS_PER_OCTAVE * math.log2(length + 1)) for length in lengths[1:]]
            table.write(codestream.number - last - 1)
            table.write(logs[0], 6)
            for longer, shorter in itertools.pairwise(logs):
                table.write(longer - shorter, 2)
            last = codestream.number
    return bytes(table)


def read_hints(data: bytes) -> tuple[int | None, Hints]:
    """The slope index of the cut (None if absent) and the hints, as far as the data goes."""
    table = BitReader(data)
    slope_index = None
    hints = {}
    number = 0
    with contextlib.suppress(Malformed):
        slope_index = min(table.read(8), LAST_INDEX)
        while True:
            number += table.read() + 1
            logs = [min(table.read(6), 32 * _STEPS_PER_OCTAVE)]
            for _ in _HINT_OFFSETS[1:]:
                logs.append(max(logs[-1] - table.read(2), 0))
            hints[number] = [2 ** (log / _STEPS_PER_OCTAVE) for log in logs]
    return slope_index, hints


def estimated_rd_points(lengths: Mapping[int, int], slope_index: int, hints: Hints) -> dict[int, Array]:
    """Estimate rows of (length, slope) for codestreams of these `lengths`, that were cut at `slope_index`."""
    ends = np.array([*lengths.values()], float)[:, None]
    offsets = np.array([0, *_HINT_OFFSETS])
    known = (ends + 1) * 2.0 ** (-offsets / _HALVING)
    for row, number in enumerate(lengths):
        if number in hints:
            known[row, 1:] = hints[number]
    logs = np.log2(np.minimum(known, ends + 1))
    # Interpolate the log lengths linearly between the hints, and extrapolate beyond the last.
    before = np.minimum(np.searchsorted(offsets, _GRID, "right"), len(_HINT_OFFSETS)) - 1
    shares = (_GRID - offsets[before]) / np.diff(offsets)[before]
    rd_points = np.empty((len(ends), len(_GRID), 2))
    rd_points[..., 0] = np.rint(2 ** (logs[:, before] + shares * np.diff(logs)[:, before]) - 1)
    # Drop prefixes of up to three bytes: their entry in the chunk table costs more than they gain.
    rd_points[:, :-1, 0] *= rd_points[:, :-1, 0] > 3
    rd_points[..., 1] = slope_of_index(slope_index - _GRID - 2.0)
    return dict(zip(lengths, rd_points, strict=True))
