"""What encoder and decoder agree on: the header's parameters, the slices, and each frame's units."""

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
from mdcvideo.schemes.motion_settings import MODEL_LIMITS, model_parameters, parameters_model
from mdcvideo.spatial.texture import RESOLUTIONS, Texture
from mdcvideo.stream.bits import Malformed, read_varint, varints
from mdcvideo.stream.reception import Reception
from mdcvideo.stream.units import FIRST_UNIT

BLOCK = 16
MAX_SLICE = MAX_SIDE // BLOCK
MAX_SEGMENT = 64
COMBINATIONS = ("off", "on", "feedback")
PREDICTED, BARE, REFRESH, CUT = range(4)
"""The kinds of frame: with motion and atoms; with motion alone; intra by the period; intra at a cut."""
WEIGHT_BITS = 6
_SLOTS = 2 + RESOLUTIONS
"""A slice's units: the atoms of A and of B, then the intra picture from its coarsest."""


class Head(NamedTuple):
    """A frame's first unit."""

    kind: int
    weights: tuple[int, int] = (0, 0)
    motion: bytes = b""
    sizes: tuple[int, ...] = ()
    """In an intra frame, the bytes of each slice."""


@dataclass(frozen=True)
class Layout:
    geometry: Geometry
    descriptions: int
    period: int
    loops: int
    combination: str
    gop: int
    slice_rows: int
    """In blocks; 0 for whole frames that share packets with their motion."""
    model: MotionModel

    @property
    def parameters(self) -> tuple[int, ...]:
        own = self.loops // 3, COMBINATIONS.index(self.combination), self.gop - 1, self.slice_rows
        return *own, *model_parameters(self.model)

    @classmethod
    def of(cls, reception: Reception) -> Layout:
        header = reception.header
        three, combination, gop, rows, *model = reception.header.checked_parameters(
            1, len(COMBINATIONS) - 1, MAX_FRAMES, MAX_SLICE, *MODEL_LIMITS
        )
        if not 1 + three <= header.descriptions <= 2 or (combination and not three):
            raise StreamError("the stream's header has loops and descriptions that do not go together")
        if header.period > MAX_SEGMENT or header.time_shift:
            raise StreamError(f"the stream's segments are not of 1 to {MAX_SEGMENT} successive frames")
        return cls(
            Geometry.of(header.format),
            header.descriptions,
            header.period,
            1 + 2 * three,
            COMBINATIONS[combination],
            gop + 1,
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

    def carriers(self, time: int, index: int) -> tuple[int, ...]:
        """The descriptions that have atoms for a slice. With one loop they take turns."""
        return (0, 1) if self.loops > 1 else ((time + index) % self.descriptions,)

    def head_unit(self, time: int) -> int:
        return FIRST_UNIT + time % self.period

    def atom_unit(self, time: int, index: int, description: int) -> int:
        return self.head_unit(time) + (1 + _SLOTS * index + description) * self.period

    def intra_units(self, time: int, index: int) -> list[int]:
        return [self.atom_unit(time, index, 2 + resolution) for resolution in range(RESOLUTIONS)]

    def group(self, unit: int) -> int:
        """Units of different groups never share a packet."""
        row = (unit - FIRST_UNIT) // self.period
        if not (row and self.slice_rows):
            return 0
        return 1 + (row - 1) // _SLOTS + len(self.slices) * holds_atoms(self.period, unit)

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


def holds_atoms(period: int, unit: int) -> bool:
    row = (unit - FIRST_UNIT) // period
    return row > 0 and (row - 1) % _SLOTS < 2
