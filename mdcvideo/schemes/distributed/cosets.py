"""PRISM's block classifier and coset code (syndrome coding of the quantised DCT, with a CRC).

Each syndrome class stands for a level of correlation noise. It gives each coefficient a modulus large
enough for that noise, and only the level's remainder is sent.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.entropy.ldpca import CRC_BITS, crc_step
from mdcvideo.jit.compile import inline, kernel, routine
from mdcvideo.jit.vector import bit_length
from mdcvideo.jit.views import view
from mdcvideo.schemes.distributed.block_dct import AREA, SIZE, ZIGZAG

SKIP, INTRA, SYNDROME = range(3)
"""The block classes. SYNDROME + n is the syndrome class of noise level n."""
LOST = -1
"""The class of a block that did not arrive."""
NOISE_LEVELS = 12
_NOISES = (16, 24, 36, 52, 74, 104, 146, 206, 290, 410, 580, 820)
"""For each noise level, the largest error in a predictor's DC coefficient, in 16ths of a step."""
_SPECTRUM = (16, 16, 13, 11, 9, 8, 7, 6, 5, 4, 4, 3, 3, 3, 3)
"""The error allowed on each anti-diagonal of the DCT, in 16ths of that at DC."""
MAX_LEVEL = (1 << 15) - 1
_ROUNDING = 22
"""The dead-zone quantiser's rounding offset, in 64ths of a step."""

_SHAPE = np.array([_SPECTRUM[at // SIZE + at % SIZE] for at in ZIGZAG], np.int32)
MODULI = np.maximum(2 * np.outer(_NOISES, _SHAPE) + 511 >> 8, 3).astype(np.int32)
_NOISE_LIMITS = np.array(_NOISES, np.int32)


class Blocks(NamedTuple):
    """The coded blocks of one plane."""

    classes: Array
    """int8 (rows, columns)."""
    levels: Array
    """int16 (rows, columns, AREA): quantised coefficients, or in a syndrome block their remainders."""
    checks: Array
    """uint16 (rows, columns): the CRC of each syndrome block."""

    @classmethod
    def lost(cls, grid: tuple[int, int]) -> Blocks:
        """Blocks of which nothing is known yet."""
        return cls(np.full(grid, LOST, np.int8), np.zeros((*grid, AREA), np.int16), np.zeros(grid, np.uint16))


class NoiseModel(NamedTuple):
    """The encoder's model of the error in the decoder's best predictor."""

    step: int
    skip_error: int
    """A block is skipped if its squared difference from the co-located block is below this."""
    motion_share: int
    """The 256ths of the difference that motion search is expected to leave; 0 rules out cosets."""
    quantisation: int
    """The square of the error that quantisation adds to a predictor, in squared 16ths of a step."""


@inline
def remainder(level: int, modulus: int) -> int:
    """The member of a coset that is nearest to zero."""
    return (level + (modulus >> 1)) % modulus - (modulus >> 1)


@routine
def checksum(levels: Array, start: int) -> int:
    """The CRC of a block's non-zero levels, each as its zigzag index and its low byte."""
    crc = (1 << CRC_BITS) - 1
    for k in range(AREA):
        word = k << 8 | levels[start + k] & 255
        for place in range(14 if levels[start + k] else 0):
            crc = crc_step(crc, word >> place & 1)
    return crc


@inline
def _cost(level: int) -> int:
    """Roughly how many more half bits a level costs than a zero does."""
    return 4 * bit_length(abs(level)) + 4 * (level != 0)


@inline
def _noise_class(current: Array, previous: Array, start: int, expected: NoiseModel) -> int:
    """The lowest noise level that covers a block's expected error; NOISE_LEVELS if none does."""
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
    """Turn an intra block into a syndrome block, if that saves more bits than its CRC costs."""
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
def classify(current: Array, previous: Array, expected: NoiseModel, blocks: Blocks) -> None:
    """Classify and quantise a plane's DCT blocks, comparing each only with the co-located previous one."""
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
