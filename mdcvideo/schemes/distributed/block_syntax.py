"""Entropy coding of a PRISM frame's blocks: their classes, levels and CRCs.

The same functions encode and decode, and any prefix of the bytes decodes.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.entropy import range_coder
from mdcvideo.entropy.ldpca import CRC_BITS
from mdcvideo.entropy.mixer import (
    MAX_NUMBER_BITS,
    Contexts,
    Mixer,
    Priors,
    code_flag,
    code_mixed,
    code_number,
)
from mdcvideo.entropy.range_coder import EVEN, code_bit, code_raw
from mdcvideo.jit.compile import inline, kernel, routine
from mdcvideo.jit.vector import bit_length
from mdcvideo.jit.views import local, view
from mdcvideo.schemes.distributed.block_dct import AREA, SIZE, ZIGZAG
from mdcvideo.schemes.distributed.cosets import INTRA, MAX_LEVEL, NOISE_LEVELS, SKIP, SYNDROME, Blocks

_LEARNING_RATE = 40
_NUMBER = 2 * MAX_NUMBER_BITS
_KINDS = 2 + NOISE_LEVELS // 2
"""Block kinds, as contexts: intra luma, intra chroma, and one for each pair of syndrome classes."""
_PITCH = SIZE + 2
_RECENT = 112
_PLACES = (ZIGZAG // SIZE + 2) * _PITCH + ZIGZAG % SIZE + 2
"""Each zigzag coefficient's index in a raster that has two empty rows above and two columns left."""

BLOCKS = Contexts("blocks")
_CLASS = BLOCKS.table(2, 3, 3)
_CLASS_BY_PLANE = BLOCKS.table(2, 2)
_NOISE, _NOISE_BY_PLANE = BLOCKS.table(4, _NUMBER), BLOCKS.table(2, _NUMBER)
_DC, _DC_BY_KIND = BLOCKS.table(8, _NUMBER), BLOCKS.table(_KINDS, _NUMBER)
_LARGE = BLOCKS.table(_NUMBER), BLOCKS.table(_KINDS, _NUMBER)
_DECISIONS = 4
"""The binary decisions about a level: whether any more follow, and whether it exceeds 0, 1 and 2."""
_BY_PLACE = BLOCKS.table(2, AREA, _DECISIONS)
_BY_NEAR = BLOCKS.table(_KINDS, 10, _DECISIONS)
_BY_BESIDE = BLOCKS.table(2, 8, 4, _DECISIONS)
_BY_LENGTH = BLOCKS.table(12, 8, _DECISIONS)


@routine
def _code_decision(mixer: Mixer, contexts: tuple[int, int, int, int], decision: int, value: bool) -> bool:
    a, b, c, d = contexts
    return code_mixed(mixer, (a + decision, b + decision, c + decision, d + decision), value) == 1


@routine
def _code_sign(mixer: Mixer, magnitude: int, value: int) -> int:
    return -magnitude if magnitude and code_bit(mixer.coder, EVEN, int(value < 0)) else magnitude


@routine
def _code_levels(
    mixer: Mixer, levels: Array, block: int, kind: int, beside: tuple[int, int], expected: int
) -> int:
    """Code a block's AC levels. Returns its length: the zigzag index after its last non-zero level.

    `beside` has the indices of the left and upper blocks, and `expected` is the mean of their lengths.
    """
    start = block * AREA
    length = 1
    recent = local(np.uint8, _RECENT)
    places = view(_PLACES)
    for k in range(_RECENT):
        recent[k] = 0
    for k in range(0 if mixer.coder.registers.decoding else AREA):
        length = k + 1 if levels[start + k] else length
    k, run, count = 1, 0, 0
    while k < AREA:
        at, level = places[k], levels[start + k]
        near = 2 * (recent[at - 1] + recent[at - _PITCH]) + recent[at - 2] + recent[at - 2 * _PITCH]
        others = 0
        for neighbour in beside:
            others += min(abs(levels[neighbour * AREA + k]), 4) if block else 0
        contexts = (
            _BY_PLACE + (int(kind == 1) * AREA + k) * _DECISIONS,
            _BY_NEAR + (kind * 10 + min(near, 3 + near // 3, 9)) * _DECISIONS,
            _BY_BESIDE + ((int(kind > 1) * 8 + min(others, 7)) * 4 + min(bit_length(run), 3)) * _DECISIONS,
            _BY_LENGTH + (min(max(expected - k + 24 >> 2, 0), 11) * 8 + min(8 * count // k, 7)) * _DECISIONS,
        )
        if not run and not _code_decision(mixer, contexts, 0, k < length):
            break
        magnitude = 0
        while magnitude < 3 and _code_decision(mixer, contexts, 1 + magnitude, abs(level) > magnitude):
            magnitude += 1
        if magnitude == 3:
            magnitude += code_number(mixer, _LARGE[0], _LARGE[1] + kind * _NUMBER, max(abs(level) - 3, 0))
        levels[start + k] = _code_sign(mixer, min(magnitude, MAX_LEVEL), level)
        recent[at] = min(magnitude, 5)
        k += 1
        run = 0 if magnitude else run + 1
        count += magnitude > 0
    return k


@inline
def _code_class(mixer: Mixer, own: int, left: int, above: int, chroma: int) -> int:
    """Code a block's class, with the classes of its left and upper neighbours as context."""
    around = _CLASS + 3 * min(max(left, 0), SYNDROME) + min(max(above, 0), SYNDROME)
    if not code_flag(mixer, around, _CLASS_BY_PLANE + chroma, own > SKIP):
        return SKIP
    if not code_flag(mixer, around + 9, _CLASS_BY_PLANE + 2 + chroma, own > INTRA):
        return INTRA
    noisy = _NOISE + min(max(left, above, 0) // 3, 3) * _NUMBER
    level = code_number(mixer, noisy, _NOISE_BY_PLANE + chroma * _NUMBER, max(own - SYNDROME, 0))
    return SYNDROME + min(level, NOISE_LEVELS - 1)


@kernel
def _code_plane(mixer: Mixer, blocks: Blocks, chroma: int, history: Array) -> None:
    """Row x of `history` holds the last intra DC level and the last length in column x of blocks."""
    classes, levels, checks = blocks
    columns = classes.shape[1]
    for block in range(classes.shape[0] * columns):
        x = block % columns
        left = block - 1 if x else block - columns
        above = block - columns if block >= columns else block - 1
        left_class, above_class = classes[left] if block else 1, classes[above] if block else 1
        own = _code_class(mixer, classes[block], left_class, above_class, chroma)
        if own != SKIP:
            before = max(x - 1, 0)
            kind = chroma if own == INTRA else 2 + (own - SYNDROME >> 1)
            dc_above = history[x if block >= columns else before, 0]
            dc_left = history[before, 0]
            predicted = (dc_above + dc_left >> 1) * (own == INTRA)
            gradient = min(bit_length(abs(dc_above - dc_left)), 6) if own == INTRA else 7
            error = levels[block * AREA] - predicted
            size = code_number(mixer, _DC + gradient * _NUMBER, _DC_BY_KIND + kind * _NUMBER, abs(error))
            dc = min(max(predicted + _code_sign(mixer, size, error), -MAX_LEVEL), MAX_LEVEL)
            levels[block * AREA] = dc
            expected = history[x, 1] + history[before, 1] >> 1
            history[x, 1] = _code_levels(mixer, levels, block, kind, (left, above), expected)
            if own == INTRA:
                history[x, 0] = dc
            else:
                checks[block] = code_raw(mixer.coder, CRC_BITS, checks[block])
        if mixer.coder.registers.exhausted:
            return
        classes[block] = own


def _code(mixer: Mixer, planes: Sequence[Blocks]) -> None:
    for component, blocks in enumerate(planes):
        _code_plane(mixer, blocks, int(component > 0), np.zeros((blocks.classes.shape[1], 2), np.int32))


def write_blocks(planes: Sequence[Blocks], priors: Priors = "prism") -> bytes:
    room = np.empty(8 * sum(blocks.levels.size for blocks in planes) + 64, np.uint8)
    mixer = BLOCKS.mixer(range_coder.encoder(room), priors, _LEARNING_RATE)
    _code(mixer, planes)
    return range_coder.finish(mixer.coder)


def read_blocks(data: bytes, grids: Sequence[tuple[int, int]]) -> list[Blocks]:
    """Decode planes of the sizes in `grids`. Blocks past the end of `data` have the class LOST."""
    planes = [Blocks.lost(grid) for grid in grids]
    if data:
        _code(BLOCKS.mixer(range_coder.decoder(data), "prism", _LEARNING_RATE), planes)
    return planes
