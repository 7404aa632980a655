"""The windows of OBMC.

A block's window is its rectangle smoothed over the overlap, so the windows of any quadtree sum to one.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.jit.compile import inline
from mdcvideo.jit.vector import load, splat, store
from mdcvideo.motion.field import LOG2_SIZE, Field
from mdcvideo.motion.subpel import LANES, STRIDE, Area

WINDOW_BITS = 6
WEIGHT_ROOM, RAMP_ROOM = 2 * STRIDE, 4 * STRIDE
"""Scratch sizes. Each array has a vertical part, then a horizontal one."""


class Component(NamedTuple):
    number: int
    down: int
    """log2 of the subsampling."""
    across: int
    bits: int


@inline
def ramp(distance: int, overlap: int) -> int:
    """A smooth step from 0 to 64, at a pixel `distance` past a block's edge."""
    t = 2 * distance + 1 + overlap
    if t <= 0 or t >= 2 * overlap:
        return int(distance >= 0) << WINDOW_BITS
    return (t * t * (3 * overlap - t) * 16 + overlap**3 // 2) // overlap**3


@inline
def fill_ramps(ramps: Array, overlap: int, component: Component) -> None:
    for distance in range(-STRIDE, STRIDE):
        ramps[STRIDE + distance] = ramp(distance, overlap >> component.down)
        ramps[3 * STRIDE + distance] = ramp(distance, overlap >> component.across)


@inline
def _window(
    ramps: Array, axis: int, span: tuple[int, int, int, int], shift: int, weights: Array
) -> tuple[int, int]:
    """Fill `weights` with a block's window along one axis. Returns its start and length in the plane.

    `span` is the block's start, size and overlap, and the plane's length. The window is clipped so that it
    lies in the plane both as it is and when moved by `shift`.
    """
    start, size, overlap, length = span
    inner_start, inner_end = start > 0, start + size < length
    first = max(start - overlap // 2, 0, -shift)
    count = min(start + size + overlap // 2, length, length - shift) - first
    middle = (2 * axis + 1) * STRIDE + first - start
    for n in range(0, count, LANES):
        rise = load(ramps, middle + n, LANES) if inner_start else splat(np.int16, LANES, 1 << WINDOW_BITS)
        fall = load(ramps, middle + n - size, LANES) if inner_end else splat(np.int16, LANES, 0)
        store(weights, axis * STRIDE + n, rise - fall)
    store(weights, axis * STRIDE + max(count, 0), splat(np.int16, LANES, 0))
    return first, count


class Windows(NamedTuple):
    """Scratch space for the windows of one plane's blocks."""

    ramps: Array
    weights: Array
    """The latest block's window."""
    shape: tuple[int, int]


@inline
def window_area(
    windows: Windows, field: Field, cell: tuple[int, int], part: Component, shift: tuple[int, int]
) -> Area:
    (y, x), overlap, side = cell, field.model.overlap, field.model.cell
    ramps, weights, (height, width) = windows
    size = side << field.cells[y, x, LOG2_SIZE]
    vertical = side * y >> part.down, size >> part.down, overlap >> part.down, height
    horizontal = side * x >> part.across, size >> part.across, overlap >> part.across, width
    top, rows = _window(ramps, 0, vertical, shift[0], weights)
    left, columns = _window(ramps, 1, horizontal, shift[1], weights)
    return Area(top, left, rows, columns)
