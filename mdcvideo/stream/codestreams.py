"""Units, the pieces that a scheme codes, and GOPs, the runs of frames that share packets."""

from __future__ import annotations

import functools

import numpy as np

HEADER_CODESTREAM, HINTS_CODESTREAM, FIRST_CODESTREAM = range(3)
MOTION_PART, PARTS = 0, 4
"""A subband frame's codestreams are its motion and then its texture, from the coarsest."""


@functools.cache
def _coarse_first(gop_length: int) -> tuple[list[int], list[int]]:
    times = sorted(range(gop_length), key=lambda time: (-(time & -time or gop_length), time))
    return times, np.argsort(times).tolist()


def codestream_number(gop_length: int, time: int, part: int, subband_index: int = 0) -> int:
    """The number of a subband frame's codestream, in its GOP. Like codestreams are adjacent, so tables are short.

    A scheme with several subband frames at one time keeps them in `subband_index`s.
    """
    return (
        FIRST_CODESTREAM
        + (subband_index * PARTS + part) * gop_length
        + _coarse_first(gop_length)[1][time % gop_length]
    )


def codestream_place(gop_length: int, number: int) -> tuple[int, int]:
    """The time within its GOP, and the part, that a number stands for."""
    row, order = divmod(number - FIRST_CODESTREAM, gop_length)
    return _coarse_first(gop_length)[0][order], row % PARTS
