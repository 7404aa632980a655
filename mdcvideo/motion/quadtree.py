"""The first pass of motion estimation: rate-distortion optimisation (RDO) of the quadtree, modes and vectors.

It ignores the OBMC overlap, which `refinement.py` takes into account afterwards.
"""

from __future__ import annotations

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.jit.compile import inline, kernel, routine
from mdcvideo.jit.views import local
from mdcvideo.motion.block_matching import flat
from mdcvideo.motion.field import (
    BLOCK_SIZES,
    BOTH,
    CANDIDATE_ROOM,
    FUTURE,
    MAX_CANDIDATES,
    MAX_LOG2_SIZE,
    NUMBERS,
    PAST,
    SUPERBLOCK,
    Block,
    Motion,
    block_in_superblock,
    candidates,
    canonical_motion,
    fill,
    motion_in,
    put,
)
from mdcvideo.motion.rd_cost import (
    FUTURE_ONLY,
    INTRA_BITS_COST,
    NEVER,
    PAST_ONLY,
    SAD,
    TRANSFORMED,
    Node,
    Search,
    Trial,
    attempt,
    better,
    descend,
    exceeds,
    split_cost,
)

_HINT_ROOM, _WHOLE_ROOM = 2 * (BLOCK_SIZES + 1) * NUMBERS, BLOCK_SIZES * NUMBERS
_STARTS = MAX_CANDIDATES + 3
"""The most starting points for a search: the candidates, and three hints."""


@inline
def _coarse_motion(coarse_vectors: Array, block: Block, direction: int, ratio: int) -> Motion:
    layer = min(max(block.log2_size, 1), coarse_vectors.shape[1] - 1)
    row, column = block.y >> layer, block.x >> layer
    x = 4 * coarse_vectors[direction - 1, layer, row, column, 0] << layer
    y = 4 * coarse_vectors[direction - 1, layer, row, column, 1] << layer
    return canonical_motion(ratio, direction, x, y, x, y)


@routine
def _search_direction(
    search: Search, node: Node, direction: int, hints: tuple[Motion, Motion, Motion]
) -> Trial:
    """The best motion from one reference, starting from the candidates and the hints."""
    move = PAST_ONLY if direction == PAST else FUTURE_ONLY
    finest, ratio = 4 >> search.field.model.precision, search.field.model.ratio
    best = Trial(NEVER, hints[0])
    tried = local(np.int64, _STARTS)
    count = 0
    for n in range(node.candidate_count + 3):
        hint = motion_in(node.found, n) if n < node.candidate_count else hints[n - node.candidate_count]
        start = canonical_motion(ratio, direction, hint.past_x, hint.past_y, hint.future_x, hint.future_y)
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
    return attempt(search, node, best.motion, TRANSFORMED, Trial(NEVER, best.motion))


@inline
def _search_both(search: Search, node: Node, past: Motion, future: Motion, best: Trial) -> Trial:
    """Try bidirectional motions made from the best `past` and `future` one-sided motions."""
    ratio = search.field.model.ratio
    for n in range(3):
        one, other = future if n == 2 else past, past if n == 1 else future
        motion = canonical_motion(ratio, BOTH, one.past_x, one.past_y, other.future_x, other.future_y)
        best = attempt(search, node, motion, TRANSFORMED, best)
    for move in ((1, ratio), PAST_ONLY, FUTURE_ONLY):
        if search.effort.joint:
            best = descend(search, node, best, move, 4 >> search.field.model.precision, TRANSFORMED)
    return best


@routine
def _search_block(search: Search, coarse_vectors: Array, block: Block, hints: Array) -> tuple[Trial, bool]:
    """The best motion for an unsplit block, and whether splitting it is worth trying.

    `hints` holds the latest best past and future motion for each block size. The block reads its parent's,
    and writes its own.
    """
    found = local(np.int64, CANDIDATE_ROOM)
    node = Node(block, found, candidates(search.field, block, found))
    past, future = motion_in(hints, 2 * block.log2_size + 2), motion_in(hints, 2 * block.log2_size + 3)
    best = paired = Trial(NEVER, past)
    for index in range(node.candidate_count):
        best = attempt(search, node, motion_in(found, index), TRANSFORMED, best)
        paired = best if best.motion.mode == BOTH else paired
    copied = best.cost
    if exceeds(search, best.cost, search.effort.early_exit):
        coarse = _coarse_motion(coarse_vectors, block, PAST, search.field.model.ratio)
        trial = _search_direction(search, node, PAST, (coarse, past, future))
        best, past = better(best, trial), trial.motion
        if search.field.directions == BOTH:
            coarse = _coarse_motion(coarse_vectors, block, FUTURE, search.field.model.ratio)
            trial = _search_direction(search, node, FUTURE, (coarse, future, past))
            best, future = better(best, trial), trial.motion
            best = better(best, _search_both(search, node, past, future, paired))
        if best.cost > 2 * INTRA_BITS_COST * search.lagrangian:
            best = attempt(search, node, flat(search.match, block), TRANSFORMED, best)
    put(hints, 2 * block.log2_size, past)
    put(hints, 2 * block.log2_size + 1, future)
    promising = block.log2_size > search.effort.last_split or best.cost < copied
    return best, promising and exceeds(search, best.cost, search.effort.split)


@inline
def _search_superblock(
    search: Search, coarse_vectors: Array, first_pass_motions: Array, top_cell: int, left_cell: int
) -> None:
    """Search depth first, in coding order, so that each block has the candidates it will be coded with."""
    cells = search.field.cells
    smallest = max(search.field.model.min_log2_size, search.effort.min_log2_size)
    hints, wholes = local(np.int64, _HINT_ROOM), local(np.int64, _WHOLE_ROOM)
    whole_costs, split_costs = local(np.int64, BLOCK_SIZES), local(np.int64, BLOCK_SIZES)
    for direction in range(2):
        put(hints, 2 * BLOCK_SIZES + direction, Motion(PAST, 0, 0, 0, 0))
    order, log2_size = 0, MAX_LOG2_SIZE
    while order < SUPERBLOCK * SUPERBLOCK:
        y, x, _ = block_in_superblock(top_cell, left_cell, order)
        cost = 0
        if y < cells.shape[0] and x < cells.shape[1]:
            (cost, motion), promising = _search_block(search, coarse_vectors, Block(y, x, log2_size), hints)
            put(first_pass_motions, (log2_size * cells.shape[0] + y) * cells.shape[1] + x, motion)
            if log2_size > smallest and promising:
                put(wholes, log2_size, motion)
                whole_costs[log2_size] = cost
                split_costs[log2_size] = split_cost(search, log2_size)
                log2_size -= 1
                continue
            fill(cells, Block(y, x, log2_size), motion)
        order += 1 << 2 * log2_size
        while log2_size < MAX_LOG2_SIZE:
            split_costs[log2_size + 1] += cost
            lost = split_costs[log2_size + 1] >= whole_costs[log2_size + 1]
            size = 4 << 2 * log2_size
            if not lost and order % size:
                break
            log2_size, order = log2_size + 1, -(-order // size) * size
            cost = min(split_costs[log2_size], whole_costs[log2_size])
            if lost:
                y, x, _ = block_in_superblock(top_cell, left_cell, order - size)
                fill(cells, Block(y, x, log2_size), motion_in(wholes, log2_size))


@kernel
def search_tree(
    search: Search, coarse_vectors: Array, first_pass_motions: Array, top: int, bottom: int
) -> None:
    """Fill the field from cell row `top` to `bottom`, and record the best motion of each block tried.

    `first_pass_motions` is (log2_size, row, column, 5).
    """
    for top_cell in range(top, bottom, SUPERBLOCK):
        for left_cell in range(0, search.field.cells.shape[1], SUPERBLOCK):
            _search_superblock(search, coarse_vectors, first_pass_motions, top_cell, left_cell)
