"""A subband frame of an MCTF stream and its motion, as arrays."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.motion.field import BOTH, FUTURE, INTRA, LOG2_SIZE, PAST, Field
from mdcvideo.schemes.mctf.decoder import SubbandDecoder
from mdcvideo.schemes.mctf.inventory import Entry
from mdcvideo.spatial import wavelet
from mdcvideo.spatial.texture import shifted

PART_NAMES = ("motion", "coarse", "middle", "fine")
MODE_NAMES = ("intra", "past", "future", "both")
_QUARTERS = 4


class MotionBlock(NamedTuple):
    """A square block of a field, in luma pixels. A vector that its mode does not use is None."""

    x: int
    y: int
    size: int
    mode: str
    past_dx: float | None
    past_dy: float | None
    future_dx: float | None
    future_dy: float | None


@dataclass(frozen=True, eq=False)
class MotionField:
    """The pixel (x, y) of `frame` is predicted from (x + dx, y + dy) of a reference; y points down.

    The arrays have an entry for each square of `cell` luma pixels, in rows and columns.
    """

    frame: int
    past: int | None
    """The earlier reference frame, if there is one."""
    future: int | None
    cell: int
    to_past: Array
    """Rows x columns x (dx, dy), in luma pixels. NaN where that reference is not used."""
    to_future: Array
    modes: Array
    """0 intra, 1 from the past, 2 from the future, 3 from both."""
    block_sizes: Array
    """The side in pixels of the block that each cell lies in."""

    def blocks(self) -> Iterator[MotionBlock]:
        """Each block of the quadtree once, in raster order of their top left corners."""
        corners: Array = self.cell * np.indices(self.modes.shape)
        y, x = corners
        first = np.nonzero((y | x) % self.block_sizes == 0)
        places = np.column_stack([x[first], y[first], self.block_sizes[first], self.modes[first]]).tolist()
        vectors = np.hstack([self.to_past[first], self.to_future[first]])
        for (left, top, size, mode), own in zip(places, vectors.tolist(), strict=True):
            yield MotionBlock(
                left, top, size, MODE_NAMES[mode], *(None if math.isnan(each) else each for each in own)
            )


def in_pixels(field: Field, frame: int, references: list[int]) -> MotionField:
    cells, past, future = field.cells, references[0], references[1:]
    modes = cells[..., 0].astype(np.uint8)
    to_past, to_future = (
        np.where(modes[..., None] & bit, cells[..., at : at + 2] / _QUARTERS, np.nan).astype(np.float32)
        for bit, at in ((PAST, 1), (FUTURE, 3))
    )
    sizes = field.model.cell << cells[..., LOG2_SIZE]
    if past > frame:
        # The stream calls a lone reference the past one, wherever it lies.
        modes[modes != INTRA] = FUTURE
        return MotionField(frame, None, past, field.model.cell, to_future, to_past, modes, sizes)
    return MotionField(
        frame, past, next(iter(future), None), field.model.cell, to_past, to_future, modes, sizes
    )


class Subband:
    """What arrived of one subband frame. Its arrays are decoded when they are first asked for."""

    gop: int
    time: int
    level: int
    band: str
    name: str
    descriptions: str
    """The letters of those that brought any of its bytes."""
    redundant: bool
    """Whether it lies outside a critically sampled set of subbands."""
    bytes: dict[str, int]
    """The usable length of each of its codestreams, counted once."""
    wavelet_levels: tuple[int, ...]
    turned: bool
    """Whether `coefficients` are those of the picture turned by 180 degrees."""

    def __init__(self, entry: Entry, decoder: SubbandDecoder, descriptions: str) -> None:
        self.time, self.level, self.band, self.name = entry.time, entry.level, entry.band, entry.name
        self.gop = entry.time // decoder.gop_length
        self.descriptions = descriptions
        self.redundant = entry.surplus
        self._entry, self._decoder = entry, decoder
        self._parts = decoder.parts(entry.time, entry.subband_index)
        self._texture = decoder.texture(entry.time, entry.subband_index)
        self.bytes = dict(zip(PART_NAMES, map(len, self._parts), strict=True))
        self.wavelet_levels = tuple(self._texture.levels)
        self.turned = self._texture.profile.turned

    def __repr__(self) -> str:
        return f"<Subband {self.name} at {self.time}, level {self.level}, {sum(self.bytes.values())} bytes>"

    @property
    def lost(self) -> bool:
        """Whether it lacks what a decoder cannot do without: a low band's coarse part, or else its motion."""
        return not self._parts[self.band == "low" and self._entry.textured]

    @functools.cached_property
    def motion(self) -> MotionField | None:
        """None if it is not motion-compensated, or if its motion is lost."""
        if not (self._entry.frames and self._parts[0]):
            return None
        decoder, (frame, *references) = self._decoder, self._entry.frames
        field = decoder.field(self._parts[0], self._texture, BOTH if len(references) > 1 else PAST)
        references = references[:1] + list(filter(decoder.depacketiser.exists, references[1:]))
        return in_pixels(field, frame, references) if field else None

    @functools.cached_property
    def _coefficients(self) -> list[Array] | None:
        if self.lost or not self._entry.textured:
            return None
        return self._texture.decode_coefficients(self._parts[1:], self.band == "low")

    def _in_levels(self, planes: list[Array] | tuple[Array, ...], offset: int = 0) -> tuple[Array, ...]:
        scale = 2.0 ** (self._decoder.depacketiser.header.format.depth - self._decoder.geometry.bits)
        return tuple(plane.astype(np.float32) * scale + offset for plane in planes)

    @functools.cached_property
    def coefficients(self) -> tuple[Array, ...] | None:
        """Each plane's dequantised DWT, coarsest at the top left, with basis functions of unit energy."""
        if not self._coefficients:
            return None
        texture, planes = self._texture, self._in_levels(self._coefficients)
        for resolution, layout in enumerate(texture.layouts):
            for band, (component, area, _) in zip(layout.subbands, texture.bands(resolution), strict=True):
                shape = planes[component].shape
                planes[component][area] *= wavelet.gain(shape, band.level, band.orientation, texture.wavelet)
        return planes

    @functools.cached_property
    def picture(self) -> tuple[Array, ...] | None:
        """Each plane's inverse DWT: sample levels for a low band, differences for a high one."""
        if not self._coefficients:
            return None
        grey = 1 << self._decoder.depacketiser.header.format.depth - 1 if self.band == "low" else 0
        picture = self._texture.synthesise([each.copy() for each in self._coefficients])
        means = self._texture.means_in(self._parts[1:], self.band == "low")
        return self._in_levels(shifted(picture, means, 1), grey)
