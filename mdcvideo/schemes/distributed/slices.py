"""Slices of an H.264 key frame: strips of rows that decode alone, so that a lost packet spoils only its own.

Each is coded as a picture of its own, so FFmpeg never has to decode an incomplete one.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.media.format import MAX_SIDE, VideoFormat
from mdcvideo.media.picture import Picture

MACROBLOCK = 16
MAX_SLICE = MAX_SIDE // MACROBLOCK


class Partial(NamedTuple):
    """A picture of which some slices may be lost."""

    picture: Picture
    arrived: Array
    """A flag for each slice."""


class Slicer:
    def __init__(self, format: VideoFormat, macroblock_rows: int) -> None:
        """With 0 `macroblock_rows`, a picture is one slice."""
        self._format = format
        self._rows = min(MACROBLOCK * macroblock_rows or format.height, format.height)
        self.count = -(-format.height // self._rows)
        self._heights = [rows for rows, _ in self.format(1).shapes]

    def format(self, width: int) -> VideoFormat:
        """The format of a slice."""
        return replace(self._format, width=width, height=self._rows)

    def cut(self, picture: Picture) -> list[Picture]:
        """The slices, the last of which is padded to the height of the others."""
        planes = [
            np.split(np.pad(plane, ((0, rows * self.count - len(plane)), (0, 0)), "edge"), self.count)
            for plane, rows in zip(picture, self._heights, strict=True)
        ]
        return list(zip(*planes, strict=True))

    def join(self, slices: Mapping[int, Picture]) -> Partial:
        """Stack one or more slices, given by index. A missing one repeats the nearest row that is there."""

        def plane(index: int, component: int) -> Array:
            nearest = index if index in slices else min(slices, key=lambda each: abs(each - index))
            own = slices[nearest][component]
            return own if nearest == index else own[[-1 if nearest < index else 0] * len(own)]

        picture = tuple(
            np.concatenate([plane(index, component) for index in range(self.count)])[:rows]
            for component, (rows, _) in enumerate(self._format.shapes)
        )
        return Partial(picture, np.array([index in slices for index in range(self.count)]))

    def patched(self, picture: Picture, other: Picture, which: Array) -> Picture:
        """`picture`, with the slices that `which` flags taken from `other`."""
        return tuple(
            np.where(which.repeat(rows)[: len(plane), None], patch, plane)
            for plane, patch, rows in zip(picture, other, self._heights, strict=True)
        )
