"""Improving a field under overlapped compensation, which the first search leaves out of account."""

from __future__ import annotations

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.jit.compile import inline, kernel, routine
from mdcvideo.jit.views import local
from mdcvideo.motion.blending import paint, present_cost
from mdcvideo.motion.coding import BIT, cheapest
from mdcvideo.motion.field import (
    BOTH,
    CANDIDATE_ROOM,
    FUTURE,
    INTRA,
    PAST,
    RANK,
    RANKS,
    ROOT,
    TOP_RANK,
    Block,
    Motion,
    block_in_root,
    candidates,
    fill,
    listed,
    motion_at,
    moving,
    put,
    same,
)
from mdcvideo.motion.trials import (
    BLENDED,
    FUTURE_ONLY,
    INTRA_BITS_COST,
    MIRRORED,
    NEVER,
    PAST_ONLY,
    Node,
    Search,
    Trial,
    attempt,
    descend,
    exceeds,
    split_price,
)


@inline
def _quarter(block: Block, n: int) -> Block:
    rank = block.rank - 1
    return Block(block.y + (n >> 1 << rank), block.x + ((n & 1) << rank), rank)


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
    best = Trial(NEVER, listed(starts, 0))
    for n in range(count + node.listed):
        motion = listed(starts, n) if n < count else listed(found, n - count)
        fresh = True
        for earlier in range(min(n, count)):
            fresh = fresh and not same(motion, listed(starts, earlier))
        if fresh:
            best = attempt(search, node, motion, BLENDED, best)
    mode = best.motion.mode
    finest = 4 >> search.field.model.precision
    hopeless = best.cost - limit > 6 * BIT * search.price + (limit >> 5)
    if (
        mode == INTRA
        or hopeless
        or not exceeds(search, best.cost >> int(block.rank < 2), search.effort.settle)
    ):
        return best
    _, past_x, past_y, future_x, future_y = best.motion
    for other in range(PAST, search.field.sides + 1):
        if other != mode:
            best = attempt(search, node, moving(other, past_x, past_y, future_x, future_y), BLENDED, best)
    for side, move in ((BOTH, MIRRORED), (PAST, PAST_ONLY), (FUTURE, FUTURE_ONLY)):
        if best.motion.mode & side == side:
            best = descend(search, node, best, move, finest, BLENDED)
    return best


@routine
def _settle(search: Search, block: Block, motion: Motion) -> int:
    """Put a block into the field and the errors; give the price of its motion."""
    found = local(np.int64, CANDIDATE_ROOM)
    paint(search.match, search.blend, block, motion, 1)
    fill(search.field.cells, block, motion)
    if motion.mode == INTRA:
        return INTRA_BITS_COST * search.price
    return (
        cheapest(motion, found, candidates(search.field, block, found), search.field.model)[0] * search.price
    )


@routine
def _refine(search: Search, block: Block, old: Motion, hint: Motion) -> int:
    """Search a block again; give the price of its new motion."""
    starts = local(np.int64, CANDIDATE_ROOM)
    put(starts, 0, old)
    put(starts, 1, hint)
    paint(search.match, search.blend, block, old, -1)
    return _settle(search, block, _improve(search, block, starts, 2, NEVER).motion)


@routine
def _merge(search: Search, block: Block, prices: int, hint: Motion) -> int:
    """Make one block of four, whose motions cost `prices`, if that is better; give its price, or -1."""
    cells = search.field.cells
    starts = local(np.int64, CANDIDATE_ROOM)
    count = 0
    apart = present_cost(search.match, search.blend, block) + prices + split_price(search, block.rank)
    for n in range(4):
        part = _quarter(block, n)
        if _inside(cells, part):
            put(starts, count, motion_at(cells, part.y, part.x))
            paint(search.match, search.blend, part, listed(starts, count), -1)
            count += 1
    put(starts, count, hint)
    whole = _improve(search, block, starts, count + 1, apart)
    if whole.cost <= apart:
        return _settle(search, block, whole.motion)
    for n in range(4):
        part = _quarter(block, n)
        if _inside(cells, part):
            paint(search.match, search.blend, part, motion_at(cells, part.y, part.x), 1)
    return -1


@inline
def _worth_splitting(search: Search, block: Block) -> bool:
    if not search.effort.resplit or block.rank == search.field.model.smallest_rank:
        return False
    return exceeds(search, present_cost(search.match, search.blend, block), search.effort.resplit)


@inline
def _split(search: Search, block: Block, motion: Motion) -> None:
    paint(search.match, search.blend, block, motion, -1)
    for n in range(4):
        part = _quarter(block, n)
        if _inside(search.field.cells, part):
            _settle(search, part, motion)


@inline
def _hint(firsts: Array, block: Block, otherwise: Motion) -> Motion:
    """What the first search found for a block, if it got that far."""
    hint = listed(firsts, (block.rank * firsts.shape[1] + block.y) * firsts.shape[2] + block.x)
    return hint if hint.mode else otherwise


@inline
def _refine_root(search: Search, firsts: Array, root_y: int, root_x: int) -> None:
    """Each block in coding order; and each four sibling blocks, once done, are tried as one."""
    cells = search.field.cells
    prices = local(np.int64, RANKS)
    order = 0
    split_until = 0
    for rank in range(RANKS):
        prices[rank] = 0
    while order < ROOT * ROOT:
        block, price = block_in_root(root_y, root_x, order), 0
        if _inside(cells, block):
            block = Block(block.y, block.x, cells[block.y, block.x, RANK])
            old = motion_at(cells, block.y, block.x)
            if order >= split_until and _worth_splitting(search, block):
                _split(search, block, old)
                split_until = order + (1 << 2 * block.rank)
                block = _quarter(block, 0)
            price = _refine(search, block, old, _hint(firsts, block, old))
        order, rank = order + (1 << 2 * block.rank), block.rank
        while rank < TOP_RANK:
            rank += 1
            prices[rank] = -1 if min(price, prices[rank]) < 0 else prices[rank] + price
            if order % (1 << 2 * rank):
                break
            y, x, _ = block_in_root(root_y, root_x, order - (1 << 2 * rank))
            block = Block(y, x, rank)
            price = prices[rank]
            prices[rank] = 0
            if price >= 0:
                price = _merge(search, block, price, _hint(firsts, block, motion_at(cells, y, x)))


@kernel
def paint_field(search: Search) -> int:
    """Fill empty errors from the field, and give their coding cost."""
    cost = 0
    cells = search.field.cells
    for y in range(cells.shape[0]):
        for x in range(cells.shape[1]):
            if (y | x) % (1 << cells[y, x, RANK]) == 0:
                paint(search.match, search.blend, Block(y, x, cells[y, x, RANK]), motion_at(cells, y, x), 1)
    for y in range(0, cells.shape[0], ROOT):
        for x in range(0, cells.shape[1], ROOT):
            cost += present_cost(search.match, search.blend, Block(y, x, TOP_RANK))
    return cost


@kernel
def refine_field(search: Search, firsts: Array) -> None:
    for _ in range(search.effort.rounds):
        for root_y in range(0, search.field.cells.shape[0], ROOT):
            for root_x in range(0, search.field.cells.shape[1], ROOT):
                _refine_root(search, firsts, root_y, root_x)
