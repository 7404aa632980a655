"""The stream syntax of `pursuit`: header parameters, slices, frame headers and codestream numbers."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.errors import StreamError
from mdcvideo.media.format import MAX_FRAMES, MAX_SIDE
from mdcvideo.media.picture import Geometry, Picture
from mdcvideo.schemes.options import BLOCKS, OVERLAPS, PRECISIONS, motion_model
from mdcvideo.spatial.texture import RESOLUTIONS, Texture
from mdcvideo.stream.bits import Malformed, read_varint, varints
from mdcvideo.stream.codestreams import FIRST_CODESTREAM
from mdcvideo.stream.header import Header
from mdcvideo.stream.parameters import Parameters, parameter

BLOCK = 16
MAX_SLICE = MAX_SIDE // BLOCK
MAX_GOP_LENGTH = 64
COMBINATIONS = ("off", "on", "feedback")
PREDICTED, MOTION_ONLY, REFRESH, CUT = range(4)
"""The kinds of frame: motion and atoms; motion alone; periodic intra; intra at a scene cut."""
WEIGHT_BITS = 6
_SLOTS = 2 + RESOLUTIONS
"""The codestreams of a slice: A's atoms, B's atoms, then the intra resolutions, coarsest first."""


class FrameHeader(NamedTuple):
    """A frame's first codestream."""

    kind: int
    weights: tuple[int, int] = (0, 0)
    """The codes of the side loops' weights in the blend."""
    motion: bytes = b""
    sizes: tuple[int, ...] = ()
    """In an intra frame, the bytes of each slice."""


@dataclass(frozen=True, kw_only=True)
class PursuitParameters(Parameters):
    loops: int = parameter((1, 3))
    combine: str = parameter(COMBINATIONS)
    key_interval: int = parameter(range(1, MAX_FRAMES + 2))
    slice: int = parameter(range(MAX_SLICE + 1))
    precision: str = parameter(PRECISIONS)
    smallest_block: int = parameter(BLOCKS)
    overlap: int = parameter(OVERLAPS)


class PursuitLayout:
    """What a stream's header says, checked: both encoder and decoder work from this."""

    def __init__(self, header: Header) -> None:
        stored = PursuitParameters.of(header)
        has_sides = stored.loops > 1
        if not 1 + has_sides <= header.descriptions <= 2 or (stored.combine != "off" and not has_sides):
            raise StreamError("the stream's header has loops and descriptions that do not go together")
        if header.gop_length > MAX_GOP_LENGTH or header.time_shift:
            raise StreamError(f"the stream's GOPs are not of 1 to {MAX_GOP_LENGTH} successive frames")
        self.geometry = Geometry.of(header.format)
        self.model = motion_model(stored.precision, stored.smallest_block, stored.overlap)
        self.descriptions, self.gop_length = header.descriptions, header.gop_length
        self.loops, self.combination = stored.loops, stored.combine
        self.key_interval = stored.key_interval
        self.slice_rows = stored.slice
        """A slice's height in blocks; 0 for whole frames, which share packets with their motion."""

    @functools.cached_property
    def slices(self) -> list[Array]:
        """For each slice, a row of (first row, end row, columns) for each plane."""
        rows, columns = np.array(self.geometry.shapes).T
        down = np.array(self.geometry.subsampling)[:, 0]
        height = BLOCK * (self.slice_rows or MAX_SLICE)
        return [
            np.column_stack([top >> down, np.minimum(top + height >> down, rows), columns])
            for top in range(0, rows[0], height)
        ]

    @functools.cached_property
    def textures(self) -> list[Texture]:
        """The intra coder of each slice."""
        shapes = [tuple((end - top, width) for top, end, width in bands.tolist()) for bands in self.slices]
        coders = {each: Texture(self.geometry._replace(shapes=each)) for each in set(shapes)}
        return [coders[each] for each in shapes]

    def rows_of(self, picture: Picture, index: int) -> Picture:
        return tuple(plane[top:end] for plane, (top, end, _) in zip(picture, self.slices[index], strict=True))

    def descriptions_of(self, time: int, index: int) -> tuple[int, ...]:
        """The descriptions that have atoms for a slice. With one loop they take turns."""
        return (0, 1) if self.loops > 1 else ((time + index) % self.descriptions,)

    def header_number(self, time: int) -> int:
        return FIRST_CODESTREAM + time % self.gop_length

    def atom_number(self, time: int, index: int, description: int) -> int:
        return self.header_number(time) + (1 + _SLOTS * index + description) * self.gop_length

    def atom_place(self, codestream: int) -> tuple[int, int] | None:
        """The slice and the description whose atoms a codestream holds; None if it holds none."""
        index, slot = divmod((codestream - FIRST_CODESTREAM) // self.gop_length - 1, _SLOTS)
        return (index, slot) if 0 <= index < len(self.slices) and slot < 2 else None

    def intra_numbers(self, time: int, index: int) -> list[int]:
        return [self.atom_number(time, index, 2 + resolution) for resolution in range(RESOLUTIONS)]

    def intra_parts(self, codestreams: Mapping[int, bytes], time: int) -> list[list[bytes]]:
        """For each slice, a frame's intra codestreams. A missing one is empty."""
        numbers = (self.intra_numbers(time, index) for index in range(len(self.slices)))
        return [[codestreams.get(number, b"") for number in own] for own in numbers]

    def group(self, codestream: int) -> int:
        """A codestream's packet group. Codestreams of different groups never share a packet."""
        row = (codestream - FIRST_CODESTREAM) // self.gop_length
        if not (row and self.slice_rows):
            return 0
        return 1 + (row - 1) // _SLOTS + len(self.slices) * holds_atoms(self.gop_length, codestream)

    def write_header(self, header: FrameHeader) -> bytes:
        first = bytes([header.kind << WEIGHT_BITS | header.weights[0]])
        if header.kind >= REFRESH:
            return first + varints(*header.sizes)
        return first + bytes(header.weights[1:] if self.combination != "off" else ()) + header.motion

    def read_header(self, data: bytes) -> FrameHeader | None:
        """Parse a frame header; None if it is lost."""
        kind, weight = divmod(data[0] if data else 0, 1 << WEIGHT_BITS)
        if kind < REFRESH:
            start = 1 + (self.combination != "off")
            if len(data) < start:
                return None
            return FrameHeader(kind, (weight, data[start - 1] % (1 << WEIGHT_BITS)), data[start:])
        sizes, at = [0] * len(self.slices), 1
        with contextlib.suppress(Malformed):
            for index in range(len(sizes)):
                sizes[index], at = read_varint(data, at)
        return FrameHeader(kind, sizes=tuple(sizes))


def holds_atoms(gop_length: int, codestream: int) -> bool:
    row = (codestream - FIRST_CODESTREAM) // gop_length
    return row > 0 and (row - 1) % _SLOTS < 2
