"""The first search: the quadtree, modes and vectors of least distortion plus rate, without overlap."""

from __future__ import annotations

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.jit.compile import inline, kernel, routine
from mdcvideo.jit.views import local
from mdcvideo.motion.field import (
    BOTH,
    CANDIDATE_ROOM,
    FUTURE,
    MAX_CANDIDATES,
    NUMBERS,
    PAST,
    RANKS,
    ROOT,
    TOP_RANK,
    Block,
    Motion,
    block_in_root,
    candidates,
    fill,
    listed,
    moving,
    put,
)
from mdcvideo.motion.matching import flat
from mdcvideo.motion.trials import (
    ALONE,
    FUTURE_ONLY,
    INTRA_BITS_COST,
    MIRRORED,
    NEVER,
    PAST_ONLY,
    SAD,
    Node,
    Search,
    Trial,
    attempt,
    better,
    descend,
    exceeds,
    split_price,
)

_HINT_ROOM, _WHOLE_ROOM = 2 * (RANKS + 1) * NUMBERS, RANKS * NUMBERS
_STARTS = MAX_CANDIDATES + 3
"""The candidates, and three hints."""


@inline
def _rough(rough: Array, block: Block, side: int) -> Motion:
    layer = min(max(block.rank, 1), rough.shape[1] - 1)
    row, column = block.y >> layer, block.x >> layer
    x = 4 * rough[side - 1, layer, row, column, 0] << layer
    y = 4 * rough[side - 1, layer, row, column, 1] << layer
    return moving(side, x, y, x, y)


@routine
def _search_side(search: Search, node: Node, side: int, hints: tuple[Motion, Motion, Motion]) -> Trial:
    """The best motion from one reference, starting from the candidates and the hints."""
    move = PAST_ONLY if side == PAST else FUTURE_ONLY
    finest = 4 >> search.field.model.precision
    best = Trial(NEVER, hints[0])
    tried = local(np.int64, _STARTS)
    count = 0
    for n in range(node.listed + 3):
        hint = listed(node.found, n) if n < node.listed else hints[n - node.listed]
        start = moving(side, hint.past_x, hint.past_y, hint.future_x, hint.future_y)
        tried[count] = (start.past_x << 16) + start.past_y
        fresh = True
        for earlier in range(count):
            fresh = fresh and tried[earlier] != tried[count]
        if fresh:
            best = attempt(search, node, start, SAD, best)
            count += 1
    step = max(finest, 2)
    while step >= finest:
        best = descend(search, node, best, move, step, SAD)
        step >>= 1
    return attempt(search, node, best.motion, ALONE, Trial(NEVER, best.motion))


@inline
def _search_both(search: Search, node: Node, past: Motion, future: Motion, best: Trial) -> Trial:
    for n in range(3):
        one, other = future if n == 2 else past, past if n == 1 else future
        best = attempt(
            search, node, moving(BOTH, one.past_x, one.past_y, other.future_x, other.future_y), ALONE, best
        )
    for move in (MIRRORED, PAST_ONLY, FUTURE_ONLY):
        if search.effort.joint:
            best = descend(search, node, best, move, 4 >> search.field.model.precision, ALONE)
    return best


@routine
def _search_block(search: Search, rough: Array, block: Block, hints: Array) -> tuple[Trial, bool]:
    """The best motion for a whole block, and whether to try it split.

    `hints` holds the best one-sided motions at each rank.
    """
    found = local(np.int64, CANDIDATE_ROOM)
    node = Node(block, found, candidates(search.field, block, found))
    past, future = listed(hints, 2 * block.rank + 2), listed(hints, 2 * block.rank + 3)
    best = paired = Trial(NEVER, past)
    for index in range(node.listed):
        best = attempt(search, node, listed(found, index), ALONE, best)
        paired = best if best.motion.mode == BOTH else paired
    copied = best.cost
    if exceeds(search, best.cost, search.effort.settle):
        trial = _search_side(search, node, PAST, (_rough(rough, block, PAST), past, future))
        best, past = better(best, trial), trial.motion
        if search.field.sides == BOTH:
            trial = _search_side(search, node, FUTURE, (_rough(rough, block, FUTURE), future, past))
            best, future = better(best, trial), trial.motion
            best = better(best, _search_both(search, node, past, future, paired))
        if best.cost > 2 * INTRA_BITS_COST * search.price:
            best = attempt(search, node, flat(search.match, block), ALONE, best)
    put(hints, 2 * block.rank, past)
    put(hints, 2 * block.rank + 1, future)
    promising = block.rank > search.effort.last_split or best.cost < copied
    return best, promising and exceeds(search, best.cost, search.effort.split)


@inline
def _search_root(search: Search, rough: Array, firsts: Array, root_y: int, root_x: int) -> None:
    """Depth first, in coding order, so that each block sees its true candidates."""
    cells = search.field.cells
    smallest = max(search.field.model.smallest_rank, search.effort.smallest_rank)
    hints, wholes = local(np.int64, _HINT_ROOM), local(np.int64, _WHOLE_ROOM)
    whole_costs, split_costs = local(np.int64, RANKS), local(np.int64, RANKS)
    for side in range(2):
        put(hints, 2 * RANKS + side, Motion(PAST, 0, 0, 0, 0))
    order, rank = 0, TOP_RANK
    while order < ROOT * ROOT:
        y, x, _ = block_in_root(root_y, root_x, order)
        cost = 0
        if y < cells.shape[0] and x < cells.shape[1]:
            (cost, motion), promising = _search_block(search, rough, Block(y, x, rank), hints)
            put(firsts, (rank * cells.shape[0] + y) * cells.shape[1] + x, motion)
            if rank > smallest and promising:
                put(wholes, rank, motion)
                whole_costs[rank] = cost
                split_costs[rank] = split_price(search, rank)
                rank -= 1
                continue
            fill(cells, Block(y, x, rank), motion)
        order += 1 << 2 * rank
        while rank < TOP_RANK:
            split_costs[rank + 1] += cost
            lost = split_costs[rank + 1] >= whole_costs[rank + 1]
            size = 4 << 2 * rank
            if not lost and order % size:
                break
            rank, order = rank + 1, -(-order // size) * size
            cost = min(split_costs[rank], whole_costs[rank])
            if lost:
                y, x, _ = block_in_root(root_y, root_x, order - size)
                fill(cells, Block(y, x, rank), listed(wholes, rank))


@kernel
def search_tree(search: Search, rough: Array, firsts: Array) -> None:
    """Fill the field, and note in `firsts` (rank, row, column, 5) the best motion of each block tried."""
    for root_y in range(0, search.field.cells.shape[0], ROOT):
        for root_x in range(0, search.field.cells.shape[1], ROOT):
            _search_root(search, rough, firsts, root_y, root_x)
