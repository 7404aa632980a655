"""The significance, refinement and cleanup passes over a bit plane, shared by encoder and decoder."""

from __future__ import annotations

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.entropy import contexts
from mdcvideo.entropy.mixer import Mixer, code_flag, code_mixed, log_odds
from mdcvideo.entropy.state import BLOCK, NEVER_TEST, SIGN_SHIFT, BitPlaneState, SubbandAddress
from mdcvideo.entropy.truncation import note_checkpoint
from mdcvideo.jit.compile import inline, routine
from mdcvideo.jit.vector import (
    absolute,
    at_least,
    bit_count,
    bit_length,
    load,
    lowest_bit,
    saturating_add,
    splat,
    store,
)
from mdcvideo.jit.views import local

LEAST_ACTIVITY = 4
"""Coefficients with less activity than this are not tested one by one, but left to the cleanup pass."""
_ROW = (1 << BLOCK) - 1
_RUN = 64
"""How many coefficients one vector comparison scans."""
_ISOLATED_ODDS = -400
"""The log-odds, in 64ths, that RDOQ assumes for an isolated coefficient becoming significant."""
_ROUND_UP_FROM, _ROUND_UP_LAGRANGIAN = 880, 70
"""A Lagrangian above _ROUND_UP_LAGRANGIAN marks the last plane.

There a likely coefficient may be rounded up to significant from _ROUND_UP_FROM 1024ths of the threshold.
"""


@inline
def reconstruction_point(lower_bound: int, plane: int) -> float:
    """The value to reconstruct in the quantiser interval that starts at `lower_bound`.

    It is below the middle, and more so in the first interval, where the distribution is most skewed.
    """
    return lower_bound + (0.40 if lower_bound >> plane == 1 else 0.46) * (1 << plane)


@inline
def rounded_reconstruction_point(lower_bound: int, plane: int) -> int:
    """`reconstruction_point` rounded down, in integers alone."""
    return lower_bound + ((40 if lower_bound >> plane == 1 else 46) << plane) // 100


@inline
def _worth_coding(state: BitPlaneState, odds: int) -> int:
    """RDOQ: the least magnitude that is worth the bits of becoming significant at these log-odds.

    For a magnitude of x thresholds, the squared error falls by x**2 - (x - 1.4)**2 = 2.8 x - 1.96.
    """
    bits = 64 - odds * 23 // 16  # in 64ths, with the sign
    lagrangian = state.progress.lagrangian
    least = _ROUND_UP_FROM if lagrangian > _ROUND_UP_LAGRANGIAN else 1024
    thresholds = max(717 + lagrangian * bits // 179, least)  # in 1024ths
    return thresholds << state.progress.plane >> 10


@inline
def _make_significant(mixer: Mixer, state: BitPlaneState, band: SubbandAddress, y: int, x: int) -> None:
    """Code the sign of a newly significant coefficient, and update the contexts around it."""
    at = band.start + y * band.stride + x
    progress = state.progress
    value = _value(mixer, state, at)
    negative = code_mixed(mixer, contexts.sign(state, band, at), int(value < 0))
    if mixer.coder.registers.exhausted:
        return
    state.tested[at] = NEVER_TEST
    state.levels[at] = (2 - 2 * negative << SIGN_SHIFT) + 1
    for row in range(7):
        corner = at + (row - 3) * band.stride - 3
        store(state.activity, corner, saturating_add(load(state.activity, corner, 8), contexts.spread(row)))
    neighbours = contexts.block_count_index(band, y, x)
    state.block_counts[neighbours] = min(state.block_counts[neighbours] + 1, 255)
    n, plane = progress.count, progress.plane
    state.places[n], state.lower_bounds[n] = at, 1 << plane
    state.planes[n, 0] = plane
    state.planes[n, 1] = band.last_plane
    progress.count = n + 1
    if not mixer.coder.registers.decoding:
        _count_gain(state, abs(value), 0.0, reconstruction_point(1 << plane, plane))
        note_checkpoint(mixer.coder, state, n, plane)


@inline
def _value(mixer: Mixer, state: BitPlaneState, at: int) -> int:
    """The coefficient to encode. The decoder has none, and skips the load to avoid a cache miss."""
    return 0 if mixer.coder.registers.decoding else int(state.values[at])


@inline
def _count_gain(state: BitPlaneState, magnitude: int, before: float, after: float) -> None:
    """Add the squared error removed by moving a reconstruction from `before` to `after`."""
    state.curve[state.curve.shape[0] - 1, 1] += (magnitude - before) ** 2 - (magnitude - after) ** 2


@inline
def _untested(state: BitPlaneState, at: int) -> int:
    """A bit mask of the BLOCK coefficients from `at` that are still to be tested in this plane."""
    return ~at_least(load(state.tested, at, BLOCK), state.progress.stage) & _ROW


@inline
def _likely(state: BitPlaneState, at: int, stage: int, least: int) -> int:
    """A bit mask of the _RUN coefficients from `at` that are untested and whose activity reaches `least`."""
    return at_least(load(state.activity, at, _RUN), least) & ~at_least(load(state.tested, at, _RUN), stage)


@inline
def _is_large(mixer: Mixer, state: BitPlaneState, at: int, chosen: tuple[int, ...]) -> bool:
    if mixer.coder.registers.decoding or abs(state.values[at]) < _ROUND_UP_FROM << state.progress.plane >> 10:
        return False
    return bool(abs(state.values[at]) >= _worth_coding(state, log_odds(mixer, chosen)))


@routine
def significance_pass(
    mixer: Mixer, state: BitPlaneState, band: SubbandAddress, area: tuple[int, int, int, int], least: int
) -> None:
    """Test the coefficients in `area` (top, bottom, left, right) whose activity reaches `least`."""
    top, bottom, left, right = area
    stage = state.progress.stage
    for y in range(top, bottom):
        row = band.start + y * band.stride
        for start in range(left, right, _RUN):
            inside = (2 << min(right - start, _RUN) - 1) - 1
            due = _likely(state, row + start, stage, least) & inside
            while due:
                x = start + lowest_bit(due)
                due &= due - 1
                state.tested[row + x] = stage
                chosen = contexts.significance(state, band, y, x)
                if code_mixed(mixer, chosen, int(_is_large(mixer, state, row + x, chosen))):
                    _make_significant(mixer, state, band, y, x)
                    due = _likely(state, row + start, stage, least) & inside


@routine
def refinement_pass(mixer: Mixer, state: BitPlaneState, count: int) -> None:
    """Code one more magnitude bit of each of the first `count` significant coefficients."""
    plane = state.progress.plane
    for n in range(count):
        if plane < state.planes[n, 1]:
            continue
        at, lower_bound = state.places[n], int(state.lower_bounds[n])
        chosen = contexts.refinement(state, at, bit_length(lower_bound >> plane) - 2)
        magnitude = abs(_value(mixer, state, at))
        upper = code_mixed(mixer, chosen, int(magnitude >= lower_bound + (1 << plane)))
        if mixer.coder.registers.exhausted:
            return
        state.lower_bounds[n] = lower_bound + (upper << plane)
        state.planes[n, 0] = plane
        if not mixer.coder.registers.decoding:
            before = reconstruction_point(lower_bound, plane + 1)
            after = reconstruction_point(lower_bound + (upper << plane), plane)
            _count_gain(state, magnitude, before, after)
            note_checkpoint(mixer.coder, state, n, plane)


@inline
def isolated_bound(state: BitPlaneState) -> int:
    """The least magnitude at which the encoder codes an isolated coefficient as significant."""
    return _worth_coding(state, _ISOLATED_ODDS)


@inline
def _is_quiet(state: BitPlaneState, band: SubbandAddress, top: int, left: int) -> bool:
    """Whether nothing is significant in a block or the eight around it. None of it has been tested then."""
    at, counts, found = contexts.block_count_index(band, top, left), state.block_counts, 0
    for row in range(-1, 2):
        middle = at + row * band.stride
        found |= counts[middle - 1] | counts[middle] | counts[middle + 1]
    return not found


@inline
def _survey(
    mixer: Mixer, state: BitPlaneState, band: SubbandAddress, top: int, left: int, masks: Array
) -> tuple[int, int]:
    """Fill `masks` with a bit mask of the untested coefficients in each row of a block.

    Returns their count, and the rank among them, in raster order, of the first that is significant. The
    rank is -1 if there is none, and in the decoder.
    """
    untested_count, rank, bound = 0, -1, isolated_bound(state)
    rows, corner = min(BLOCK, band.rows - top), band.start + top * band.stride + left
    has_large = not mixer.coder.registers.decoding and state.block_peaks[corner // BLOCK] >= bound
    if not has_large and _is_quiet(state, band, top, left):
        columns = min(BLOCK, band.columns - left)
        store(masks, 0, splat(np.int64, BLOCK, (1 << columns) - 1))
        return rows * columns, rank
    for row in range(rows):
        at = corner + row * band.stride
        masks[row] = untested = _untested(state, at)
        if rank < 0 and has_large:
            large = untested & at_least(absolute(load(state.values, at, BLOCK)), bound)
            if large:
                rank = untested_count + bit_count(untested & (large & -large) - 1)
        untested_count += bit_count(untested)
    return untested_count, rank


@inline
def _code_rank(mixer: Mixer, untested_count: int, rank: int, found: int, neighbours: int) -> int:
    """Code a rank below `untested_count` by bisection."""
    low, high, depth = 0, untested_count, 0
    while high - low > 1:
        middle = low + high >> 1
        first = contexts.ISOLATED_RANK + depth * 4 + min(found, 3)
        second = contexts.ISOLATED_RANK_NEIGHBOURS + depth * 8 + neighbours
        if code_flag(mixer, first, second, rank >= middle):
            low = middle
        else:
            high = middle
        depth += 1
    return low


@inline
def _pass_over(
    state: BitPlaneState, band: SubbandAddress, top: int, left: int, masks: Array, rank: int
) -> tuple[int, int]:
    """Mark the untested coefficients up to and including number `rank` as tested. Returns its (y, x)."""
    row = 0
    while True:
        while not masks[row]:
            row += 1
        y, x = top + row, left + lowest_bit(masks[row])
        masks[row] &= masks[row] - 1
        state.tested[band.start + y * band.stride + x] = state.progress.stage
        if rank == 0:
            return y, x
        rank -= 1


@routine
def cleanup_pass(mixer: Mixer, state: BitPlaneState, band: SubbandAddress) -> None:
    """In each block, code the location of each isolated significant coefficient, then test those near it."""
    masks = local(np.int64, BLOCK)
    for top in range(0, band.rows, BLOCK):
        bottom = min(top + BLOCK, band.rows)
        for left in range(0, band.columns, BLOCK):
            found = 0
            y = top
            neighbours = contexts.neighbour_block_class(state, band, top, left)
            while not mixer.coder.registers.exhausted:
                if found or neighbours:
                    significance_pass(mixer, state, band, (y, bottom, left, left + BLOCK), LEAST_ACTIVITY)
                untested_count, rank = _survey(mixer, state, band, top, left, masks)
                if not untested_count or not code_mixed(
                    mixer, contexts.isolated(state, band, top, left, found, untested_count), int(rank >= 0)
                ):
                    break
                rank = _code_rank(mixer, untested_count, rank, found, neighbours)
                y, x = _pass_over(state, band, top, left, masks, rank)
                _make_significant(mixer, state, band, y, x)
                found += 1
