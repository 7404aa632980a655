"""Choosing a motion field: the quadtree, modes and vectors of least distortion plus rate."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mdcvideo.jit.compile import inline, kernel, routine
from mdcvideo.jit.views import Array, local, view
from mdcvideo.media.picture import Geometry, Picture
from mdcvideo.motion.coding import BIT, cheapest, estimated_cost
from mdcvideo.motion.field import (
    BOTH,
    CELL,
    FUTURE,
    INTRA,
    INTRA_BITS,
    PAST,
    RANK,
    ROOT,
    TOP_RANK,
    Block,
    Field,
    Motion,
    MotionModel,
    block_in_root,
    candidates,
    fill,
    listed,
    moving,
    put,
    still_field,
)
from mdcvideo.motion.matching import Match, cut_tiles, intra_mismatch, mismatch, rough_vectors
from mdcvideo.motion.pyramid import Pyramid, build_pyramid
from mdcvideo.tune import T

_NEVER = 1 << 60
_INTRA_COST = 20 * BIT
_SPLIT_COST = BIT
_PAST_ONLY, _FUTURE_ONLY, _MIRRORED = (1, 0), (0, 1), (1, -1)


class Effort(NamedTuple):
    settle: int = 10
    """A block that costs fewer bits than this is searched no further."""
    split: int = 24
    """One that costs fewer than this is not split."""
    steps: int = 4
    """The most moves of one descent."""
    rounds: int = 1
    """Of refining two vectors jointly."""
    diagonals: int = 0


class Search(NamedTuple):
    match: Match
    field: Field
    rough_past: Array
    rough_future: Array
    price: int
    """Of 1/BIT of a bit, in the units of the coding cost."""
    sad_price: int
    """The same in 16ths of a SAD."""
    effort: Effort


class Trial(NamedTuple):
    cost: int
    motion: Motion


class Node(NamedTuple):
    """A block under search, and the candidates that its motion would be coded from."""

    block: Block
    found: Array
    listed: int


@inline
def _judge(search: Search, block: Block, motion: Motion, bits: int, exact: bool, best: Trial) -> Trial:
    cost = bits * search.price if exact else bits * search.sad_price >> 4
    if cost < best.cost:
        cost += mismatch(search.match, block, motion, exact, best.cost - cost)
    return Trial(cost, motion) if cost < best.cost else best


@routine
def _try(search: Search, node: Node, motion: Motion, exact: bool, best: Trial) -> Trial:
    bits = cheapest(motion, node.found, node.listed, search.field.model)[0]
    return _judge(search, node.block, motion, bits, exact, best)


@routine
def _descend(search: Search, node: Node, best: Trial, move: tuple[int, int], step: int, exact: bool) -> Trial:
    """Walk downhill by `step`; `move` says how far the past and the future vector each go."""
    model = search.field.model
    index = cheapest(best.motion, node.found, node.listed, model)[1]
    base, came_from = listed(node.found, index), -1
    for _ in range(search.effort.steps if exact else 4 * search.effort.steps):
        (mode, past_x, past_y, future_x, future_y), skipped, came_from = best.motion, came_from, -1
        for way in range(4 + 4 * search.effort.diagonals):
            x, y = step * (1, -1, 0, 0, 1, -1, 1, -1)[way], step * (0, 0, 1, -1, 1, -1, -1, 1)[way]
            if way != skipped:
                motion = moving(
                    mode,
                    past_x + move[0] * x,
                    past_y + move[0] * y,
                    future_x + move[1] * x,
                    future_y + move[1] * y,
                )
                trial = _judge(
                    search, node.block, motion, estimated_cost(motion, base, index, model), exact, best
                )
                if trial.cost < best.cost:
                    best, came_from = trial, way ^ 1
        if came_from < 0:
            break
    return best


@inline
def _one_sided(side: int, motion: Motion) -> Motion:
    return moving(side, motion.past_x, motion.past_y, motion.future_x, motion.future_y)


@inline
def _rough(search: Search, block: Block, side: int, layer: int) -> Motion:
    vectors = search.rough_past if side == PAST else search.rough_future
    layer = min(layer, vectors.shape[0] - 1)
    row, column = block.y >> layer, block.x >> layer
    x, y = 4 * vectors[layer, row, column, 0] << layer, 4 * vectors[layer, row, column, 1] << layer
    return moving(side, x, y, x, y)


@routine
def _search_side(search: Search, node: Node, side: int, parent: Motion, other: Motion) -> Trial:
    """The best motion from one reference. `parent` and `other` are good places to look."""
    move, finest = _PAST_ONLY if side == PAST else _FUTURE_ONLY, 4 >> search.field.model.precision
    best = Trial(_NEVER, parent)
    for n in range(node.listed + 3):
        if n < node.listed:
            start = listed(node.found, n)
        elif n == node.listed:
            start = _rough(search, node.block, side, max(node.block.rank, 1))
        else:
            start = parent if n == node.listed + 1 else other
        best = _try(search, node, _one_sided(side, start), False, best)
    best = _descend(search, node, best, move, 4, False)
    if finest <= 2:
        best = _descend(search, node, best, move, 2, False)
    best = _try(search, node, best.motion, True, Trial(_NEVER, parent))
    return _descend(search, node, best, move, finest, True)


@inline
def _search_both(search: Search, node: Node, past: Motion, future: Motion, best: Trial) -> Trial:
    finest = 4 >> search.field.model.precision
    for n in range(3):
        one, other = future if n == 2 else past, past if n == 1 else future
        best = _try(
            search, node, moving(BOTH, one.past_x, one.past_y, other.future_x, other.future_y), True, best
        )
    for _ in range(search.effort.rounds):
        before = best.cost
        for move in (_MIRRORED, _PAST_ONLY, _FUTURE_ONLY):
            best = _descend(search, node, best, move, finest, True)
        if best.cost == before:
            break
    return best


@inline
def _better(one: Trial, other: Trial) -> Trial:
    return other if other.cost < one.cost else one


@routine
def _search_block(search: Search, block: Block, hints: Array) -> Trial:
    """The best motion for a whole block. `hints` holds the best one-sided motions at each rank."""
    found = local(np.int64, 25)
    node = Node(block, found, candidates(search.field, block, found))
    past, future = listed(hints, 2 * block.rank + 2), listed(hints, 2 * block.rank + 3)
    best = paired = Trial(_NEVER, past)
    for index in range(node.listed):
        motion = listed(found, index)
        best = _judge(
            search, block, motion, estimated_cost(motion, motion, index, search.field.model), True, best
        )
        paired = best if best.motion.mode == BOTH else paired
    if best.cost >= search.effort.settle * BIT * search.price:
        trial = _search_side(search, node, PAST, past, future)
        best, past = _better(best, trial), trial.motion
        if search.field.sides == BOTH:
            trial = _search_side(search, node, FUTURE, future, past)
            best, future = _better(best, trial), trial.motion
            best = _better(best, _search_both(search, node, past, future, paired))
        if best.cost > 2 * _INTRA_COST * search.price:
            cost, flat = intra_mismatch(search.match, block)
            best = _better(best, Trial(cost + _INTRA_COST * search.price, flat))
    put(hints, 10 * block.rank, past)
    put(hints, 10 * block.rank + 5, future)
    return best


@inline
def _search_root(search: Search, root_y: int, root_x: int) -> None:
    """Depth first, in coding order, so that each block sees the candidates that it will have."""
    cells, smallest = search.field.cells, search.field.model.smallest_rank
    hints, wholes = local(np.int64, 50), local(np.int64, 20)
    whole_costs, split_costs = local(np.int64, 5), local(np.int64, 5)
    for side in range(2):
        put(hints, 10 * TOP_RANK + 10 + 5 * side, Motion(PAST, 0, 0, 0, 0))
    order, rank = 0, TOP_RANK
    while order < ROOT * ROOT:
        y, x, _ = block_in_root(root_y, root_x, order)
        cost = 0
        if y < cells.shape[0] and x < cells.shape[1]:
            cost, motion = _search_block(search, Block(y, x, rank), hints)
            if rank > smallest and cost >= search.effort.split * BIT * search.price:
                put(wholes, 5 * rank, motion)
                whole_costs[rank], split_costs[rank] = cost, (_SPLIT_COST + 2 * int(rank > 1)) * search.price
                rank -= 1
                continue
            fill(cells, Block(y, x, rank), motion)
        order += 1 << 2 * rank
        while rank < TOP_RANK:
            split_costs[rank + 1] += cost
            lost, size = split_costs[rank + 1] >= whole_costs[rank + 1], 4 << 2 * rank
            if not lost and order % size:
                break
            rank, order = rank + 1, -(-order // size) * size
            cost = min(split_costs[rank], whole_costs[rank])
            if lost:
                y, x, _ = block_in_root(root_y, root_x, order - size)
                fill(cells, Block(y, x, rank), listed(wholes, rank))


@kernel
def _search_field(whole_search: Search) -> None:
    search = view(whole_search)
    for root_y in range(0, search.field.cells.shape[0], ROOT):
        for root_x in range(0, search.field.cells.shape[1], ROOT):
            _search_root(search, root_y, root_x)


@kernel
def _colour_intra_blocks(
    whole_cells: Array, whole_plane: Array, component: int, down: int, across: int, bits: int
) -> None:
    cells, plane, limit = view(whole_cells), view(whole_plane), 1 << INTRA_BITS - 1
    for y in range(cells.shape[0]):
        for x in range(cells.shape[1]):
            if cells[y, x, 0] != INTRA:
                continue
            size = 1 << cells[y, x, RANK]
            if (y | x) % size:
                cells[y, x, 1 + component] = cells[y & -size, x & -size, 1 + component]
                continue
            summed = count = 0
            for row in range(CELL * y >> down, min(CELL * (y + size) >> down, plane.shape[0])):
                for column in range(CELL * x >> across, min(CELL * (x + size) >> across, plane.shape[1])):
                    summed, count = summed + plane[row, column], count + 1
            level = (summed // count >> bits - INTRA_BITS - 1) + 1 >> 1
            cells[y, x, 1 + component] = min(max(level, -limit), limit)


def find_motion(
    picture: Picture,
    references: Sequence[Pyramid],
    step: float,
    geometry: Geometry,
    model: MotionModel = MotionModel(),
    effort: Effort = Effort(),
) -> Field:
    """The field that predicts a picture from a past reference, and a future one if given.

    `step` is the threshold, in 8-bit samples, to which the error will be coded.
    """
    field = still_field(geometry.shapes[0], BOTH if len(references) == 2 else PAST, model)
    current = build_pyramid(picture[0], geometry.bits, reference=False)
    tiles = np.empty((*field.cells.shape[:2], 64), np.uint8)
    cut_tiles(current, tiles)
    rough = [rough_vectors(current, reference) for reference in references]
    step = min(max(step, 1.0), 400.0)
    match = Match(
        tiles, references[0], references[-1], math.ceil(8 * T("knee", 0.45) * step), int(T("tail", 2))
    )
    price, sad_price = T("price", 0.17) * 64 * step**2 / BIT, T("sadprice", 0.4) * 16 * step / BIT
    _search_field(Search(match, field, rough[0], rough[-1], math.ceil(price), math.ceil(sad_price), effort))
    for component, (down, across) in enumerate(geometry.subsampling):
        _colour_intra_blocks(field.cells, picture[component], component, down, across, geometry.bits)
    return field
