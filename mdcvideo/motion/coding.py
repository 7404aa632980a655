"""Entropy coding of motion fields.

A block either copies the motion of one of its candidates (merge mode), or codes a motion vector difference
(MVD) from one, or is intra.
"""

from __future__ import annotations

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.entropy import range_coder
from mdcvideo.entropy.mixer import MAX_NUMBER_BITS, Contexts, Mixer, code_flag, code_number
from mdcvideo.entropy.range_coder import code_raw
from mdcvideo.jit.compile import inline, kernel, routine
from mdcvideo.jit.vector import bit_length
from mdcvideo.jit.views import local
from mdcvideo.motion.field import (
    BOTH,
    CANDIDATE_ROOM,
    FUTURE,
    INTRA,
    INTRA_BITS,
    LOG2_SIZE,
    MAX_CANDIDATES,
    NUMBERS,
    PAST,
    SUPERBLOCK,
    Block,
    Field,
    Motion,
    MotionModel,
    block_in_superblock,
    candidates,
    canonical_motion,
    extra_sizes,
    fill,
    motion_at,
    motion_in,
    put,
    same,
    still_field,
)

BIT = 8
"""Estimated rates are in units of 1 / BIT of a bit."""
_LEARNING_RATE = 200
_NUMBER = 2 * MAX_NUMBER_BITS

MOTION = Contexts("motion")
_SPLIT = MOTION.table(4, 5, 5)
_SPLIT_SHARED = MOTION.table(4)
_COPY = MOTION.table(4, MAX_CANDIDATES + 1, 2)
_COPY_SHARED = MOTION.table(6)
_INTRA = MOTION.table(4)
_INTRA_NEAR = MOTION.table(3)
_CHOICE = MOTION.table(2, MAX_CANDIDATES + 1, MAX_CANDIDATES)
_CHOICE_PLACE = MOTION.table(2, 5, MAX_CANDIDATES)
_MODE = MOTION.table(2, 4)
_MODE_SHARED = MOTION.table(2, 4)
_MIRRORED = MOTION.table(1 + 8)
_DIFFERENCE = MOTION.table(4, 2, 5, _NUMBER)
_DIFFERENCE_SPREAD = MOTION.table(8, _NUMBER)
_COLOUR = MOTION.table(3, _NUMBER)
_COLOUR_SHARED = MOTION.table(_NUMBER)


@inline
def _vector_cost(x: int, y: int, model: MotionModel) -> int:
    shift = 2 - model.precision
    lengths = bit_length(abs(x) >> shift) + bit_length(abs(y) >> shift)
    return 12 + 15 * lengths + 5 * (int(x != 0) + int(y != 0))


@inline
def _future_costs(motion: Motion, base: Motion, model: MotionModel) -> tuple[int, int]:
    """The estimated rate of the future vector's difference: as it is, and less the past vector's.

    The past vector's is scaled by the model's ratio first, so that the two cancel in steady motion.
    """
    x, y = motion.future_x - base.future_x, motion.future_y - base.future_y
    past_x, past_y = motion.past_x - base.past_x, motion.past_y - base.past_y
    mirrored = _vector_cost(x - model.ratio * past_x, y - model.ratio * past_y, model)
    return _vector_cost(x, y, model), mirrored


@inline
def _choice_cost(index: int) -> int:
    return 8 + 9 * index


@inline
def estimated_cost(motion: Motion, base: Motion, index: int, model: MotionModel) -> int:
    """The estimated rate of a motion, coded from the candidate `base` at `index`."""
    cost = _choice_cost(index)
    if same(motion, base):
        return cost
    cost += 14 if motion.mode == base.mode else 26
    if motion.mode & PAST:
        cost += _vector_cost(motion.past_x - base.past_x, motion.past_y - base.past_y, model)
    if motion.mode == PAST:
        return cost
    plain, mirrored = _future_costs(motion, base, model)
    return cost + (6 + min(plain, mirrored) if motion.mode == BOTH else plain)


@routine
def cheapest(motion: Motion, found: Array, count: int, model: MotionModel) -> tuple[int, int]:
    """The least estimated rate of a motion over the candidates, and the index of the one that gives it."""
    least, best = 1 << 30, 0
    for index in range(count):
        if least <= _choice_cost(index):
            break
        cost = estimated_cost(motion, motion_in(found, index), index, model)
        if cost < least:
            least, best = cost, index
    return least, best


@routine
def _code_signed(mixer: Mixer, first: int, second: int, value: int) -> int:
    magnitude = code_number(mixer, first, second, abs(value))
    return -magnitude if magnitude and code_raw(mixer.coder, 1, int(value < 0)) else magnitude


@routine
def _code_vector(
    mixer: Mixer, kind: int, spread: int, shift: int, difference: tuple[int, int]
) -> tuple[int, int]:
    table = _DIFFERENCE + kind * 5 * _NUMBER
    shared = _DIFFERENCE_SPREAD + min(spread, 7) * _NUMBER
    x = _code_signed(mixer, table, shared, difference[0] >> shift)
    y_table = table + (1 + min(bit_length(abs(x)), 3)) * _NUMBER
    y = _code_signed(mixer, y_table, shared, difference[1] >> shift)
    return x << shift, y << shift


@inline
def _code_change(
    mixer: Mixer, field: Field, size_class: int, motion: Motion, base: Motion, spread: int
) -> Motion:
    """Code a block's mode, and the differences of its vectors from the candidate `base`."""
    mode, shift, ratio = PAST, 2 - field.model.precision, field.model.ratio
    if field.directions == BOTH:
        mode = BOTH
        if not code_flag(mixer, _MODE + base.mode, _MODE_SHARED + size_class, motion.mode == BOTH):
            future = code_flag(mixer, _MODE + 4 + base.mode, _MODE_SHARED + 4, motion.mode == FUTURE)
            mode = FUTURE if future else PAST
    x = y = 0
    kind = 2 * int(mode == BOTH) + int(mode == base.mode)
    if mode & PAST:
        difference = motion.past_x - base.past_x, motion.past_y - base.past_y
        x, y = _code_vector(mixer, kind, spread, shift, difference)
    future_x = base.future_x
    future_y = base.future_y
    size = bit_length(abs(x) + abs(y) >> shift)
    if mode == BOTH:
        plain, mirrored = _future_costs(motion, base, field.model)
        kind, spread = 4 + int(size > 0), (spread + 2 * size) // 3
        if size and code_flag(mixer, _MIRRORED, _MIRRORED + min(size, 8), mirrored <= plain):
            future_x, future_y, kind = future_x + ratio * x, future_y + ratio * y, 6
    if mode & FUTURE:
        difference = motion.future_x - future_x, motion.future_y - future_y
        change = _code_vector(mixer, kind, spread, shift, difference)
        future_x, future_y = future_x + change[0], future_y + change[1]
    return canonical_motion(ratio, mode, base.past_x + x, base.past_y + y, future_x, future_y)


@inline
def _code_colour(mixer: Mixer, motion: Motion, last: Array) -> Motion:
    """Code an intra block's colour as a difference from `last`, the previous intra block's, and update it."""
    limit = 1 << INTRA_BITS - 1
    for component, value in enumerate((motion.past_x, motion.past_y, motion.future_x)):
        table = _COLOUR + component * _NUMBER
        change = _code_signed(mixer, table, _COLOUR_SHARED, value - last[component + 1])
        last[component + 1] = min(max(last[component + 1] + change, -limit), limit)
    return motion_in(last, 0)


@inline
def _spread(found: Array, count: int) -> int:
    """How far the first two candidates disagree, as a bit length."""
    one = motion_in(found, 0)
    other = motion_in(found, min(count, 2) - 1)
    return bit_length(abs(one.past_x - other.past_x) + abs(one.past_y - other.past_y))


@inline
def _size_class(field: Field, log2_size: int) -> int:
    """A block's size as a context: 0 for 8 pixels or fewer, up to 3 for 64."""
    return max(log2_size - extra_sizes(field.model), 0)


@routine
def _code_block(mixer: Mixer, field: Field, block: Block, last_colour: Array) -> Motion:
    cells = field.cells
    y, x, log2_size = block
    size = _size_class(field, log2_size)
    found = local(np.int64, CANDIDATE_ROOM)
    motion, count = motion_at(cells, y, x), candidates(field, block, found)
    wanted = cheapest(motion, found, count, field.model)[1]
    spread = _spread(found, count)
    last = int(size < 3 and (y & x) >> log2_size & 1 == 1)
    context = _COPY + (size * (MAX_CANDIDATES + 1) + count) * 2 + last
    is_candidate = same(motion, motion_in(found, wanted))
    copies = int(code_flag(mixer, context, _COPY_SHARED + min(spread, 5), is_candidate))
    intra_near = int(x > 0 and cells[y, x - 1, 0] == INTRA) + int(y > 0 and cells[y - 1, x, 0] == INTRA)
    if not copies and code_flag(mixer, _INTRA + size, _INTRA_NEAR + intra_near, motion.mode == INTRA):
        return _code_colour(mixer, motion, last_colour)
    index = 0
    place = 4 if size == 3 else (y >> log2_size & 1) * 2 + (x >> log2_size & 1)
    by_count = _CHOICE + (copies * (MAX_CANDIDATES + 1) + count) * MAX_CANDIDATES
    by_place = _CHOICE_PLACE + (copies * 5 + place) * MAX_CANDIDATES
    while index < count - 1 and code_flag(mixer, by_count + index, by_place + index, wanted > index):
        index += 1
    base = motion_in(found, index)
    return base if copies else _code_change(mixer, field, size, motion, base, spread)


@inline
def _code_size(mixer: Mixer, field: Field, block: Block) -> Block:
    """Code the split flags from `block` down to the leaf at its top left corner, and return that leaf."""
    cells, (y, x, log2_size) = field.cells, block
    left = _size_class(field, cells[y, x - 1, LOG2_SIZE]) if x else 4
    above = _size_class(field, cells[y - 1, x, LOG2_SIZE]) if y else 4
    while log2_size > field.model.min_log2_size:
        size, splits = _size_class(field, log2_size), cells[y, x, LOG2_SIZE] < log2_size
        if not code_flag(mixer, _SPLIT + size * 25 + left * 5 + above, _SPLIT_SHARED + size, splits):
            break
        log2_size -= 1
    return Block(y, x, log2_size)


@kernel
def _code_field(mixer: Mixer, field: Field) -> int:
    """Encode or decode a field. Returns its overlap."""
    last_colour = local(np.int64, NUMBERS)
    put(last_colour, 0, Motion(INTRA, 0, 0, 0, 0))
    rows, columns, _ = field.cells.shape
    overlap = 0
    if field.model.overlap:
        overlap = 16 if code_raw(mixer.coder, 1, field.model.overlap >> 4) else 8
    extra = extra_sizes(field.model)
    superblock = SUPERBLOCK << extra
    for top_cell in range(0, rows, superblock):
        for left_cell in range(0, columns, superblock):
            order = 0
            while order < superblock * superblock:
                y, x, log2_size = block_in_superblock(top_cell, left_cell, order)
                block = Block(y, x, log2_size + (0 if order else extra))
                if block.y < rows and block.x < columns:
                    block = _code_size(mixer, field, block)
                    motion = _code_block(mixer, field, block, last_colour)
                    if mixer.coder.registers.decoding:
                        fill(field.cells, block, motion)
                order += 1 << 2 * block.log2_size
    return overlap


def _variant(field: Field) -> str:
    return "live" if field.model.ratio > 0 else "both" if field.directions == BOTH else "past"


def encode_field(field: Field, weights: Array | None = None) -> bytes:
    """A trainer gives `weights` in place of the stored priors."""
    coder = range_coder.encoder(np.empty(8 * field.cells.size + 64, np.uint8))
    _code_field(MOTION.mixer(coder, _variant(field) if weights is None else weights, _LEARNING_RATE), field)
    return range_coder.finish(coder)


def decode_field(data: bytes, shape: tuple[int, int], directions: int, model: MotionModel) -> Field | None:
    """The field of a picture of `shape`; None if `data` is truncated."""
    coder = range_coder.decoder(data)
    field = still_field(shape, directions, model)
    overlap = _code_field(MOTION.mixer(coder, _variant(field), _LEARNING_RATE), field)
    return None if coder.registers.exhausted else field._replace(model=model._replace(overlap=overlap))
