"""PRISM's motion search at the decoder.

Each candidate predictor selects the nearest member of each coefficient's coset. The search ends when the
levels so decoded match the block's CRC. A near miss is retried with one unreliable level flipped to the
next member of its coset, as in Chase decoding.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.jit.compile import inline, kernel, routine
from mdcvideo.jit.views import local, view
from mdcvideo.motion.subpel import TAP_BITS, TAPS
from mdcvideo.schemes.distributed.block_dct import AREA, COEFFICIENT_LIMIT, SIZE, ZIGZAG, padded, transform
from mdcvideo.schemes.distributed.cosets import MODULI, SYNDROME, Blocks, checksum

RANGE = 16
"""Of the search, in pixels each way."""
_BORDER = RANGE + 2
_PHASES = 4
_INFINITE = 1 << 60
_SHORTLIST = 4
"""How many of the best whole-pixel predictors have the half pixels around them tried."""
_SHORTLIST_SIZE = 2 * _SHORTLIST
_ERRORS_SIZE = AREA + 2
"""An error for each level, then the index of the level that is now flipped, and the change made to it."""
_FLIPS = np.array([3, 0, 8], np.int32)
"""How many flips are tried: for the zero vector, for other candidates, and last for the best one."""
_VECTOR_COST = 4
"""What each half pixel of motion adds to a predictor's cost, in 16ths of a squared step."""
_VECTORS = itertools.product(range(-RANGE, RANGE + 1), repeat=2)
_SPIRAL = np.array(sorted(_VECTORS, key=lambda vector: vector[0] ** 2 + vector[1] ** 2), np.int32)
"""Whole-pixel vectors (down, across), shortest first."""


class CosetSearch(NamedTuple):
    blocks: Blocks
    step: int
    predictors: Array
    """The padded reference, stacked above its half-pixel shifts: across, down and both."""
    coefficients: Array
    """Each syndrome block as decoded from its best predictor so far."""
    costs: Array
    """That predictor's squared distance from the coset, plus its vector's cost; -1 once the CRC matches."""
    vectors: Array
    """That predictor's (down, across), in half pixels."""


def _half_pixel_down(plane: Array) -> Array:
    """The plane interpolated half a pixel further down."""
    tall = np.pad(plane, ((3, 4), (0, 0)), "edge")
    total = np.full(plane.shape, 1 << TAP_BITS - 1, np.int32)
    for tap, weight in enumerate(TAPS[4]):
        total += tall[tap : tap + len(plane)] * weight
    return (total >> TAP_BITS).astype(np.int16)


def _predictors(reference: Array) -> Array:
    whole = padded(reference, _BORDER)
    across = _half_pixel_down(whole.T).T
    return np.ascontiguousarray(
        np.concatenate([whole, across, _half_pixel_down(whole), _half_pixel_down(across)])
    )


@routine
def _matches(levels: Array, errors: Array, moduli: Array, step: int, check: int, flips: int) -> bool:
    """Whether the CRC matches, as the levels are or with one of the `flips` least reliable flipped."""
    for _ in range(flips + 1):
        if checksum(levels, 0) == check:
            return True
        levels[errors[AREA]] -= errors[AREA + 1]
        weakest, least = 0, _INFINITE
        for k in range(AREA):
            added = moduli[k] * (moduli[k] * step - 2 * abs(errors[k])) if errors[k] else _INFINITE
            weakest, least = (k, added) if added < least else (weakest, least)
        errors[AREA] = weakest
        errors[AREA + 1] = moduli[weakest] * (1 if errors[weakest] > 0 else -1)
        levels[weakest] = levels[weakest] + errors[AREA + 1]
        errors[weakest] = 0
    levels[errors[AREA]] -= errors[AREA + 1]
    return False


@routine
def _try(search: CosetSearch, block: int, down: int, across: int, flips: int) -> int:
    """Decode a block from one predictor, and keep the result if it is the best so far. Returns its cost."""
    (classes, remainders, checks), step = search.blocks, search.step
    predictor = local(np.int32, AREA)
    levels = local(np.int32, AREA)
    order = view(ZIGZAG)
    errors, moduli = local(np.int64, _ERRORS_SIZE), local(np.int32, AREA)
    phase = 2 * (down & 1) + (across & 1)
    y, x = divmod(block, classes.shape[1])
    top = phase * (search.predictors.shape[0] // _PHASES) + _BORDER + SIZE * y + (down >> 1)
    transform(search.predictors, top, _BORDER + SIZE * x + (across >> 1), predictor)
    # A short CRC often matches by chance, so test it only for costs within 25% of the best.
    bound = search.costs[block] + (search.costs[block] >> 2)
    cost = (abs(down) + abs(across)) * step * step * _VECTOR_COST >> 4
    for k in range(AREA):
        moduli[k] = view(MODULI)[classes[block] - SYNDROME, k]
        level = remainders[block * AREA + k]
        off = predictor[order[k]] - level * step
        spacing = moduli[k] * step
        wraps = (off + (spacing >> 1)) // spacing if 2 * abs(off) > spacing else 0
        levels[k] = level + wraps * moduli[k]
        errors[k] = off - wraps * spacing
        cost += errors[k] * errors[k]
        if cost > bound:
            return _INFINITE
    errors[AREA] = errors[AREA + 1] = 0
    matched = _matches(levels, errors, moduli, step, checks[block], flips)
    if matched or cost < search.costs[block]:
        search.costs[block] = -1 if matched else cost
        search.vectors[block, 0], search.vectors[block, 1] = down, across
        for k in range(AREA):
            value = levels[k] * step if matched else levels[k] * step + predictor[order[k]] >> 1
            search.coefficients[block * AREA + k] = min(max(value, -COEFFICIENT_LIMIT), COEFFICIENT_LIMIT)
    return cost


@inline
def _search_block(search: CosetSearch, block: int) -> None:
    """Try whole pixels outwards from zero, half pixels around the best few, then the best with more flips."""
    spiral, flips = view(_SPIRAL), view(_FLIPS)
    shortlist = local(np.int64, _SHORTLIST_SIZE)  # the lowest costs, then their indices in the spiral
    for entry in range(_SHORTLIST):
        shortlist[entry], shortlist[_SHORTLIST + entry] = _INFINITE, 0
    for n in range(spiral.shape[0]):
        cost = _try(search, block, 2 * spiral[n, 0], 2 * spiral[n, 1], flips[min(n, 1)])
        worst = 0
        if search.costs[block] < 0:
            return
        for entry in range(_SHORTLIST):
            worst = entry if shortlist[entry] > shortlist[worst] else worst
        if cost < shortlist[worst]:
            shortlist[worst], shortlist[_SHORTLIST + worst] = cost, n
    for at in range(9 * _SHORTLIST):
        n = shortlist[_SHORTLIST + at // 9]
        if search.costs[block] >= 0:
            _try(search, block, 2 * spiral[n, 0] + at % 3 - 1, 2 * spiral[n, 1] + at // 3 % 3 - 1, flips[1])
    if search.costs[block] >= 0:
        _try(search, block, search.vectors[block, 0], search.vectors[block, 1], flips[2])


@kernel
def _search_plane(search: CosetSearch) -> None:
    for block in range(search.costs.shape[0]):
        if search.costs[block] >= 0:
            _search_block(search, block)


def decode_cosets(blocks: Blocks, step: int, references: Sequence[Array]) -> tuple[Array, int]:
    """The coefficients of a plane's syndrome blocks, and the number of blocks whose CRC never matched.

    Those are concealed with the mean of the best predictor and the levels that it decodes to.
    """
    costs = np.where(blocks.classes.ravel() >= SYNDROME, _INFINITE, -1)
    coefficients = np.zeros(blocks.levels.shape, np.int32)
    vectors = np.zeros((len(costs), 2), np.int32)
    for reference in references:
        if costs.max() >= 0:
            _search_plane(CosetSearch(blocks, step, _predictors(reference), coefficients, costs, vectors))
    return coefficients, int((costs >= 0).sum())
