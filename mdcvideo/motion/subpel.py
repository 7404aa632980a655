"""Sub-pixel interpolation to eighths of a pixel, with separable 8-tap and 4-tap integer filters."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.jit.compile import inline, routine
from mdcvideo.jit.vector import Vector, convert, load, store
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


class Area(NamedTuple):
    top: int
    left: int
    rows: int
    columns: int


@routine
def fetch(plane: Array, area: Area, patch: Array) -> None:
    """Copy an area to an int32 patch. Beyond the plane its edges repeat, so any vector is safe."""
    height, width = plane.shape
    for x in range(0, area.columns, LANES):
        left = area.left + x
        if 0 <= left <= width - LANES:
            for y in range(area.rows):
                row = min(max(area.top + y, 0), height - 1)
                store(patch, y * STRIDE + x, convert(load(plane, (row, left), LANES), np.int32))
            continue
        for lane in range(min(LANES, area.columns - x)):
            column = min(max(left + lane, 0), width - 1)
            for y in range(area.rows):
                patch[y * STRIDE + x + lane] = plane[min(max(area.top + y, 0), height - 1), column]


@inline
def _filtered(patch: Array, at: int, step: int, taps: tuple[int, ...]) -> Vector:
    total: Vector = load(patch, at, LANES) * taps[0] + (1 << TAP_BITS - 1)
    for tap in range(1, len(taps)):
        total += load(patch, at + tap * step, LANES) * taps[tap]
    return total >> TAP_BITS


@inline
def _filter_by(patch: Array, rows: int, columns: int, step: int, taps: tuple[int, ...]) -> None:
    for x in range(0, columns, LANES):
        for at in range(x, rows * STRIDE, STRIDE):
            store(patch, at, _filtered(patch, at, step, taps))


@routine
def _filter(patch: Array, rows: int, columns: int, step: int, eighths: int, short: bool) -> None:
    if short:
        table, n = view(SHORT_TAPS), 4 * eighths
        _filter_by(patch, rows, columns, step, (table[n], table[n + 1], table[n + 2], table[n + 3]))
    else:
        table, n = view(TAPS), 8 * eighths
        first = (table[n], table[n + 1], table[n + 2], table[n + 3])
        second = (table[n + 4], table[n + 5], table[n + 6], table[n + 7])
        _filter_by(patch, rows, columns, step, first + second)


@inline
def sample(plane: Array, area: Area, down: int, across: int, short: bool, patch: Array) -> None:
    """Fill a patch with an area of the plane, moved by eighths of a pixel."""
    before, reach = (1, 3) if short else (3, 7)
    tall, wide = int(down & 7 != 0), int(across & 7 != 0)
    top = area.top + (down >> 3) - before * tall
    left = area.left + (across >> 3) - before * wide
    fetch(plane, Area(top, left, area.rows + reach * tall, area.columns + reach * wide), patch)
    if wide:
        _filter(patch, area.rows + reach * tall, area.columns, 1, across & 7, short)
    if tall:
        _filter(patch, area.rows, area.columns, STRIDE, down & 7, short)
