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
    same,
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


@inline
def _merges(search: Search, node: Node) -> int:
    return min(node.candidate_count, search.effort.merges)


@routine
def _search_direction(
    search: Search, node: Node, direction: int, hints: tuple[Motion, Motion, Motion]
) -> Motion:
    """The motion of least SAD from one reference, starting from the candidates and the hints."""
    move = PAST_ONLY if direction == PAST else FUTURE_ONLY
    finest, ratio = 4 >> search.field.model.precision, search.field.model.ratio
    best = Trial(NEVER, hints[0])
    tried = local(np.int64, _STARTS)
    count, merges = 0, _merges(search, node)
    for n in range(merges + 3):
        hint = motion_in(node.found, n) if n < merges else hints[n - merges]
        start = canonical_motion(ratio, direction, hint.past_x, hint.past_y, hint.future_x, hint.future_y)
        tried[count] = (start.past_x << 16) + start.past_y
        fresh = True
        for earlier in range(count):
            fresh = fresh and tried[earlier] != tried[count]
        if fresh:
            best = attempt(search, node, start, SAD, best)
            count += 1
    near = node.block.log2_size < search.effort.half_pixel_from and not same(best.motion, hints[0])
    step = finest if near else max(finest, 2)
    while step >= finest:
        best = descend(search, node, best, move, step, SAD)
        step >>= 1
    return best.motion


@inline
def _attempt_new(search: Search, node: Node, motion: Motion, best: Trial) -> Trial:
    """Like `attempt`, but it skips a motion that has been tried as a candidate."""
    for index in range(_merges(search, node)):
        if same(motion, motion_in(node.found, index)):
            return best
    return attempt(search, node, motion, TRANSFORMED, best)


@inline
def _search_both(search: Search, node: Node, past: Motion, future: Motion, best: Trial) -> Trial:
    """Try bidirectional motions made from the best `past` and `future` one-sided motions."""
    ratio = search.field.model.ratio
    last = Motion(PAST, 0, 0, 0, 0)
    for n in range(3 if node.block.log2_size >= search.effort.mirrored_from else 1):
        one, other = future if n == 2 else past, past if n == 1 else future
        motion = canonical_motion(ratio, BOTH, one.past_x, one.past_y, other.future_x, other.future_y)
        if not same(motion, last):
            best, last = _attempt_new(search, node, motion, best), motion
    for move in ((1, ratio), PAST_ONLY, FUTURE_ONLY):
        if search.effort.joint:
            best = descend(search, node, best, move, 4 >> search.field.model.precision, TRANSFORMED)
    return best


@routine
def _search_block(
    search: Search, coarse_vectors: Array, block: Block, hints: Array, parent_mode: int
) -> tuple[Trial, bool]:
    """The best motion for an unsplit block, and whether splitting it is worth trying.

    `hints` holds the latest best past and future motion for each block size. The block reads its parent's,
    and writes its own.
    """
    found = local(np.int64, CANDIDATE_ROOM)
    node = Node(block, found, candidates(search.field, block, found))
    past, future = motion_in(hints, 2 * block.log2_size + 2), motion_in(hints, 2 * block.log2_size + 3)
    best = paired = Trial(NEVER, past)
    for index in range(_merges(search, node)):
        best = attempt(search, node, motion_in(found, index), TRANSFORMED, best)
        paired = best if best.motion.mode == BOTH else paired
    copied = best.cost
    if exceeds(search, best.cost, search.effort.early_exit):
        ratio, directions = search.field.model.ratio, search.field.directions
        if block.log2_size < search.effort.any_reference_from and best.motion.mode:
            directions &= best.motion.mode | parent_mode
        if directions & PAST:
            coarse = _coarse_motion(coarse_vectors, block, PAST, ratio)
            past = _search_direction(search, node, PAST, (coarse, past, future))
            best = _attempt_new(search, node, past, best)
        if directions & FUTURE:
            coarse = _coarse_motion(coarse_vectors, block, FUTURE, ratio)
            future = _search_direction(search, node, FUTURE, (coarse, future, past))
            best = _attempt_new(search, node, future, best)
        if directions == BOTH:
            # A joint search descends from the best bidirectional motion, even if another is better.
            start = paired if search.effort.joint else best
            best = better(best, _search_both(search, node, past, future, start))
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
            parent_mode = motion_in(wholes, log2_size + 1).mode if log2_size < MAX_LOG2_SIZE else BOTH
            block = Block(y, x, log2_size)
            (cost, motion), promising = _search_block(search, coarse_vectors, block, hints, parent_mode)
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
