"""PRISM's block code: a class for each block, the cosets of its quantised DCT, and a CRC.

A syndrome class stands for a level of correlation noise. It gives each coefficient a modulus wide
enough for that noise, and only the remainder is sent.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.entropy.ldpca import CRC_BITS, crc_step
from mdcvideo.jit.compile import inline, kernel, routine
from mdcvideo.jit.vector import bit_length
from mdcvideo.jit.views import view
from mdcvideo.schemes.distributed.block_dct import AREA, SIDE, ZIGZAG

SKIP, INTRA, SYNDROME = range(3)
"""The classes. From SYNDROME up they are for ever more noise."""
LOST = -1
NOISE_LEVELS = 12
_NOISES = (16, 24, 36, 52, 74, 104, 146, 206, 290, 410, 580, 820)
"""In 16ths of a step, the most by which a predictor's DC coefficient may be off."""
_SPECTRUM = (16, 16, 13, 11, 9, 8, 7, 6, 5, 4, 4, 3, 3, 3, 3)
"""In 16ths, how that falls along the diagonals of the DCT."""
MAX_LEVEL = (1 << 15) - 1
_ROUNDING = 22
"""In 64ths of a step."""

_SHAPE = np.array([_SPECTRUM[at // SIDE + at % SIDE] for at in ZIGZAG], np.int32)
MODULI = np.maximum(2 * np.outer(_NOISES, _SHAPE) + 511 >> 8, 3).astype(np.int32)
_NOISE_LIMITS = np.array(_NOISES, np.int32)


class Blocks(NamedTuple):
    """One plane's."""

    classes: Array
    """int8 (rows, columns)."""
    levels: Array
    """int16 (rows, columns, AREA): quantised coefficients, or in a syndrome block their remainders."""
    checks: Array


def new_blocks(grid: tuple[int, int]) -> Blocks:
    return Blocks(np.full(grid, LOST, np.int8), np.zeros((*grid, AREA), np.int16), np.zeros(grid, np.uint16))


class Expectation(NamedTuple):
    """What the encoder takes a decoder's best predictor to be like. Shares are in 256ths."""

    step: int
    skip_error: int
    """The squared difference from the block at the same place, under which a block is skipped."""
    motion_share: int
    """Of that difference, what a motion search is expected to leave."""
    quantisation: int
    """The square of the error that quantisation adds to a predictor, in squared 16ths of a step."""


@inline
def remainder(level: int, modulus: int) -> int:
    """The member of a coset that is nearest to zero."""
    return (level + (modulus >> 1)) % modulus - (modulus >> 1)


@routine
def checksum(levels: Array, start: int) -> int:
    """The CRC of a block's levels that are not zero, each as its place and its low byte."""
    crc = (1 << CRC_BITS) - 1
    for k in range(AREA):
        word = k << 8 | levels[start + k] & 255
        for place in range(14 if levels[start + k] else 0):
            crc = crc_step(crc, word >> place & 1)
    return crc


@inline
def _cost(level: int) -> int:
    """About what a level takes beyond a zero, in half bits."""
    return 4 * bit_length(abs(level)) + 4 * (level != 0)


@inline
def _noise_class(current: Array, previous: Array, start: int, expected: Expectation) -> int:
    """The level of noise to allow for; NOISE_LEVELS if that is too much."""
    shape, limits, worst = view(_SHAPE), view(_NOISE_LIMITS), 0
    for k in range(AREA):
        change = abs(current[start + k] - previous[start + k])
        if change * 16 > worst * shape[k] and change > expected.step:
            worst = change * 16 // shape[k]
    noise = worst * expected.motion_share // (16 * expected.step)
    level = 0
    while level < NOISE_LEVELS and limits[level] ** 2 < noise**2 + expected.quantisation:
        level += 1
    return level


@routine
def _try_cosets(blocks: Blocks, block: int, level: int, dc_cost: int) -> None:
    """Make an intra block a syndrome block, if that pays for its CRC."""
    levels = blocks.levels
    moduli = view(MODULI)
    start = block * AREA
    saved = dc_cost - 2 * bit_length(moduli[level, 0]) - 2 * CRC_BITS
    for k in range(1, AREA):
        if abs(levels[start + k]) > 1:
            saved += _cost(levels[start + k]) - _cost(remainder(levels[start + k], moduli[level, k]))
    if saved > 0:
        blocks.classes[block] = SYNDROME + level
        blocks.checks[block] = checksum(levels, start)
        for k in range(AREA):
            levels[start + k] = remainder(levels[start + k], moduli[level, k])


@kernel
def classify(current: Array, previous: Array, expected: Expectation, blocks: Blocks) -> None:
    """Code a plane's DCT blocks, looking at no more than the block in the same place of the previous."""
    reciprocal, last_dc = (1 << 30) // expected.step, 0
    for block in range(current.shape[0] * current.shape[1]):
        start, error = block * AREA, 0
        for k in range(start, start + AREA):
            error += (current[k] - previous[k]) * (current[k] - previous[k])
        blocks.classes[block] = SKIP if error < expected.skip_error else INTRA
        if error < expected.skip_error:
            continue
        for k in range(start, start + AREA):
            level = min(abs(current[k]) * reciprocal + (_ROUNDING << 24) >> 30, MAX_LEVEL)
            blocks.levels[k] = level if current[k] > 0 else -level
        dc = blocks.levels[start] = (current[start] + (expected.step >> 1)) // expected.step
        noise = _noise_class(current, previous, start, expected) if expected.motion_share else NOISE_LEVELS
        if noise < NOISE_LEVELS:
            _try_cosets(blocks, block, noise, _cost(dc - last_dc))
        last_dc = dc
