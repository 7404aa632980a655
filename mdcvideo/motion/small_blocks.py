"""The last pass of motion estimation for a model with 4 x 4 cells: RDO of splitting each 8 x 8 block in four.

A quarter's distortion is the `coding_cost` of its whole 8 x 8 tile. Like the first pass, it ignores the
OBMC overlap.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.jit.compile import inline, kernel, routine
from mdcvideo.jit.vector import Vector, convert, load, store
from mdcvideo.jit.views import local, view
from mdcvideo.motion.block_matching import coding_cost, predict_cell, sources_for
from mdcvideo.motion.coding import BIT, cheapest
from mdcvideo.motion.field import (
    CANDIDATE_ROOM,
    CELL,
    INTRA,
    LOG2_SIZE,
    SMALL_CELL,
    SUPERBLOCK,
    Block,
    Field,
    Motion,
    block_in_superblock,
    candidates,
    canonical_motion,
    fill,
    motion_at,
    motion_in,
    still_field,
)
from mdcvideo.motion.rd_cost import (
    FUTURE_ONLY,
    INTRA_BITS_COST,
    NEVER,
    PAST_ONLY,
    Node,
    Search,
    Trial,
    better,
    exceeds,
)

_QUARTERS = np.kron(np.eye(4).reshape(4, 2, 2), np.ones((SMALL_CELL, SMALL_CELL))).astype(np.int16).ravel()
"""For each quarter of a tile, in raster order: 64 samples that are 1 inside it and 0 outside."""
_SPLIT_BITS = 4
"""The rate of the split flag, and a margin for the neighbours whose candidates a split changes."""
_STEPS = 3


class _Tile(NamedTuple):
    search: Search
    """Its field has 4 x 4 cells, and its match has 8 x 8 tiles."""
    errors: Array
    """The tile's 64 prediction errors, with the motion chosen so far."""


@inline
def _error(search: Search, block: Block, motion: Motion) -> Vector:
    """The prediction error of the whole tile that holds `block`."""
    match, y, x = search.match, block.y >> 1, block.x >> 1
    predicted = predict_cell(match, sources_for(match, motion), y, x)
    return convert(load(match.tiles, (y, x, 0), 64), np.int16) - convert(predicted, np.int16)


@inline
def _with_quarter(tile: _Tile, block: Block, motion: Motion) -> Vector:
    """The tile's errors if its quarter `block` had `motion`."""
    inside = load(view(_QUARTERS), 64 * (2 * (block.y & 1) + (block.x & 1)), 64)
    errors = load(tile.errors, 0, 64)
    changed: Vector = errors + (_error(tile.search, block, motion) - errors) * inside
    return changed


@inline
def _rate_cost(search: Search, node: Node, motion: Motion) -> int:
    if motion.mode == INTRA:
        return INTRA_BITS_COST * search.lagrangian
    return cheapest(motion, node.found, node.candidate_count, search.field.model)[0] * search.lagrangian


@routine
def _attempt(tile: _Tile, node: Node, motion: Motion, best: Trial) -> Trial:
    distortion = coding_cost(_with_quarter(tile, node.block, motion), tile.search.match.knee)
    return better(best, Trial(distortion + _rate_cost(tile.search, node, motion), motion))


@routine
def _descend(tile: _Tile, node: Node, best: Trial, move: tuple[int, int], step: int) -> Trial:
    """Small diamond search around `best`, `step` quarter pixels at a time."""
    ratio = tile.search.field.model.ratio
    for _ in range(_STEPS):
        before, (mode, past_x, past_y, future_x, future_y) = best
        for way in range(4):
            x, y = step * (1, -1, 0, 0)[way], step * (0, 0, 1, -1)[way]
            past = past_x + move[0] * x, past_y + move[0] * y
            future = future_x + move[1] * x, future_y + move[1] * y
            motion = canonical_motion(ratio, mode, past[0], past[1], future[0], future[1])
            best = _attempt(tile, node, motion, best)
        if best.cost == before:
            break
    return best


@routine
def _search_quarter(tile: _Tile, block: Block, whole: Motion) -> int:
    """Choose a quarter's motion, and write it to the field and the errors. Returns its rate cost."""
    field, found = tile.search.field, local(np.int64, CANDIDATE_ROOM)
    node = Node(block, found, candidates(field, block, found))
    best = _attempt(tile, node, whole, Trial(NEVER, whole))
    for n in range(node.candidate_count):
        best = _attempt(tile, node, motion_in(found, n), best)
    # The neighbours outside the tile, which are not candidates if they are coded later.
    row = min(max(block.y + 2 * (block.y & 1) - 1, 0), field.cells.shape[0] - 1)
    column = min(max(block.x + 2 * (block.x & 1) - 1, 0), field.cells.shape[1] - 1)
    for motion in (motion_at(field.cells, row, block.x), motion_at(field.cells, block.y, column)):
        if motion.mode != INTRA:
            best = _attempt(tile, node, motion, best)
    for finer in range(field.model.precision + 1):
        for direction, move in enumerate((PAST_ONLY, FUTURE_ONLY)):
            if best.motion.mode >> direction & 1:
                best = _descend(tile, node, best, move, 4 >> finer)
    store(tile.errors, 0, _with_quarter(tile, block, best.motion))
    fill(field.cells, block, best.motion)
    return _rate_cost(tile.search, node, best.motion)


@routine
def _try_split(search: Search, block: Block) -> None:
    cells, knee = search.field.cells, search.match.knee
    whole, found = motion_at(cells, block.y, block.x), local(np.int64, CANDIDATE_ROOM)
    tile = _Tile(search, local(np.int16, 64))
    store(tile.errors, 0, _error(search, block, whole))
    node = Node(block, found, candidates(search.field, block, found))
    unsplit = coding_cost(load(tile.errors, 0, 64), knee) + _rate_cost(search, node, whole)
    if not exceeds(search, unsplit, search.effort.split // 2):
        return
    rate_costs = _SPLIT_BITS * BIT * search.lagrangian
    for y in range(block.y, min(block.y + 2, cells.shape[0])):
        for x in range(block.x, min(block.x + 2, cells.shape[1])):
            rate_costs += _search_quarter(tile, Block(y, x, 0), whole)
    if coding_cost(load(tile.errors, 0, 64), knee) + rate_costs >= unsplit:
        fill(cells, block, whole)


@kernel
def _split_blocks(search: Search) -> None:
    """Visit the 8 x 8 blocks in coding order, so that each has the candidates it will be coded with."""
    cells = search.field.cells
    rows, columns, _ = search.match.tiles.shape
    for top in range(0, rows, SUPERBLOCK):
        for left in range(0, columns, SUPERBLOCK):
            for order in range(SUPERBLOCK * SUPERBLOCK):
                row, column, _ = block_in_superblock(top, left, order)
                y, x = 2 * row, 2 * column
                if row < rows and column < columns and cells[y, x, LOG2_SIZE] == 1:
                    _try_split(search, Block(y, x, 1))


def with_small_blocks(search: Search, shape: tuple[int, int]) -> Field:
    """A finished search's field on a grid of 4 x 4 cells, with its 8 x 8 blocks split where that pays."""
    coarse, ratio = search.field, CELL // SMALL_CELL
    field = still_field(shape, coarse.directions, coarse.model._replace(cell=SMALL_CELL))
    rows, columns, _ = field.cells.shape
    field.cells[:] = coarse.cells.repeat(ratio, 0).repeat(ratio, 1)[:rows, :columns]
    field.cells[..., LOG2_SIZE] += 1
    _split_blocks(search._replace(field=field))
    return field
