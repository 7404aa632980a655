"""How the codestreams of a GOP are numbered: the header, the R-D hints, and then the subband frames."""

from __future__ import annotations

import functools

import numpy as np

HEADER_CODESTREAM, HINTS_CODESTREAM, FIRST_CODESTREAM = range(3)
MOTION_PART, PARTS = 0, 4
"""A subband frame has four codestreams, its parts: motion, and then texture from coarse to fine."""


@functools.cache
def _coarse_first(gop_length: int) -> tuple[list[int], list[int]]:
    """A GOP's times from the coarsest temporal level to the finest, and the inverse permutation."""
    times = sorted(range(gop_length), key=lambda time: (-(time & -time or gop_length), time))
    return times, np.argsort(times).tolist()


def codestream_number(gop_length: int, time: int, part: int, subband_index: int = 0) -> int:
    """The number, within its GOP, of one part of the subband frame at `time`.

    Codestreams of one part are adjacent, which keeps chunk tables short. `subband_index` tells apart
    several subband frames at the same time.
    """
    order = _coarse_first(gop_length)[1][time % gop_length]
    return FIRST_CODESTREAM + (subband_index * PARTS + part) * gop_length + order


def codestream_place(gop_length: int, number: int) -> tuple[int, int]:
    """The inverse of `codestream_number`: the time within the GOP, and the part."""
    row, order = divmod(number - FIRST_CODESTREAM, gop_length)
    return _coarse_first(gop_length)[0][order], row % PARTS


def subband_index_of(gop_length: int, number: int) -> int:
    return (number - FIRST_CODESTREAM) // gop_length // PARTS
