"""Slices of a `prism` frame: strips of rows that parse alone, so that a lost packet spoils only its own."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mdcvideo.media.picture import Geometry
from mdcvideo.schemes.distributed import block_dct
from mdcvideo.schemes.distributed.block_syntax import read_blocks, write_blocks
from mdcvideo.schemes.distributed.cosets import LOST, Blocks
from mdcvideo.schemes.distributed.rate_control import COARSEST_STEP
from mdcvideo.schemes.distributed.slices import MACROBLOCK
from mdcvideo.stream.bits import Malformed, read_varint, varints

_BYTES_PER_LEVEL = 0.75
"""Roughly what a non-zero level costs."""
_PACKET_SHARE = 0.5
"""A slice's size, in packets. Smaller ones lose less beside a lost packet, and compress less well."""


class CodedFrame(NamedTuple):
    step: int
    planes: list[Blocks]
    arrived: bool
    """Whether any of its bytes did."""

    @property
    def damaged(self) -> bool:
        return any((blocks.classes == LOST).any() for blocks in self.planes)


def row_count(geometry: Geometry) -> int:
    """A picture's rows of 16 pixels."""
    return -(-geometry.shapes[0][0] // MACROBLOCK)


def _strip(planes: Sequence[Blocks], geometry: Geometry, first: int, end: int) -> list[Blocks]:
    """A view of the blocks between two rows."""
    heights = [MACROBLOCK // block_dct.SIZE >> down for down, _ in geometry.subsampling]
    return [
        Blocks(*(array[first * height : end * height] for array in blocks))
        for blocks, height in zip(planes, heights, strict=True)
    ]


def write_slices(planes: Sequence[Blocks], step: int, geometry: Geometry, mtu: int) -> dict[int, bytes]:
    """A frame's slices, of about equal size, by the row at which each starts."""
    rows = row_count(geometry)
    strips = (_strip(planes, geometry, row, row + 1) for row in range(rows))
    levels = np.cumsum([sum(np.count_nonzero(blocks.levels) for blocks in strip) for strip in strips])
    count = min(round(_BYTES_PER_LEVEL * levels[-1] / (_PACKET_SHARE * mtu)), rows)
    cuts = {int(np.abs(levels - levels[-1] * n / count).argmin()) + 1 for n in range(1, count)}
    return {
        first: varints(step, end - first) + write_blocks(_strip(planes, geometry, first, end))
        for first, end in itertools.pairwise(sorted({0, *cuts, rows}))
    }


def read_slices(slices: Mapping[int, bytes], geometry: Geometry, sliced: bool) -> CodedFrame:
    """A frame from any prefixes of its slices. Unless `sliced`, there is one, which states no height."""
    step, planes = 1, [Blocks.lost(block_dct.grid(shape)) for shape in geometry.shapes]
    for first, data in slices.items():
        with contextlib.suppress(Malformed):
            step, at = read_varint(data, 0)
            height, at = read_varint(data, at) if sliced else (row_count(geometry), at)
            strip = _strip(planes, geometry, first, first + min(max(height, 1), row_count(geometry)))
            read = read_blocks(data[at:], [blocks.classes.shape for blocks in strip])
            for target, source in zip(itertools.chain(*strip), itertools.chain(*read), strict=True):
                target[...] = source
    return CodedFrame(min(max(step, 1), 2 * COARSEST_STEP), planes, bool(slices))
