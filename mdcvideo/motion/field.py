"""A motion field: a quadtree of blocks from 64 pixels down, kept on a grid of 8 x 8 or 4 x 4 cells."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.jit.compile import inline, routine

CELL, SMALL_CELL = 8, 4
"""The usual cell, in pixels, which the search always starts with; and that of a model with 4 x 4 blocks."""
MAX_LOG2_SIZE = 3
"""A block is 2**log2_size cells a side. Small cells add one more size: see `extra_sizes`."""
BLOCK_SIZES = MAX_LOG2_SIZE + 1
SUPERBLOCK = 1 << MAX_LOG2_SIZE
MAX_VECTOR = 8191
INTRA, PAST, FUTURE, BOTH = range(4)
"""The modes. Bit 0 is prediction from the past reference, bit 1 from the future one."""
INTRA_BITS = 6
"""The precision of an intra block's colour."""
MAX_CANDIDATES = 5
NUMBERS = 5
"""The number of fields in a `Motion`, and so of elements that it takes in a flat array."""
CANDIDATE_ROOM = NUMBERS * MAX_CANDIDATES
LOG2_SIZE = NUMBERS
"""The index in a cell of its block's log2_size, which follows its `Motion`."""


class Motion(NamedTuple):
    """A block's mode, and its motion vector to each reference in quarter pixels.

    An unused vector is the other, scaled by `MotionModel.ratio`. An intra block keeps its Y, U and V levels
    in `past_x`, `past_y` and `future_x`.
    """

    mode: int
    past_x: int
    past_y: int
    future_x: int
    future_y: int


class Block(NamedTuple):
    """A square block of the quadtree. Its top left corner and size are in cells."""

    y: int
    x: int
    log2_size: int


class MotionModel(NamedTuple):
    """The motion settings that encoder and decoder must agree on."""

    precision: int = 2
    """0, 1 or 2 for full, half or quarter pixels."""
    min_log2_size: int = 0
    overlap: int = 16
    """The OBMC overlap: the width in pixels, 0, 8 or 16, over which neighbouring blocks blend.

    In a stream that allows 16, each field chooses 8 or 16.
    """
    ratio: int = -1
    """Under steady motion, the future vector divided by the past one.

    It is -1 where the references lie on either side of the picture. A low-delay coder puts an older
    picture in the place of the future one, and the ratio is then that of their distances.
    """
    cell: int = CELL
    """The side of a cell in pixels: CELL or SMALL_CELL."""


class Field(NamedTuple):
    cells: Array
    """int16 (rows, columns, 6): each cell's `Motion`, then its block's log2_size."""
    directions: int
    """The references available: PAST or BOTH."""
    model: MotionModel


def still_field(shape: tuple[int, int], directions: int, model: MotionModel) -> Field:
    """A field of zero vectors, for a picture of `shape`."""
    cells = np.zeros((-(-shape[0] // model.cell), -(-shape[1] // model.cell), LOG2_SIZE + 1), np.int16)
    cells[..., 0], cells[..., LOG2_SIZE] = directions, MAX_LOG2_SIZE + extra_sizes(model)
    return Field(cells, directions, model)


@inline
def extra_sizes(model: MotionModel) -> int:
    """How many block sizes the model has below 8 x 8. A superblock is 64 pixels either way."""
    return int(model.cell < CELL)


@inline
def motion_at(cells: Array, y: int, x: int) -> Motion:
    return Motion(cells[y, x, 0], cells[y, x, 1], cells[y, x, 2], cells[y, x, 3], cells[y, x, 4])


@inline
def motion_in(motions: Array, n: int) -> Motion:
    """The nth of the motions in a flat array."""
    at = NUMBERS * n
    return Motion(motions[at], motions[at + 1], motions[at + 2], motions[at + 3], motions[at + 4])


@inline
def _write(array: Array, at: int, motion: Motion) -> None:
    array[at], array[at + 1], array[at + 2], array[at + 3], array[at + 4] = motion


@inline
def put(motions: Array, n: int, motion: Motion) -> None:
    """Store `motion` as the nth of the motions in a flat array."""
    _write(motions, NUMBERS * n, motion)


@inline
def same(one: Motion, other: Motion) -> bool:
    past = (one.past_x ^ other.past_x) | (one.past_y ^ other.past_y)
    future = (one.future_x ^ other.future_x) | (one.future_y ^ other.future_y)
    return (one.mode ^ other.mode) | past | future == 0


@inline
def _limited(component: int) -> int:
    return min(max(component, -MAX_VECTOR & -4), MAX_VECTOR & -4)


@inline
def _divided(component: int, ratio: int) -> int:
    return -component if ratio < 0 else (2 * component + ratio) // (2 * ratio)


@routine
def canonical_motion(ratio: int, mode: int, past_x: int, past_y: int, future_x: int, future_y: int) -> Motion:
    """A motion in its one valid form: in range, and with an unused vector scaled from the other."""
    if mode == PAST:
        future_x, future_y = ratio * past_x, ratio * past_y
    elif mode == FUTURE:
        past_x, past_y = _divided(future_x, ratio), _divided(future_y, ratio)
    return Motion(mode, _limited(past_x), _limited(past_y), _limited(future_x), _limited(future_y))


@inline
def ends(cells: Array, block: Block) -> tuple[int, int]:
    """The row and column past the block, within the picture."""
    size = 1 << block.log2_size
    return min(block.y + size, cells.shape[0]), min(block.x + size, cells.shape[1])


@routine
def fill(cells: Array, block: Block, motion: Motion) -> None:
    bottom, right = ends(cells, block)
    for y in range(block.y, bottom):
        for x in range(block.x, right):
            _write(cells, (y * cells.shape[1] + x) * (LOG2_SIZE + 1), motion)
            cells[y, x, LOG2_SIZE] = block.log2_size


@inline
def block_in_superblock(top_cell: int, left_cell: int, order: int) -> Block:
    """The largest block that can start at the superblock's cell number `order`, in Z-order.

    It is at most SUPERBLOCK cells a side, even in a superblock of small cells.
    """
    y = order >> 1 & 1 | order >> 2 & 2 | order >> 3 & 4 | order >> 4 & 8
    x = order & 1 | order >> 1 & 2 | order >> 2 & 4 | order >> 3 & 8
    log2_size = int(order & 3 == 0) + int(order & 15 == 0) + int(order & 63 == 0)
    return Block(top_cell + y, left_cell + x, log2_size)


@routine
def _offer(found: Array, count: int, motion: Motion) -> int:
    """Append a motion to the candidates, unless it is intra, a duplicate or too many. Returns the count."""
    if motion.mode == INTRA or count == MAX_CANDIDATES:
        return count
    for n in range(count):
        if same(motion_in(found, n), motion):
            return count
    put(found, count, motion)
    return count + 1


@routine
def candidates(field: Field, block: Block, found: Array) -> int:
    """Fill `found` with the block's motion vector predictors, and return their count.

    They are the distinct motions of the neighbours coded before it, and then zero motion.
    """
    cells, (y, x, log2_size), count = field.cells, block, 0
    bottom, right = ends(cells, block)
    superblock = SUPERBLOCK << extra_sizes(field.model)
    row, column = y | superblock, x + (1 << log2_size) | superblock
    if x:
        count = _offer(found, count, motion_at(cells, bottom - 1, x - 1))
    if y:
        count = _offer(found, count, motion_at(cells, y - 1, right - 1))
    # In Z-order the cell above right comes first unless a larger block's edge lies between.
    if y and right < cells.shape[1] and row & -row >= column & -column:
        count = _offer(found, count, motion_at(cells, y - 1, right))
    if x and y:
        count = _offer(found, count, motion_at(cells, y - 1, x - 1))
    if x:
        count = _offer(found, count, motion_at(cells, y, x - 1))
    if y:
        count = _offer(found, count, motion_at(cells, y - 1, x))
    return _offer(found, count, Motion(field.directions, 0, 0, 0, 0))
