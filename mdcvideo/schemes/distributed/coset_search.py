"""PRISM's decoder: a motion search that ends when a predictor decodes a block to its CRC."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.jit.compile import inline, kernel, routine
from mdcvideo.jit.views import local, view
from mdcvideo.motion.subpel import TAP_BITS, TAPS
from mdcvideo.schemes.distributed.block_dct import AREA, COEFFICIENT_LIMIT, SIDE, ZIGZAG, padded, transform
from mdcvideo.schemes.distributed.cosets import MODULI, SYNDROME, Blocks, checksum

RANGE = 16
_BORDER = RANGE + 2
_PHASES = 4
_NEVER = 1 << 60
_SEEDS = 4
"""How many of the best whole-pixel predictors have the half pixels around them tried."""
_SEED_ROOM = 2 * _SEEDS
_ERROR_ROOM = AREA + 2
"""After each level's error: which level is moved just now, and by how much."""
_DOUBTS = np.array([3, 0, 8], np.int32)
"""How many levels are moved in turn: with no motion, during the search, and for its best predictor."""
_VECTOR_COST = 4
"""In 16ths of a squared step, the misfit that each half pixel of motion adds."""
_SPIRAL = np.array(
    sorted(
        np.ndindex(2 * RANGE + 1, 2 * RANGE + 1), key=lambda at: (at[0] - RANGE) ** 2 + (at[1] - RANGE) ** 2
    ),
    np.int32,
) - np.int32(RANGE)


class Search(NamedTuple):
    blocks: Blocks
    step: int
    predictors: Array
    """A reference with a border; then below it the same moved half a pixel across, down and both."""
    coefficients: Array
    """Of each syndrome block, what the best predictor so far decodes it to."""
    misfits: Array
    """How far that predictor is from the coset; -1 where the CRC matched."""
    vectors: Array
    """In half pixels."""


def _half_moved(plane: Array) -> Array:
    """Half a pixel down."""
    tall = np.pad(plane, ((3, 4), (0, 0)), "edge")
    total = np.full(plane.shape, 1 << TAP_BITS - 1, np.int32)
    for tap, weight in enumerate(TAPS[4]):
        total += tall[tap : tap + len(plane)] * weight
    return (total >> TAP_BITS).astype(np.int16)


def _predictors(reference: Array) -> Array:
    whole = padded(reference, _BORDER)
    across = _half_moved(whole.T).T
    return np.ascontiguousarray(np.concatenate([whole, across, _half_moved(whole), _half_moved(across)]))


@routine
def _matches(levels: Array, errors: Array, moduli: Array, step: int, check: int, doubts: int) -> bool:
    """Whether the CRC holds, if need be with one of the most doubtful levels moved to its next best."""
    for _ in range(doubts + 1):
        if checksum(levels, 0) == check:
            return True
        levels[errors[AREA]] -= errors[AREA + 1]
        weakest, least = 0, _NEVER
        for k in range(AREA):
            added = moduli[k] * (moduli[k] * step - 2 * abs(errors[k])) if errors[k] else _NEVER
            weakest, least = (k, added) if added < least else (weakest, least)
        errors[AREA] = weakest
        errors[AREA + 1] = moduli[weakest] * (1 if errors[weakest] > 0 else -1)
        levels[weakest] = levels[weakest] + errors[AREA + 1]
        errors[weakest] = 0
    levels[errors[AREA]] -= errors[AREA + 1]
    return False


@routine
def _try(search: Search, block: int, down: int, across: int, doubts: int) -> int:
    """Decode a block from one predictor, and keep the result if it is the best. Gives its misfit."""
    (classes, remainders, checks), step = search.blocks, search.step
    predictor = local(np.int32, AREA)
    levels = local(np.int32, AREA)
    order = view(ZIGZAG)
    errors, moduli = local(np.int64, _ERROR_ROOM), local(np.int32, AREA)
    phase = 2 * (down & 1) + (across & 1)
    y, x = divmod(block, classes.shape[1])
    top = phase * (search.predictors.shape[0] // _PHASES) + _BORDER + SIDE * y + (down >> 1)
    transform(search.predictors, top, _BORDER + SIDE * x + (across >> 1), predictor)
    # A CRC is short, so only predictors that fit nearly as well as the best may be put to it.
    bound = search.misfits[block] + (search.misfits[block] >> 2)
    misfit = (abs(down) + abs(across)) * step * step * _VECTOR_COST >> 4
    for k in range(AREA):
        moduli[k] = view(MODULI)[classes[block] - SYNDROME, k]
        level = remainders[block * AREA + k]
        off = predictor[order[k]] - level * step
        span = moduli[k] * step
        turns = (off + (span >> 1)) // span if 2 * abs(off) > span else 0
        levels[k] = level + turns * moduli[k]
        errors[k] = off - turns * span
        misfit += errors[k] * errors[k]
        if misfit > bound:
            return _NEVER
    errors[AREA] = errors[AREA + 1] = 0
    matched = _matches(levels, errors, moduli, step, checks[block], doubts)
    if matched or misfit < search.misfits[block]:
        search.misfits[block] = -1 if matched else misfit
        search.vectors[block, 0], search.vectors[block, 1] = down, across
        for k in range(AREA):
            value = levels[k] * step if matched else levels[k] * step + predictor[order[k]] >> 1
            search.coefficients[block * AREA + k] = min(max(value, -COEFFICIENT_LIMIT), COEFFICIENT_LIMIT)
    return misfit


@inline
def _search_block(search: Search, block: int) -> None:
    """Whole pixels outwards from no motion, half pixels around the best, then the very best with doubts."""
    spiral = view(_SPIRAL)
    seeds = local(np.int64, _SEED_ROOM)
    doubts = view(_DOUBTS)
    for seed in range(_SEEDS):
        seeds[seed], seeds[_SEEDS + seed] = _NEVER, 0
    for n in range(spiral.shape[0]):
        misfit = _try(search, block, 2 * spiral[n, 0], 2 * spiral[n, 1], doubts[min(n, 1)])
        worst = 0
        if search.misfits[block] < 0:
            return
        for seed in range(_SEEDS):
            worst = seed if seeds[seed] > seeds[worst] else worst
        if misfit < seeds[worst]:
            seeds[worst], seeds[_SEEDS + worst] = misfit, n
    for turn in range(9 * _SEEDS):
        n = seeds[_SEEDS + turn // 9]
        if search.misfits[block] >= 0:
            _try(
                search,
                block,
                2 * spiral[n, 0] + turn % 3 - 1,
                2 * spiral[n, 1] + turn // 3 % 3 - 1,
                doubts[1],
            )
    if search.misfits[block] >= 0:
        _try(search, block, search.vectors[block, 0], search.vectors[block, 1], doubts[2])


@kernel
def _search_plane(search: Search) -> None:
    for block in range(search.misfits.shape[0]):
        if search.misfits[block] >= 0:
            _search_block(search, block)


def decode_cosets(blocks: Blocks, step: int, references: Sequence[Array]) -> tuple[Array, int]:
    """The coefficients of a plane's syndrome blocks, and how many matched their CRC in no reference.

    Those are concealed: halfway between the best predictor and what it decodes them to.
    """
    misfits = np.where(blocks.classes.ravel() >= SYNDROME, _NEVER, -1)
    coefficients = np.zeros(blocks.levels.shape, np.int32)
    vectors = np.zeros((len(misfits), 2), np.int32)
    for reference in references:
        if misfits.max() >= 0:
            _search_plane(Search(blocks, step, _predictors(reference), coefficients, misfits, vectors))
    return coefficients, int((misfits >= 0).sum())
