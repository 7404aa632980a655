"""Splits a large image's DWT coefficients into tiles, each laid out like the DWT of a small picture.

The transform spans the whole image, so tiles leave no seams, like JPEG 2000's precincts. They bound the
coder's memory and the area that a lost packet affects, and they are coded in parallel.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.media.format import VideoFormat
from mdcvideo.media.picture import PICTURE_BITS, Geometry
from mdcvideo.spatial import wavelet
from mdcvideo.spatial.texture import Texture

_LONGEST_SIDE, _LONGEST_SIDE_FOR_MANY = 768, 256
"""In pixels. The second is for three or more descriptions, as balancing those takes more codestreams."""
_ALIGNMENT = 64
"""Tiles start at multiples of this, so that they stay aligned through six DWT levels."""

Area = tuple[slice, ...]


def _tile_side(length: int, descriptions: int) -> int:
    count = -(-length // (_LONGEST_SIDE if descriptions <= 2 else _LONGEST_SIDE_FOR_MANY))
    return length if count == 1 else -(-length // (count * _ALIGNMENT)) * _ALIGNMENT


def _runs(length: int, side: int, index: int, level: int, high: bool) -> tuple[slice, slice]:
    """Along one axis, where a tile's part of a subband lies in the image and in the tile."""
    (start, count), (own_start, own_count) = (wavelet.extent(each, level, high) for each in (length, side))
    skipped = index * own_count
    taken = max(min(own_count, count - skipped), 0)
    return slice(start + skipped, start + skipped + taken), slice(own_start, own_start + taken)


class Tiling:
    """Tiles of one size, in raster order. Those at the edges are filled up with zeros."""

    def __init__(self, format: VideoFormat, descriptions: int, exact: bool) -> None:
        self.shape = (format.height, format.width)
        self.planes = len(format.shapes)
        self.tile = _tile_side(format.height, descriptions), _tile_side(format.width, descriptions)
        self.across = -(-format.width // self.tile[1])
        self.count = self.across * -(-format.height // self.tile[0])
        bits = format.depth if exact else PICTURE_BITS
        self.texture = Texture(Geometry((self.tile,) * self.planes, format.subsampling, bits, exact))

    def _areas(self, tile: int, plane: int) -> Iterator[tuple[Area, Area]]:
        row, column = divmod(tile, self.across)
        levels = self.texture.levels[plane]
        for level in range(1, levels + 1):
            for orientation in range(level != levels, 4):
                down = _runs(self.shape[0], self.tile[0], row, level, orientation & 2 > 0)
                across = _runs(self.shape[1], self.tile[1], column, level, orientation & 1 > 0)
                yield (down[0], across[0]), (down[1], across[1])

    def cut(self, coefficients: Sequence[Array], tile: int) -> list[Array]:
        """One tile's coefficients, for each plane. `paste` is the inverse."""
        parts = [np.zeros(self.tile, np.int32) for _ in coefficients]
        for plane, part in enumerate(parts):
            for in_image, in_tile in self._areas(tile, plane):
                part[in_tile] = coefficients[plane][in_image]
        return parts

    def paste(self, coefficients: Sequence[Array], tile: int, parts: Sequence[Array]) -> None:
        for plane, part in enumerate(parts):
            for in_image, in_tile in self._areas(tile, plane):
                coefficients[plane][in_image] = part[in_tile]
