"""Pictures: frames as the codec works on them, as int16 centred on zero and with fractional bits."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.jit.compile import kernel
from mdcvideo.jit.vector import convert, load, maximum, minimum, store
from mdcvideo.media.format import Frame, VideoFormat

Picture = tuple[Array, ...]

PICTURE_BITS = 13
"""A picture's nominal range, in bits. The other three bits of int16 are headroom for the filters' gain."""
_LANES = 32


class Geometry(NamedTuple):
    """What the transforms need to know of a format."""

    shapes: tuple[tuple[int, int], ...]
    subsampling: tuple[tuple[int, int], ...]
    bits: int = PICTURE_BITS
    """The pictures' nominal range."""
    lossless: bool = False

    @classmethod
    def of(cls, format: VideoFormat, lossless: bool = False) -> Geometry:
        return cls(format.shapes, format.subsampling, format.depth if lossless else PICTURE_BITS, lossless)

    def blank(self) -> Picture:
        """An all-zero picture: mid-grey, or a detail frame with no prediction error."""
        return tuple(np.zeros(shape, np.int16) for shape in self.shapes)


@kernel
def _rescale(source: Array, target: Array, offset: int, shift: int, low: int, high: int) -> None:
    """target = clip((source + offset) * 2^shift, low, high), rounding down if `shift` is negative."""
    up, down, size = max(shift, 0), max(-shift, 0), source.shape[0] * source.shape[1]
    for at in range(0, size - _LANES + 1, _LANES):
        values = convert(load(source, at, _LANES), np.int32) + offset << up >> down
        store(target, at, minimum(maximum(values, low), high))
    for at in range(size & -_LANES, size):
        target[at] = min(max(source[at] + offset << up >> down, low), high)


def to_picture(frame: Frame, depth: int, bits: int = PICTURE_BITS) -> Picture:
    """Convert `depth`-bit unsigned samples to signed `bits`-bit picture units."""
    picture = tuple(np.empty(plane.shape, np.int16) for plane in frame)
    rounding = 1 << depth - bits - 1 if depth > bits else 0
    for plane, target in zip(frame, picture, strict=True):
        samples = np.require(plane, requirements=["C", "A"])
        _rescale(samples, target, rounding - (1 << depth - 1), bits - depth, -(1 << 15), (1 << 15) - 1)
    return picture


def squared_error(picture: Picture, other: Picture) -> int:
    return sum(int(((a.astype(np.int64) - b) ** 2).sum()) for a, b in zip(picture, other, strict=True))


def to_frame(picture: Picture, depth: int, bits: int = PICTURE_BITS) -> Frame:
    """The inverse of `to_picture`, with rounding and clipping."""
    frame = tuple(np.empty(plane.shape, np.uint8 if depth == 8 else np.uint16) for plane in picture)
    rounding = 1 << bits - depth - 1 if bits > depth else 0
    for plane, target in zip(picture, frame, strict=True):
        _rescale(plane, target, rounding + (1 << bits - 1), depth - bits, 0, (1 << depth) - 1)
    return frame
