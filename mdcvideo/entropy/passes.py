"""The three kinds of pass over a bit plane, for the encoder and the decoder alike."""

from __future__ import annotations

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.entropy import contexts
from mdcvideo.entropy.canvas import BLOCK, SETTLED, SIGN_SHIFT, Band, Canvas
from mdcvideo.entropy.mixer import Mixer, code_flag, code_mixed, log_odds
from mdcvideo.jit.compile import inline, routine
from mdcvideo.jit.vector import (
    absolute,
    at_least,
    bit_count,
    bit_length,
    load,
    lowest_bit,
    saturating_add,
    store,
)
from mdcvideo.jit.views import local

LEAST_ACTIVITY = 4
"""Below this, coefficients are not tested one by one but left to the seed pass."""
_ROW = (1 << BLOCK) - 1
_RUN = 64
"""The coefficients that are looked over at once."""
_SEED_ODDS = -400
_ROUND_UP_FROM, _ROUND_UP_PENALTY = 880, 70
"""In the last plane, known by its penalty, a likely coefficient counts from so many 1024ths."""


@inline
def point(floor: int, plane: int) -> float:
    """Where to reconstruct in the cell that starts at `floor`: lower in the first, as it is skewed."""
    return floor + (0.40 if floor >> plane == 1 else 0.46) * (1 << plane)


@inline
def _worth_coding(canvas: Canvas, odds: int) -> int:
    """The least magnitude that repays the bits of becoming significant at these log-odds.

    At x thresholds the squared error falls by x**2 - (x - 1.4)**2 = 2.8 x - 1.96.
    """
    bits = 64 - odds * 23 // 16  # in 64ths, with the sign
    penalty = canvas.progress.penalty
    least = _ROUND_UP_FROM if penalty > _ROUND_UP_PENALTY else 1024
    thresholds = max(717 + penalty * bits // 179, least)  # in 1024ths
    return thresholds << canvas.progress.plane >> 10


@inline
def _make_significant(mixer: Mixer, canvas: Canvas, band: Band, y: int, x: int) -> None:
    at = band.start + y * band.stride + x
    progress = canvas.progress
    value = _value(mixer, canvas, at)
    negative = code_mixed(mixer, contexts.sign(canvas, band, at), int(value < 0))
    if mixer.coder.state.starved:
        return
    canvas.tested[at] = SETTLED
    canvas.levels[at] = (2 - 2 * negative << SIGN_SHIFT) + 1
    for row in range(7):
        corner = at + (row - 3) * band.stride - 3
        store(canvas.activity, corner, saturating_add(load(canvas.activity, corner, 8), contexts.spread(row)))
    crowd = contexts.crowd_place(band, y, x)
    canvas.crowds[crowd] = min(canvas.crowds[crowd] + 1, 255)
    n, plane = progress.count, progress.plane
    canvas.places[n], canvas.floors[n] = at, 1 << plane
    canvas.planes[n, 0] = plane
    canvas.planes[n, 1] = band.last_plane
    progress.count = n + 1
    if not mixer.coder.state.decoding:
        _count_gain(canvas, abs(value), 0.0, point(1 << plane, plane))


@inline
def _value(mixer: Mixer, canvas: Canvas, at: int) -> int:
    """The decoder has none, and must not wait on the memory."""
    return 0 if mixer.coder.state.decoding else int(canvas.values[at])


@inline
def _count_gain(canvas: Canvas, magnitude: int, before: float, after: float) -> None:
    canvas.curve[canvas.curve.shape[0] - 1, 1] += (magnitude - before) ** 2 - (magnitude - after) ** 2


@inline
def _untested(canvas: Canvas, at: int) -> int:
    return ~at_least(load(canvas.tested, at, BLOCK), canvas.progress.stage) & _ROW


@inline
def _likely(canvas: Canvas, at: int, stage: int, least: int) -> int:
    return at_least(load(canvas.activity, at, _RUN), least) & ~at_least(load(canvas.tested, at, _RUN), stage)


@inline
def _is_large(mixer: Mixer, canvas: Canvas, at: int, chosen: tuple[int, ...]) -> bool:
    if mixer.coder.state.decoding:
        return False
    return bool(abs(canvas.values[at]) >= _worth_coding(canvas, log_odds(mixer, chosen)))


@routine
def significance_pass(
    mixer: Mixer, canvas: Canvas, band: Band, area: tuple[int, int, int, int], least: int
) -> None:
    """Test the coefficients in `area` (top, bottom, left, right) whose activity reaches `least`."""
    top, bottom, left, right = area
    stage = canvas.progress.stage
    for y in range(top, bottom):
        row = band.start + y * band.stride
        for start in range(left, right, _RUN):
            inside = (2 << min(right - start, _RUN) - 1) - 1
            due = _likely(canvas, row + start, stage, least) & inside
            while due:
                x = start + lowest_bit(due)
                due &= due - 1
                canvas.tested[row + x] = stage
                chosen = contexts.significance(canvas, band, y, x)
                if code_mixed(mixer, chosen, int(_is_large(mixer, canvas, row + x, chosen))):
                    _make_significant(mixer, canvas, band, y, x)
                    due = _likely(canvas, row + start, stage, least) & inside


@routine
def refinement_pass(mixer: Mixer, canvas: Canvas, count: int) -> None:
    """Halve the cells of the first `count` significant coefficients."""
    plane = canvas.progress.plane
    for n in range(count):
        if plane < canvas.planes[n, 1]:
            continue
        at, floor = canvas.places[n], int(canvas.floors[n])
        chosen = contexts.refinement(canvas, at, bit_length(floor >> plane) - 2)
        magnitude = abs(_value(mixer, canvas, at))
        upper = code_mixed(mixer, chosen, int(magnitude >= floor + (1 << plane)))
        if mixer.coder.state.starved:
            return
        canvas.floors[n] = floor + (upper << plane)
        canvas.planes[n, 0] = plane
        if not mixer.coder.state.decoding:
            _count_gain(canvas, magnitude, point(floor, plane + 1), point(floor + (upper << plane), plane))


@inline
def seed_bound(canvas: Canvas) -> int:
    """The least magnitude that the encoder codes as a seed."""
    return _worth_coding(canvas, _SEED_ODDS)


@inline
def _survey(mixer: Mixer, canvas: Canvas, band: Band, top: int, left: int, masks: Array) -> tuple[int, int]:
    """Fill `masks` with a block's untested coefficients; give their count and the first seed's rank."""
    room, rank, bound = 0, -1, seed_bound(canvas)
    for row in range(min(BLOCK, band.rows - top)):
        at = band.start + (top + row) * band.stride + left
        masks[row] = untested = _untested(canvas, at)
        if rank < 0 and not mixer.coder.state.decoding:
            seeds = untested & at_least(absolute(load(canvas.values, at, BLOCK)), bound)
            if seeds:
                rank = room + bit_count(untested & (seeds & -seeds) - 1)
        room += bit_count(untested)
    return room, rank


@inline
def _code_rank(mixer: Mixer, room: int, rank: int, found: int, crowd: int) -> int:
    low, high, depth = 0, room, 0
    while high - low > 1:
        middle = low + high >> 1
        first = contexts.SEED_PLACE + depth * 4 + min(found, 3)
        second = contexts.SEED_PLACE_CROWD + depth * 8 + crowd
        if code_flag(mixer, first, second, rank >= middle):
            low = middle
        else:
            high = middle
        depth += 1
    return low


@inline
def _pass_over(canvas: Canvas, band: Band, top: int, left: int, masks: Array, rank: int) -> tuple[int, int]:
    """Mark the untested coefficients up to the one of `rank` as tested; give that one's place."""
    row = 0
    while True:
        while not masks[row]:
            row += 1
        y, x = top + row, left + lowest_bit(masks[row])
        masks[row] &= masks[row] - 1
        canvas.tested[band.start + y * band.stride + x] = canvas.progress.stage
        if rank == 0:
            return y, x
        rank -= 1


@routine
def seed_pass(mixer: Mixer, canvas: Canvas, band: Band) -> None:
    """Block by block, point at each new coefficient far from any other, and grow its cluster."""
    masks = local(np.int64, BLOCK)
    for top in range(0, band.rows, BLOCK):
        bottom = min(top + BLOCK, band.rows)
        for left in range(0, band.columns, BLOCK):
            found = 0
            y = top
            crowd = contexts.crowd_around(canvas, band, top, left)
            while not mixer.coder.state.starved:
                if found or crowd:
                    significance_pass(mixer, canvas, band, (y, bottom, left, left + BLOCK), LEAST_ACTIVITY)
                room, rank = _survey(mixer, canvas, band, top, left, masks)
                if not room or not code_mixed(
                    mixer, contexts.seed(canvas, band, top, left, found, room), int(rank >= 0)
                ):
                    break
                y, x = _pass_over(canvas, band, top, left, masks, _code_rank(mixer, room, rank, found, crowd))
                _make_significant(mixer, canvas, band, y, x)
                found += 1
