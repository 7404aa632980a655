"""A picture's error under overlapped compensation, kept up to date as the search changes blocks."""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.jit.compile import inline, routine
from mdcvideo.jit.vector import Vector, convert, load, store
from mdcvideo.motion.block_matching import Match, coding_cost, predict_cell, sources_for
from mdcvideo.motion.field import CELL, Block, Motion, ends
from mdcvideo.motion.obmc import ramp

_WEIGHT_BITS = 6


class ObmcError(NamedTuple):
    errors: Array
    """int16 like the match's tiles: the sum over blocks of window times error, in 64ths."""
    windows: Array


@functools.cache
def cell_windows(overlap: int) -> Array:
    """int16 (9, 9, 64): a block's window over one cell, by the cell's `_kind` down and across."""
    before, after = ([ramp(distance + start, overlap) for distance in range(CELL)] for start in (-CELL, 0))
    steps = np.array([before, after, [64] * CELL])
    lines = [rise - fall for rise in steps for fall in (0, steps[0], steps[1])]
    return np.array(
        [[np.outer(down, across).ravel() + 32 >> 6 for across in lines] for down in lines], np.int16
    )


@inline
def _kind(cell: int, start: int, end: int, length: int) -> int:
    """Where a cell lies against a block's two edges. The picture's own edges do not fade."""
    rise = min(cell - start + 1, 2) if start else 2
    return 3 * rise + (max(cell - end + 2, 0) if end < length else 0)


@inline
def _weighted(match: Match, obmc_error: ObmcError, block: Block, predicted: Vector, y: int, x: int) -> Vector:
    bottom, right = ends(match.tiles, block)
    rows, columns, _ = match.tiles.shape
    window = load(
        obmc_error.windows, (_kind(y, block.y, bottom, rows), _kind(x, block.x, right, columns), 0), 64
    )
    error: Vector = convert(load(match.tiles, (y, x, 0), 64), np.int16) - convert(predicted, np.int16)
    return error * window


@inline
def _reach(match: Match, block: Block) -> tuple[int, int, int, int]:
    bottom, right = ends(match.tiles, block)
    rows, columns, _ = match.tiles.shape
    return max(block.y - 1, 0), min(bottom + 1, rows), max(block.x - 1, 0), min(right + 1, columns)


@routine
def add_block_error(match: Match, obmc_error: ObmcError, block: Block, motion: Motion, sign: int) -> None:
    """Add a block's share to the errors, or with a `sign` of -1 take it out."""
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
    """The coding cost under a block's window, were its missing share to have this motion."""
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
    """The coding cost under a block's window, as the errors stand."""
    (top, bottom, left, right), cost = _reach(match, block), 0
    for y in range(top, bottom):
        for x in range(left, right):
            cost += _cost(match, load(obmc_error.errors, (y, x, 0), 64))
    return cost
