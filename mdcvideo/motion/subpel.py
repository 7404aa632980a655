"""Sub-pixel interpolation to eighths of a pixel, with separable 8-tap and 4-tap integer filters."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.jit.compile import inline, routine
from mdcvideo.jit.vector import Vector, halves, interleave, join, load, multiply_pairs, narrow, splat, store
from mdcvideo.jit.views import view

LANES = 16
STRIDE = 112
PATCH = STRIDE * 88
"""A patch holds the largest block with its overlap, and the filter's reach."""
TAP_BITS = 7

# A windowed sinc for each eighth of a pixel, over the samples from 3 before to 4 after.
TAPS = np.array(
    [
        [0, 0, 0, 128, 0, 0, 0, 0],
        [-1, 4, -12, 125, 16, -6, 2, 0],
        [-2, 7, -19, 114, 36, -12, 5, -1],
        [-2, 8, -22, 98, 58, -17, 7, -2],
        [-2, 8, -21, 79, 79, -21, 8, -2],
        [-2, 7, -17, 58, 98, -22, 8, -2],
        [-1, 5, -12, 36, 114, -19, 7, -2],
        [0, 2, -6, 16, 125, -12, 4, -1],
    ],
    np.int32,
)
# The same over the samples from 1 before to 2 after, for chroma and for the update.
SHORT_TAPS = np.array(
    [
        [0, 128, 0, 0],
        [-7, 123, 13, -1],
        [-11, 113, 30, -4],
        [-12, 95, 52, -7],
        [-10, 74, 74, -10],
        [-7, 52, 95, -12],
        [-4, 30, 113, -11],
        [-1, 13, 123, -7],
    ],
    np.int32,
)


def _paired(taps: Array) -> Array:
    """int16 (eighths, pairs, LANES): each two adjacent taps, repeated to fill a vector."""
    return np.tile(taps.reshape(8, -1, 2), LANES // 2).astype(np.int16)


_PAIRS, _SHORT_PAIRS = _paired(TAPS), _paired(SHORT_TAPS)


class Area(NamedTuple):
    top: int
    left: int
    rows: int
    columns: int


@routine
def _fetch(plane: Array, area: Area, patch: Array) -> None:
    """Copy an area to an int16 patch. Beyond the plane its edges repeat, so any vector is safe."""
    height, width = plane.shape
    start, end = min(max(-area.left, 0), area.columns), min(max(width - area.left, 0), area.columns)
    for y in range(area.rows):
        row, at = min(max(area.top + y, 0), height - 1) * width, y * STRIDE
        for x in range(0, start, LANES):
            store(patch, at + x, splat(np.int16, LANES, plane[row]))
        x = start
        while x < end and row + area.left + x + LANES <= height * width:
            store(patch, at + x, load(plane, row + area.left + x, LANES))
            x += LANES
        while x < end:
            patch[at + x] = plane[row + area.left + x]
            x += 1
        for x in range(end, area.columns, LANES):
            store(patch, at + x, splat(np.int16, LANES, plane[row + width - 1]))


@inline
def _two_taps(source: Array, at: int, step: int, taps: Vector) -> Vector:
    low, high = halves(interleave(load(source, at, LANES), load(source, at + step, LANES)))
    return join(multiply_pairs(low, taps), multiply_pairs(high, taps))


@routine
def _filter(
    source: Array, walk: tuple[int, int, int], size: tuple[int, int], eighths: int, short: bool, patch: Array
) -> None:
    """Filter into the patch, which may be the source. `walk` is the start, the stride and the taps' step."""
    (start, stride, step), (rows, columns) = walk, size
    table, pairs = (view(_SHORT_PAIRS), 2) if short else (view(_PAIRS), 4)
    first, second = load(table, (eighths, 0, 0), LANES), load(table, (eighths, 1, 0), LANES)
    third, fourth = load(table, (eighths, pairs - 2, 0), LANES), load(table, (eighths, pairs - 1, 0), LANES)
    for x in range(0, columns, LANES):
        for y in range(rows):
            at = start + y * stride + x
            summed = _two_taps(source, at, step, first) + _two_taps(source, at + 2 * step, step, second)
            if not short:
                summed += _two_taps(source, at + 4 * step, step, third)
                summed += _two_taps(source, at + 6 * step, step, fourth)
            store(patch, y * STRIDE + x, narrow(summed + (1 << TAP_BITS - 1) >> TAP_BITS))


@inline
def sample(plane: Array, area: Area, down: int, across: int, short: bool, patch: Array) -> None:
    """Fill an int16 patch with an area of the plane, moved by eighths of a pixel."""
    before, reach = (1, 3) if short else (3, 7)
    tall, wide = int(down & 7 != 0), int(across & 7 != 0)
    top, rows = area.top + (down >> 3) - before * tall, area.rows + reach * tall
    left, columns = area.left + (across >> 3) - before * wide, area.columns + reach * wide
    height, width = plane.shape
    # A vector may run over the end of a row, so the last row is left to `_fetch`.
    inside = top >= 0 and top + rows < height and 0 <= left <= width - max(columns, LANES)
    start = top * width + left
    if not inside:
        _fetch(plane, Area(top, left, rows, columns), patch)
        if wide:
            _filter(patch, (0, STRIDE, 1), (rows, area.columns), across & 7, short, patch)
    elif wide:
        _filter(plane, (start, width, 1), (rows, area.columns), across & 7, short, patch)
    elif tall:
        _filter(plane, (start, width, width), (area.rows, columns), down & 7, short, patch)
        return
    else:
        for y in range(rows):
            for x in range(0, columns, LANES):
                store(patch, y * STRIDE + x, load(plane, start + y * width + x, LANES))
    if tall:
        _filter(patch, (0, STRIDE, STRIDE), (area.rows, area.columns), down & 7, short, patch)
