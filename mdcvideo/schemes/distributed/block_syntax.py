"""A PRISM frame's blocks as bytes. One syntax serves both directions, and any prefix decodes."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.entropy import range_coder
from mdcvideo.entropy.ldpca import CRC_BITS
from mdcvideo.entropy.mixer import MAX_NUMBER_BITS, Contexts, Mixer, code_flag, code_mixed, code_number
from mdcvideo.entropy.range_coder import EVEN, code_bit, code_raw
from mdcvideo.jit.compile import inline, kernel, routine
from mdcvideo.jit.vector import bit_length
from mdcvideo.jit.views import local, view
from mdcvideo.schemes.distributed.block_dct import AREA, SIDE, ZIGZAG
from mdcvideo.schemes.distributed.cosets import (
    INTRA,
    MAX_LEVEL,
    NOISE_LEVELS,
    SKIP,
    SYNDROME,
    Blocks,
    new_blocks,
)

_RATE = 40
_NUMBER = 2 * MAX_NUMBER_BITS
_KINDS = 2 + NOISE_LEVELS // 2
"""Of block: intra luma, intra chroma, and syndrome classes by pairs."""
_PITCH = SIDE + 2
_RECENT = 112
_PLACES = (ZIGZAG // SIDE + 2) * _PITCH + ZIGZAG % SIDE + 2
"""Of each coefficient, in a raster with two empty rows and columns before it."""

BLOCKS = Contexts("blocks")
_CLASS = BLOCKS.table(2, 3, 3)
_CLASS_BY_PLANE = BLOCKS.table(2, 2)
_NOISE, _NOISE_BY_PLANE = BLOCKS.table(4, _NUMBER), BLOCKS.table(2, _NUMBER)
_DC, _DC_BY_KIND = BLOCKS.table(8, _NUMBER), BLOCKS.table(_KINDS, _NUMBER)
_LARGE = BLOCKS.table(_NUMBER), BLOCKS.table(_KINDS, _NUMBER)
_QUESTIONS = 4
"""Whether more levels follow; and whether this one is over 0, 1 and 2."""
_BY_PLACE = BLOCKS.table(2, AREA, _QUESTIONS)
_BY_NEAR = BLOCKS.table(_KINDS, 10, _QUESTIONS)
_BY_BESIDE = BLOCKS.table(2, 8, 4, _QUESTIONS)
_BY_LENGTH = BLOCKS.table(12, 8, _QUESTIONS)


@routine
def _ask(mixer: Mixer, contexts: tuple[int, int, int, int], question: int, answer: bool) -> bool:
    first, second, third, fourth = contexts
    return (
        code_mixed(mixer, (first + question, second + question, third + question, fourth + question), answer)
        == 1
    )


@routine
def _signed(mixer: Mixer, magnitude: int, value: int) -> int:
    return -magnitude if magnitude and code_bit(mixer.coder, EVEN, int(value < 0)) else magnitude


@routine
def _code_levels(
    mixer: Mixer, levels: Array, block: int, kind: int, beside: tuple[int, int], usual: int
) -> int:
    """A block's AC levels, given two neighbours and their usual length. Gives its own length."""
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
            _BY_PLACE + (int(kind == 1) * AREA + k) * _QUESTIONS,
            _BY_NEAR + (kind * 10 + min(near, 3 + near // 3, 9)) * _QUESTIONS,
            _BY_BESIDE + ((int(kind > 1) * 8 + min(others, 7)) * 4 + min(bit_length(run), 3)) * _QUESTIONS,
            _BY_LENGTH + (min(max(usual - k + 24 >> 2, 0), 11) * 8 + min(8 * count // k, 7)) * _QUESTIONS,
        )
        if not run and not _ask(mixer, contexts, 0, k < length):
            break
        magnitude = 0
        while magnitude < 3 and _ask(mixer, contexts, 1 + magnitude, abs(level) > magnitude):
            magnitude += 1
        if magnitude == 3:
            magnitude += code_number(mixer, _LARGE[0], _LARGE[1] + kind * _NUMBER, max(abs(level) - 3, 0))
        levels[start + k] = _signed(mixer, min(magnitude, MAX_LEVEL), level)
        recent[at] = min(magnitude, 5)
        k += 1
        run = 0 if magnitude else run + 1
        count = count + (magnitude > 0)
    return k


@inline
def _code_class(mixer: Mixer, own: int, left: int, above: int, chroma: int) -> int:
    around = _CLASS + 3 * min(max(left, 0), SYNDROME) + min(max(above, 0), SYNDROME)
    if not code_flag(mixer, around, _CLASS_BY_PLANE + chroma, own > SKIP):
        return SKIP
    if not code_flag(mixer, around + 9, _CLASS_BY_PLANE + 2 + chroma, own > INTRA):
        return INTRA
    noisy = _NOISE + min(max(left, above, 0) // 3, 3) * _NUMBER
    level = code_number(mixer, noisy, _NOISE_BY_PLANE + chroma * _NUMBER, max(own - SYNDROME, 0))
    return SYNDROME + min(level, NOISE_LEVELS - 1)


@kernel
def _code_plane(mixer: Mixer, blocks: Blocks, chroma: int, notes: Array) -> None:
    """A row of `notes` has, for a column, the last intra DC level and the last length."""
    classes, levels, checks = blocks
    columns = classes.shape[1]
    for block in range(classes.shape[0] * columns):
        x = block % columns
        left = block - 1 if x else block - columns
        above = block - columns if block >= columns else block - 1
        own = _code_class(
            mixer, classes[block], classes[left] if block else 1, classes[above] if block else 1, chroma
        )
        if own != SKIP:
            before = max(x - 1, 0)
            kind = chroma if own == INTRA else 2 + (own - SYNDROME >> 1)
            ours = notes[x if block >= columns else before, 0]
            theirs = notes[before, 0]
            guess = (ours + theirs >> 1) * (own == INTRA)
            variance = min(bit_length(abs(ours - theirs)), 6) if own == INTRA else 7
            miss = levels[block * AREA] - guess
            size = code_number(mixer, _DC + variance * _NUMBER, _DC_BY_KIND + kind * _NUMBER, abs(miss))
            dc = levels[block * AREA] = min(max(guess + _signed(mixer, size, miss), -MAX_LEVEL), MAX_LEVEL)
            usual = notes[x, 1] + notes[before, 1] >> 1
            notes[x, 1] = _code_levels(mixer, levels, block, kind, (left, above), usual)
            if own == INTRA:
                notes[x, 0] = dc
            else:
                checks[block] = code_raw(mixer.coder, CRC_BITS, checks[block])
        if mixer.coder.registers.exhausted:
            return
        classes[block] = own


def _code(mixer: Mixer, planes: Sequence[Blocks]) -> None:
    for component, blocks in enumerate(planes):
        _code_plane(mixer, blocks, int(component > 0), np.zeros((blocks.classes.shape[1], 2), np.int32))


def write_blocks(planes: Sequence[Blocks]) -> tuple[bytes, Array]:
    """The bytes, and the weights that they leave."""
    room = np.empty(8 * sum(blocks.levels.size for blocks in planes) + 64, np.uint8)
    mixer = BLOCKS.mixer(range_coder.encoder(room), "prism", _RATE)
    _code(mixer, planes)
    return range_coder.finish(mixer.coder), mixer.weights


def read_blocks(data: bytes, grids: Sequence[tuple[int, int]]) -> list[Blocks]:
    """The blocks that the bytes do not reach are LOST."""
    planes = [new_blocks(grid) for grid in grids]
    if data:
        _code(BLOCKS.mixer(range_coder.decoder(data), "prism", _RATE), planes)
    return planes
