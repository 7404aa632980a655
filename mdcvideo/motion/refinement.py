"""Improving a field under overlapped compensation, which the first search leaves out of account."""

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
    MIRRORED,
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
    """The best motion for a block whose share is out of the errors, from `starts` and its candidates.

    It gives up on one that begins far over `limit`.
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
    finest = 4 >> search.field.model.precision
    hopeless = best.cost - limit > 6 * BIT * search.lagrangian + (limit >> 5)
    if (
        mode == INTRA
        or hopeless
        or not exceeds(search, best.cost >> int(block.log2_size < 2), search.effort.settle)
    ):
        return best
    _, past_x, past_y, future_x, future_y = best.motion
    for other in range(PAST, search.field.directions + 1):
        if other != mode:
            best = attempt(
                search, node, canonical_motion(other, past_x, past_y, future_x, future_y), OVERLAPPED, best
            )
    for direction, move in ((BOTH, MIRRORED), (PAST, PAST_ONLY), (FUTURE, FUTURE_ONLY)):
        if best.motion.mode & direction == direction:
            best = descend(search, node, best, move, finest, OVERLAPPED)
    return best


@routine
def _settle(search: Search, block: Block, motion: Motion) -> int:
    """Put a block into the field and the errors; give the price of its motion."""
    found = local(np.int64, CANDIDATE_ROOM)
    add_block_error(search.match, search.obmc_error, block, motion, 1)
    fill(search.field.cells, block, motion)
    if motion.mode == INTRA:
        return INTRA_BITS_COST * search.lagrangian
    return (
        cheapest(motion, found, candidates(search.field, block, found), search.field.model)[0]
        * search.lagrangian
    )


@routine
def _refine(search: Search, block: Block, old: Motion, hint: Motion) -> int:
    """Search a block again; give the price of its new motion."""
    starts = local(np.int64, CANDIDATE_ROOM)
    put(starts, 0, old)
    put(starts, 1, hint)
    add_block_error(search.match, search.obmc_error, block, old, -1)
    return _settle(search, block, _improve(search, block, starts, 2, NEVER).motion)


@routine
def _merge(search: Search, block: Block, rate_costs: int, hint: Motion) -> int:
    """Make one block of four, whose motions cost `rate_costs`, if that is better; give its price, or -1."""
    cells = search.field.cells
    starts = local(np.int64, CANDIDATE_ROOM)
    count = 0
    apart = (
        present_cost(search.match, search.obmc_error, block)
        + rate_costs
        + split_cost(search, block.log2_size)
    )
    for n in range(4):
        part = _quarter(block, n)
        if _inside(cells, part):
            put(starts, count, motion_at(cells, part.y, part.x))
            add_block_error(search.match, search.obmc_error, part, motion_in(starts, count), -1)
            count += 1
    put(starts, count, hint)
    whole = _improve(search, block, starts, count + 1, apart)
    if whole.cost <= apart:
        return _settle(search, block, whole.motion)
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
            _settle(search, part, motion)


@inline
def _hint(first_pass_motions: Array, block: Block, otherwise: Motion) -> Motion:
    """What the first search found for a block, if it got that far."""
    hint = motion_in(
        first_pass_motions,
        (block.log2_size * first_pass_motions.shape[1] + block.y) * first_pass_motions.shape[2] + block.x,
    )
    return hint if hint.mode else otherwise


@inline
def _refine_superblock(search: Search, first_pass_motions: Array, top_cell: int, left_cell: int) -> None:
    """Each block in coding order; and each four sibling blocks, once done, are tried as one."""
    cells = search.field.cells
    rate_costs = local(np.int64, BLOCK_SIZES)
    order = 0
    split_until = 0
    for log2_size in range(BLOCK_SIZES):
        rate_costs[log2_size] = 0
    while order < SUPERBLOCK * SUPERBLOCK:
        block, lagrangian = block_in_superblock(top_cell, left_cell, order), 0
        if _inside(cells, block):
            block = Block(block.y, block.x, cells[block.y, block.x, LOG2_SIZE])
            old = motion_at(cells, block.y, block.x)
            if order >= split_until and _worth_splitting(search, block):
                _split(search, block, old)
                split_until = order + (1 << 2 * block.log2_size)
                block = _quarter(block, 0)
            lagrangian = _refine(search, block, old, _hint(first_pass_motions, block, old))
        order, log2_size = order + (1 << 2 * block.log2_size), block.log2_size
        while log2_size < MAX_LOG2_SIZE:
            log2_size += 1
            rate_costs[log2_size] = (
                -1 if min(lagrangian, rate_costs[log2_size]) < 0 else rate_costs[log2_size] + lagrangian
            )
            if order % (1 << 2 * log2_size):
                break
            y, x, _ = block_in_superblock(top_cell, left_cell, order - (1 << 2 * log2_size))
            block = Block(y, x, log2_size)
            lagrangian = rate_costs[log2_size]
            rate_costs[log2_size] = 0
            if lagrangian >= 0:
                lagrangian = _merge(
                    search, block, lagrangian, _hint(first_pass_motions, block, motion_at(cells, y, x))
                )


@kernel
def field_cost(search: Search) -> int:
    """Fill empty errors from the field, and give their coding cost."""
    cost = 0
    cells = search.field.cells
    for y in range(cells.shape[0]):
        for x in range(cells.shape[1]):
            if (y | x) % (1 << cells[y, x, LOG2_SIZE]) == 0:
                add_block_error(
                    search.match,
                    search.obmc_error,
                    Block(y, x, cells[y, x, LOG2_SIZE]),
                    motion_at(cells, y, x),
                    1,
                )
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
