"""The second pass of motion estimation: iterative RDO under OBMC, which the first pass ignores.

A block's rate cost is the estimated rate of its motion times the Lagrangian.
"""

from __future__ import annotations

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.jit.compile import inline, kernel, routine
from mdcvideo.jit.views import local
from mdcvideo.motion.coding import BIT, cheapest
from mdcvideo.motion.field import (
    BLOCK_SIZES,
    BOTH,
    CANDIDATE_ROOM,
    FUTURE,
    INTRA,
    LOG2_SIZE,
    MAX_LOG2_SIZE,
    PAST,
    SUPERBLOCK,
    Block,
    Motion,
    block_in_superblock,
    candidates,
    canonical_motion,
    fill,
    motion_at,
    motion_in,
    put,
    same,
)
from mdcvideo.motion.obmc_error import add_block_error, present_cost
from mdcvideo.motion.rd_cost import (
    FUTURE_ONLY,
    INTRA_BITS_COST,
    NEVER,
    OVERLAPPED,
    PAST_ONLY,
    Node,
    Search,
    Trial,
    attempt,
    descend,
    exceeds,
    split_cost,
)


@inline
def _quarter(block: Block, n: int) -> Block:
    log2_size = block.log2_size - 1
    return Block(block.y + (n >> 1 << log2_size), block.x + ((n & 1) << log2_size), log2_size)


@inline
def _inside(cells: Array, block: Block) -> bool:
    return bool(block.y < cells.shape[0] and block.x < cells.shape[1])


@routine
def _improve(search: Search, block: Block, starts: Array, count: int, limit: int) -> Trial:
    """The best motion for a block, searched from `count` motions in `starts` and from its candidates.

    The block's own error must be subtracted first. The search ends early if the best start costs far more
    than `limit`.
    """
    found = local(np.int64, CANDIDATE_ROOM)
    node = Node(block, found, candidates(search.field, block, found))
    best = Trial(NEVER, motion_in(starts, 0))
    for n in range(count + node.candidate_count):
        motion = motion_in(starts, n) if n < count else motion_in(found, n - count)
        fresh = True
        for earlier in range(min(n, count)):
            fresh = fresh and not same(motion, motion_in(starts, earlier))
        if fresh:
            best = attempt(search, node, motion, OVERLAPPED, best)
    mode = best.motion.mode
    finest, ratio = 4 >> search.field.model.precision, search.field.model.ratio
    hopeless = best.cost - limit > 6 * BIT * search.lagrangian + (limit >> 5)
    good_enough = not exceeds(search, best.cost >> int(block.log2_size < 2), search.effort.early_exit)
    if mode == INTRA or hopeless or good_enough:
        return best
    _, past_x, past_y, future_x, future_y = best.motion
    for other in range(PAST, search.field.directions + 1):
        if other != mode:
            motion = canonical_motion(ratio, other, past_x, past_y, future_x, future_y)
            best = attempt(search, node, motion, OVERLAPPED, best)
    for direction, move in ((BOTH, (1, ratio)), (PAST, PAST_ONLY), (FUTURE, FUTURE_ONLY)):
        if best.motion.mode & direction == direction:
            best = descend(search, node, best, move, finest, OVERLAPPED)
    return best


@routine
def _commit(search: Search, block: Block, motion: Motion) -> int:
    """Write a block's motion to the field, and add its error. Returns its rate cost."""
    found = local(np.int64, CANDIDATE_ROOM)
    add_block_error(search.match, search.obmc_error, block, motion, 1)
    fill(search.field.cells, block, motion)
    if motion.mode == INTRA:
        return INTRA_BITS_COST * search.lagrangian
    count = candidates(search.field, block, found)
    return cheapest(motion, found, count, search.field.model)[0] * search.lagrangian


@routine
def _refine(search: Search, block: Block, old: Motion, hint: Motion) -> int:
    """Search a block again. Returns the rate cost of its new motion."""
    starts = local(np.int64, CANDIDATE_ROOM)
    put(starts, 0, old)
    put(starts, 1, hint)
    add_block_error(search.match, search.obmc_error, block, old, -1)
    return _commit(search, block, _improve(search, block, starts, 2, NEVER).motion)


@routine
def _merge(search: Search, block: Block, rate_costs: int, hint: Motion) -> int:
    """Merge the four quarters of `block`, whose rate costs sum to `rate_costs`, if that lowers the R-D cost.

    Returns the merged block's rate cost, or -1 if they stay apart.
    """
    cells = search.field.cells
    starts = local(np.int64, CANDIDATE_ROOM)
    count = 0
    distortion = present_cost(search.match, search.obmc_error, block)
    apart = distortion + rate_costs + split_cost(search, block.log2_size)
    for n in range(4):
        part = _quarter(block, n)
        if _inside(cells, part):
            put(starts, count, motion_at(cells, part.y, part.x))
            add_block_error(search.match, search.obmc_error, part, motion_in(starts, count), -1)
            count += 1
    put(starts, count, hint)
    whole = _improve(search, block, starts, count + 1, apart)
    if whole.cost <= apart:
        return _commit(search, block, whole.motion)
    for n in range(4):
        part = _quarter(block, n)
        if _inside(cells, part):
            add_block_error(search.match, search.obmc_error, part, motion_at(cells, part.y, part.x), 1)
    return -1


@inline
def _worth_splitting(search: Search, block: Block) -> bool:
    if not search.effort.resplit or block.log2_size == search.field.model.min_log2_size:
        return False
    return exceeds(search, present_cost(search.match, search.obmc_error, block), search.effort.resplit)


@inline
def _split(search: Search, block: Block, motion: Motion) -> None:
    add_block_error(search.match, search.obmc_error, block, motion, -1)
    for n in range(4):
        part = _quarter(block, n)
        if _inside(search.field.cells, part):
            _commit(search, part, motion)


@inline
def _hint(first_pass_motions: Array, block: Block, otherwise: Motion) -> Motion:
    """The first pass's motion for a block; `otherwise` if it did not try the block, or chose intra."""
    _, rows, columns, _ = first_pass_motions.shape
    hint = motion_in(first_pass_motions, (block.log2_size * rows + block.y) * columns + block.x)
    return hint if hint.mode else otherwise


@inline
def _refine_superblock(search: Search, first_pass_motions: Array, top_cell: int, left_cell: int) -> None:
    """Refine each block in coding order, and try merging each four siblings once they are done.

    `rate_costs[n]` sums the rate costs of the finished quarters of the current block of log2_size n. It is
    -1 once a quarter has stayed split, which rules out the merge.
    """
    cells = search.field.cells
    rate_costs = local(np.int64, BLOCK_SIZES)
    order = 0
    split_until = 0
    for log2_size in range(BLOCK_SIZES):
        rate_costs[log2_size] = 0
    while order < SUPERBLOCK * SUPERBLOCK:
        block, rate_cost = block_in_superblock(top_cell, left_cell, order), 0
        if _inside(cells, block):
            block = Block(block.y, block.x, cells[block.y, block.x, LOG2_SIZE])
            old = motion_at(cells, block.y, block.x)
            if order >= split_until and _worth_splitting(search, block):
                _split(search, block, old)
                split_until = order + (1 << 2 * block.log2_size)
                block = _quarter(block, 0)
            rate_cost = _refine(search, block, old, _hint(first_pass_motions, block, old))
        order, log2_size = order + (1 << 2 * block.log2_size), block.log2_size
        while log2_size < MAX_LOG2_SIZE:
            log2_size += 1
            mergeable = min(rate_cost, rate_costs[log2_size]) >= 0
            rate_costs[log2_size] = rate_costs[log2_size] + rate_cost if mergeable else -1
            if order % (1 << 2 * log2_size):
                break
            y, x, _ = block_in_superblock(top_cell, left_cell, order - (1 << 2 * log2_size))
            block = Block(y, x, log2_size)
            rate_cost = rate_costs[log2_size]
            rate_costs[log2_size] = 0
            if rate_cost >= 0:
                hint = _hint(first_pass_motions, block, motion_at(cells, y, x))
                rate_cost = _merge(search, block, rate_cost, hint)


@kernel
def field_cost(search: Search) -> int:
    """Fill `search.obmc_error`, which must be zero, from the field. Returns the picture's coding cost."""
    cost = 0
    cells = search.field.cells
    for y in range(cells.shape[0]):
        for x in range(cells.shape[1]):
            if (y | x) % (1 << cells[y, x, LOG2_SIZE]) == 0:
                block = Block(y, x, cells[y, x, LOG2_SIZE])
                add_block_error(search.match, search.obmc_error, block, motion_at(cells, y, x), 1)
    for y in range(0, cells.shape[0], SUPERBLOCK):
        for x in range(0, cells.shape[1], SUPERBLOCK):
            cost += present_cost(search.match, search.obmc_error, Block(y, x, MAX_LOG2_SIZE))
    return cost


@kernel
def refine_field(search: Search, first_pass_motions: Array) -> None:
    for _ in range(search.effort.rounds):
        for top_cell in range(0, search.field.cells.shape[0], SUPERBLOCK):
            for left_cell in range(0, search.field.cells.shape[1], SUPERBLOCK):
                _refine_superblock(search, first_pass_motions, top_cell, left_cell)
