"""What encoder and decoder agree on: the header's parameters, the slices, and each frame's codestreams."""

from __future__ import annotations

import contextlib
import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.errors import StreamError
from mdcvideo.media.format import MAX_FRAMES, MAX_SIDE
from mdcvideo.media.picture import Geometry, Picture
from mdcvideo.motion.field import MotionModel
from mdcvideo.schemes.options import MODEL_LIMITS, model_parameters, parameters_model
from mdcvideo.spatial.texture import RESOLUTIONS, Texture
from mdcvideo.stream.bits import Malformed, read_varint, varints
from mdcvideo.stream.codestreams import FIRST_CODESTREAM
from mdcvideo.stream.depacketiser import Depacketiser

BLOCK = 16
MAX_SLICE = MAX_SIDE // BLOCK
MAX_PACKED_FRAMES = 64
COMBINATIONS = ("off", "on", "feedback")
PREDICTED, BARE, REFRESH, CUT = range(4)
"""The kinds of frame: with motion and atoms; with motion alone; intra by the period; intra at a cut."""
WEIGHT_BITS = 6
_SLOTS = 2 + RESOLUTIONS
"""A slice's codestreams: the atoms of A and of B, then the intra picture from its coarsest."""


class Head(NamedTuple):
    """A frame's first codestream."""

    kind: int
    weights: tuple[int, int] = (0, 0)
    motion: bytes = b""
    sizes: tuple[int, ...] = ()
    """In an intra frame, the bytes of each slice."""


@dataclass(frozen=True)
class Layout:
    geometry: Geometry
    descriptions: int
    gop_length: int
    loops: int
    combination: str
    key_interval: int
    slice_rows: int
    """In blocks; 0 for whole frames that share packets with their motion."""
    model: MotionModel

    @property
    def parameters(self) -> tuple[int, ...]:
        own = self.loops // 3, COMBINATIONS.index(self.combination), self.key_interval - 1, self.slice_rows
        return *own, *model_parameters(self.model)

    @classmethod
    def of(cls, depacketiser: Depacketiser) -> Layout:
        header = depacketiser.header
        three, combination, key_interval, rows, *model = depacketiser.header.checked_parameters(
            1, len(COMBINATIONS) - 1, MAX_FRAMES, MAX_SLICE, *MODEL_LIMITS
        )
        if not 1 + three <= header.descriptions <= 2 or (combination and not three):
            raise StreamError("the stream's header has loops and descriptions that do not go together")
        if header.gop_length > MAX_PACKED_FRAMES or header.time_shift:
            raise StreamError(f"the stream's segments are not of 1 to {MAX_PACKED_FRAMES} successive frames")
        return cls(
            Geometry.of(header.format),
            header.descriptions,
            header.gop_length,
            1 + 2 * three,
            COMBINATIONS[combination],
            key_interval + 1,
            rows,
            parameters_model(*model),
        )

    @functools.cached_property
    def slices(self) -> list[Array]:
        """Of each slice and plane: (first row, end row, columns)."""
        shapes, subsampling = self.geometry[:2]
        height = BLOCK * (self.slice_rows or MAX_SLICE)
        return [
            np.array(
                [
                    (top >> down, min(top + height >> down, rows), columns)
                    for (rows, columns), (down, _) in zip(shapes, subsampling, strict=True)
                ]
            )
            for top in range(0, shapes[0][0], height)
        ]

    @functools.cached_property
    def textures(self) -> list[Texture]:
        """The intra coder of each slice."""
        shapes = [tuple((end - top, width) for top, end, width in bands.tolist()) for bands in self.slices]
        coders = {each: Texture(self.geometry._replace(shapes=each)) for each in set(shapes)}
        return [coders[each] for each in shapes]

    def rows_of(self, picture: Picture, index: int) -> Picture:
        return tuple(plane[top:end] for plane, (top, end, _) in zip(picture, self.slices[index], strict=True))

    def description_mask(self, time: int, index: int) -> tuple[int, ...]:
        """The descriptions that have atoms for a slice. With one loop they take turns."""
        return (0, 1) if self.loops > 1 else ((time + index) % self.descriptions,)

    def head_codestream(self, time: int) -> int:
        return FIRST_CODESTREAM + time % self.gop_length

    def atom_codestream(self, time: int, index: int, description: int) -> int:
        return self.head_codestream(time) + (1 + _SLOTS * index + description) * self.gop_length

    def intra_codestreams(self, time: int, index: int) -> list[int]:
        return [self.atom_codestream(time, index, 2 + resolution) for resolution in range(RESOLUTIONS)]

    def group(self, codestream: int) -> int:
        """Units of different groups never share a packet."""
        row = (codestream - FIRST_CODESTREAM) // self.gop_length
        if not (row and self.slice_rows):
            return 0
        return 1 + (row - 1) // _SLOTS + len(self.slices) * holds_atoms(self.gop_length, codestream)

    def write_head(self, head: Head) -> bytes:
        first = bytes([head.kind << WEIGHT_BITS | head.weights[0]])
        if head.kind >= REFRESH:
            return first + varints(*head.sizes)
        return first + bytes(head.weights[1:] if self.combination != "off" else ()) + head.motion

    def read_head(self, data: bytes) -> Head | None:
        """None where it is lost."""
        kind, weight = divmod(data[0] if data else 0, 1 << WEIGHT_BITS)
        if kind < REFRESH:
            start = 1 + (self.combination != "off")
            if len(data) < start:
                return None
            return Head(kind, (weight, data[start - 1] % (1 << WEIGHT_BITS)), data[start:])
        sizes, at = [0] * len(self.slices), 1
        with contextlib.suppress(Malformed):
            for index in range(len(sizes)):
                sizes[index], at = read_varint(data, at)
        return Head(kind, sizes=tuple(sizes))


def holds_atoms(gop_length: int, codestream: int) -> bool:
    row = (codestream - FIRST_CODESTREAM) // gop_length
    return row > 0 and (row - 1) % _SLOTS < 2
