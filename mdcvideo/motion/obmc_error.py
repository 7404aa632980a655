"""A picture's prediction error under OBMC, updated block by block as the search changes the field."""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.jit.compile import inline, routine
from mdcvideo.jit.vector import Vector, convert, load, store
from mdcvideo.motion.block_matching import Match, coding_cost, predict_cell, sources_for
from mdcvideo.motion.field import CELL, Block, Motion, ends
from mdcvideo.motion.obmc_window import ramp

_WEIGHT_BITS = 6


class ObmcError(NamedTuple):
    errors: Array
    """int16, shaped like `Match.tiles`: the sum over blocks of window times error, in 64ths."""
    windows: Array


@functools.cache
def cell_windows(overlap: int) -> Array:
    """int16 (9, 9, 64): a block's window over one cell, by the cell's `_kind` down and across."""
    before, after = ([ramp(distance + start, overlap) for distance in range(CELL)] for start in (-CELL, 0))
    steps = np.array([before, after, [64] * CELL])
    lines = [rise - fall for rise in steps for fall in (0, steps[0], steps[1])]
    windows = [[np.outer(down, across).ravel() + 32 >> 6 for across in lines] for down in lines]
    return np.array(windows, np.int16)


@inline
def _kind(cell: int, start: int, end: int, length: int) -> int:
    """Which of nine window shapes a cell has along one axis, for a block from `start` to `end`.

    A window does not taper at the picture's edges.
    """
    rise = min(cell - start + 1, 2) if start else 2
    return 3 * rise + (max(cell - end + 2, 0) if end < length else 0)


@inline
def _weighted(match: Match, obmc_error: ObmcError, block: Block, predicted: Vector, y: int, x: int) -> Vector:
    bottom, right = ends(match.tiles, block)
    rows, columns, _ = match.tiles.shape
    down, across = _kind(y, block.y, bottom, rows), _kind(x, block.x, right, columns)
    window = load(obmc_error.windows, (down, across, 0), 64)
    error: Vector = convert(load(match.tiles, (y, x, 0), 64), np.int16) - convert(predicted, np.int16)
    return error * window


@inline
def _reach(match: Match, block: Block) -> tuple[int, int, int, int]:
    """The (top, bottom, left, right) of the cells that a block's window covers."""
    bottom, right = ends(match.tiles, block)
    rows, columns, _ = match.tiles.shape
    return max(block.y - 1, 0), min(bottom + 1, rows), max(block.x - 1, 0), min(right + 1, columns)


@routine
def add_block_error(match: Match, obmc_error: ObmcError, block: Block, motion: Motion, sign: int) -> None:
    """Add a block's windowed error to the errors, or with a `sign` of -1 subtract it."""
    (top, bottom, left, right), sources = _reach(match, block), sources_for(match, motion)
    for y in range(top, bottom):
        for x in range(left, right):
            share = _weighted(match, obmc_error, block, predict_cell(match, sources, y, x), y, x)
            store(obmc_error.errors, (y, x, 0), load(obmc_error.errors, (y, x, 0), 64) + share * sign)


@inline
def _cost(match: Match, error: Vector) -> int:
    return coding_cost(error + (1 << _WEIGHT_BITS - 1) >> _WEIGHT_BITS, match.knee)


@routine
def overlapped_mismatch(match: Match, obmc_error: ObmcError, block: Block, motion: Motion, limit: int) -> int:
    """The coding cost under a block's window if it had `motion`. Its own error must be subtracted first."""
    top, bottom, left, right = _reach(match, block)
    sources = sources_for(match, motion)
    cost = 0
    for y in range(top, bottom):
        for x in range(left, right):
            share = _weighted(match, obmc_error, block, predict_cell(match, sources, y, x), y, x)
            cost += _cost(match, load(obmc_error.errors, (y, x, 0), 64) + share)
        if cost >= limit:
            break
    return cost


@routine
def present_cost(match: Match, obmc_error: ObmcError, block: Block) -> int:
    """The coding cost of the current errors under a block's window."""
    (top, bottom, left, right), cost = _reach(match, block), 0
    for y in range(top, bottom):
        for x in range(left, right):
            cost += _cost(match, load(obmc_error.errors, (y, x, 0), 64))
    return cost
