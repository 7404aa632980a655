"""Samples between pixels, by an 8-tap filter in integers."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mdcvideo.jit.compile import inline, routine
from mdcvideo.jit.vector import Vector, convert, load, store
from mdcvideo.jit.views import Array, view

LANES = 8
STRIDE = 112
PATCH = STRIDE * 104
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


class Area(NamedTuple):
    top: int
    left: int
    rows: int
    columns: int


@routine
def fetch(plane: Array, area: Area, patch: Array) -> None:
    """Copy an area to an int32 patch. Beyond the plane its edges repeat, so any vector is safe."""
    height, width = plane.shape
    for y in range(area.rows):
        row = min(max(area.top + y, 0), height - 1)
        for x in range(0, area.columns, LANES):
            left = area.left + x
            if 0 <= left <= width - LANES:
                store(patch, y * STRIDE + x, convert(load(plane, (row, left), LANES), np.int32))
            else:
                for lane in range(LANES):
                    patch[y * STRIDE + x + lane] = plane[row, min(max(left + lane, 0), width - 1)]


@inline
def _filtered(patch: Array, at: int, step: int, taps: tuple[int, ...]) -> Vector:
    total: Vector = load(patch, at, LANES) * taps[0] + (1 << TAP_BITS - 1)
    for tap in range(1, 8):
        total += load(patch, at + tap * step, LANES) * taps[tap]
    return total >> TAP_BITS


@routine
def _filter(patch: Array, rows: int, columns: int, step: int, eighths: int) -> None:
    table, n = view(TAPS), 8 * eighths
    taps = (
        table[n],
        table[n + 1],
        table[n + 2],
        table[n + 3],
        table[n + 4],
        table[n + 5],
        table[n + 6],
        table[n + 7],
    )
    for y in range(rows):
        for at in range(y * STRIDE, y * STRIDE + columns, LANES):
            store(patch, at, _filtered(patch, at, step, taps))


@inline
def sample(plane: Array, area: Area, down: int, across: int, patch: Array) -> None:
    """Fill a patch with an area of the plane, moved by eighths of a pixel."""
    tall, wide = int(down & 7 != 0), int(across & 7 != 0)
    top, left = area.top + (down >> 3) - 3 * tall, area.left + (across >> 3) - 3 * wide
    fetch(plane, Area(top, left, area.rows + 7 * tall, area.columns + 7 * wide), patch)
    if wide:
        _filter(patch, area.rows + 7 * tall, area.columns, 1, across & 7)
    if tall:
        _filter(patch, area.rows, area.columns, STRIDE, down & 7)
