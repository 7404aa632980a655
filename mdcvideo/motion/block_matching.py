"""Block matching: the SAD and SATD-based measures of prediction error, and hierarchical motion search."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.jit.compile import inline, kernel, routine
from mdcvideo.jit.vector import (
    Vector,
    absolute,
    average,
    butterfly,
    convert,
    halves,
    interleave,
    join,
    load,
    load_tile,
    minimum,
    sad,
    splat,
    store,
    total,
)
from mdcvideo.motion.field import CELL, FUTURE, INTRA, INTRA_BITS, PAST, Block, Motion, ends
from mdcvideo.motion.pyramid import Pyramid, place, quarter_offsets, tile, tile_between

_TOP_REACH, _MIDDLE_REACH, _FINE_REACH = 6, 3, 1
_DISTANCE_COST = 6
_GOOD_SAD = 96
"""A cell whose starting vector has a SAD below this is searched no further."""


class Match(NamedTuple):
    tiles: Array
    """uint8 (rows, columns, 64): the picture to predict, cell by cell."""
    samples: Array
    """The same picture, as the samples of a pyramid."""
    past: Pyramid
    future: Pyramid
    knee: int
    """The Hadamard coefficient magnitude, times 8, above which an error is expected to be coded."""


@inline
def _turn(values: Vector) -> Vector:
    """One stage of the Hadamard transform along rows of eight. It leaves the lanes in another order."""
    one, other = halves(values)
    one, other = halves(interleave(one, other))
    return join(one + other, one - other)


@inline
def _cost_of_rows(values: Vector, knee: int) -> int:
    """`coding_cost`, for tiles whose columns are already transformed."""
    size = absolute(_turn(_turn(_turn(values))))
    small = minimum(size, knee)
    return total(convert(small, np.int32) * convert(small + (size - small >> 2), np.int32))


@inline
def _pair_cost(error: Vector, knee: int) -> int:
    """The `coding_cost` of two tiles side by side."""
    return _cost_of_rows(butterfly(butterfly(butterfly(error, 16), 32), 64), knee)


@inline
def coding_cost(error: Vector, knee: int) -> int:
    """Estimate the distortion plus rate of a tile's int16 error, in 64ths of a squared sample.

    Like SATD it uses the 8 x 8 Hadamard transform. A coefficient below the knee is left as distortion, so
    it costs its square. One above the knee is coded, so its cost grows only linearly.
    """
    return _cost_of_rows(butterfly(butterfly(butterfly(error, 8), 16), 32), knee)


class Sources(NamedTuple):
    """A motion with its `quarter_offsets` into each reference, computed once for all the tiles of a block."""

    motion: Motion
    past: tuple[int, int]
    future: tuple[int, int]


@inline
def sources_for(match: Match, motion: Motion) -> Sources:
    past = quarter_offsets(match.past, motion.past_x, motion.past_y)
    return Sources(motion, past, quarter_offsets(match.past, motion.future_x, motion.future_y))


@inline
def _predict(match: Match, sources: Sources, y: int, x: int, like: Vector) -> Vector:
    mode, past_x, past_y, future_x, future_y = sources.motion
    past_at = place(match.past, 0, CELL * y + (past_y >> 2), CELL * x + (past_x >> 2))
    future_at = place(match.past, 0, CELL * y + (future_y >> 2), CELL * x + (future_x >> 2))
    if mode == INTRA:
        level: Vector = like * 0 + min(128 + (past_x << 8 - INTRA_BITS), 255)
        return level
    if mode == PAST:
        return tile_between(match.past, past_at, sources.past, like)
    future = tile_between(_like_past(match, match.future.samples), future_at, sources.future, like)
    return (
        future if mode == FUTURE else average(future, tile_between(match.past, past_at, sources.past, like))
    )


@inline
def _like_past(match: Match, samples: Array) -> Pyramid:
    """All the pyramids have one layout. Naming it once saves registers."""
    return Pyramid(samples, match.past.layers, match.past.stride)


@inline
def predict_cell(match: Match, sources: Sources, y: int, x: int) -> Vector:
    """The prediction of one cell."""
    return _predict(match, sources, y, x, splat(np.uint8, 64, 0))


@inline
def _pair_at(match: Match, y: int, x: int) -> Vector:
    """A cell of the picture and the one to its right. Rows of 16 samples take half as many loads."""
    _, layers, stride = match.past
    return load_tile(match.samples, layers[0, 0] + CELL * (y * stride + x), stride, splat(np.uint8, 128, 0))


@inline
def _error(wanted: Vector, predicted: Vector) -> Vector:
    error: Vector = convert(wanted, np.int16) - convert(predicted, np.int16)
    return error


@routine
def mismatch(match: Match, block: Block, motion: Motion, limit: int) -> int:
    """A block's `coding_cost`. It returns early once the cost reaches `limit`."""
    bottom, right = ends(match.tiles, block)
    sources = sources_for(match, motion)
    cost = 0
    for y in range(block.y, bottom):
        for x in range(block.x, right - 1, 2):
            pair = _pair_at(match, y, x)
            cost += _pair_cost(_error(pair, _predict(match, sources, y, x, pair)), match.knee)
        if right - block.x & 1:
            wanted = load(match.tiles, (y, right - 1, 0), 64)
            cost += coding_cost(_error(wanted, predict_cell(match, sources, y, right - 1)), match.knee)
        if cost >= limit:
            break
    return cost


@inline
def sampled_sad(match: Match, block: Block, motion: Motion, limit: int) -> int:
    """The SAD of a block with one reference, from only some cells if it is large. It may stop at `limit`."""
    bottom, right = ends(match.tiles, block)
    past = motion.mode == PAST
    reference = _like_past(match, match.past.samples if past else match.future.samples)
    across, down = (motion.past_x, motion.past_y) if past else (motion.future_x, motion.future_y)
    offsets = quarter_offsets(reference, across, down)
    sparse = 1 if right - block.x < 4 else 1 << block.log2_size - 1
    cost = 0
    for y in range(block.y, bottom):
        x = block.x + (y + (y >> 2) & sparse - 1)
        while x < right:
            at = place(reference, 0, CELL * y + (down >> 2), CELL * x + (across >> 2))
            if sparse == 1 and x + 1 < right:
                pair = _pair_at(match, y, x)
                cost += sad(pair, tile_between(reference, at, offsets, pair))
                x += 2
            else:
                wanted = load(match.tiles, (y, x, 0), 64)
                cost += sparse * sad(wanted, tile_between(reference, at, offsets, wanted))
                x += sparse
        if cost >= limit:
            break
    return cost


@inline
def flat(match: Match, block: Block) -> Motion:
    """An intra `Motion` with the block's mean luma. Chroma is filled in after the search."""
    (bottom, right), summed = ends(match.tiles, block), 0
    for y in range(block.y, bottom):
        for x in range(block.x, right):
            summed += total(convert(load(match.tiles, (y, x, 0), 64), np.int32))
    level = summed // (64 * (bottom - block.y) * (right - block.x)) + 2 >> 8 - INTRA_BITS
    return Motion(INTRA, level - (1 << INTRA_BITS - 1), 0, 0, 0)


@kernel
def cut_tiles(pyramid: Pyramid, tiles: Array) -> None:
    for y in range(tiles.shape[0]):
        for x in range(tiles.shape[1]):
            store(tiles, (y, x, 0), tile(pyramid, place(pyramid, 0, CELL * y, CELL * x)))


@routine
def _scan(
    wanted: Vector, reference: Pyramid, cell: Block, centre: tuple[int, int], reach: int
) -> tuple[int, int, int]:
    """Full search: the best (cost, x, y) within `reach` of `centre`.

    Here `cell.log2_size` is the pyramid layer that the cell is in.
    """
    best = 1 << 30, 0, 0
    for y in range(centre[1] - reach, centre[1] + reach + 1):
        for x in range(centre[0] - reach, centre[0] + reach + 1):
            at = place(reference, cell.log2_size, CELL * cell.y + y, CELL * cell.x + x)
            cost = sad(wanted, tile(reference, at))
            cost += _DISTANCE_COST * (abs(x - centre[0]) + abs(y - centre[1]))
            if cost < best[0]:
                best = cost, x, y
    return best


@inline
def _best_start(wanted: Vector, reference: Pyramid, cell: Block, vectors: Array) -> tuple[int, int, int]:
    """The best (cost, x, y) among the zero vector and those of the four nearest cells one layer coarser."""
    best = _scan(wanted, reference, cell, (0, 0), 0)
    layer = cell.log2_size + 1
    for corner in range(4 if best[0] >= _GOOD_SAD else 0):
        y = min(max(cell.y - 1 + (corner & 2) >> 1, 0), reference.layers[layer, 1] - 1 >> 3)
        x = min(max(cell.x - 1 + 2 * (corner & 1) >> 1, 0), reference.layers[layer, 2] - 1 >> 3)
        found = _scan(wanted, reference, cell, (2 * vectors[layer, y, x, 0], 2 * vectors[layer, y, x, 1]), 0)
        if found[0] < best[0]:
            best = found
    return best


@kernel
def _search_layers(current: Pyramid, reference: Pyramid, vectors: Array) -> None:
    top = vectors.shape[0] - 1
    for layer in range(top, 0, -1):
        reach = _TOP_REACH if layer == top else _FINE_REACH if layer == 1 else _MIDDLE_REACH
        for y in range(current.layers[layer, 1] + 7 >> 3):
            for x in range(current.layers[layer, 2] + 7 >> 3):
                cell = Block(y, x, layer)
                wanted = tile(current, place(current, layer, CELL * y, CELL * x))
                best = (_GOOD_SAD, 0, 0) if layer == top else _best_start(wanted, reference, cell, vectors)
                if best[0] >= _GOOD_SAD:
                    best = _scan(wanted, reference, cell, best[1:], reach)
                _, vectors[layer, y, x, 0], vectors[layer, y, x, 1] = best


def hierarchical_vectors(current: Pyramid, reference: Pyramid) -> Array:
    """Coarse-to-fine search: a vector for each 8 x 8 cell of each downscaled layer, in that layer's pixels.

    Returns int16 (layer, row, column, x or y).
    """
    _, rows, columns = current.layers[1]
    vectors = np.zeros((len(current.layers), rows + 7 >> 3, columns + 7 >> 3, 2), np.int16)
    _search_layers(current, reference, vectors)
    return vectors
