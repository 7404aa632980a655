"""The classical MCTF update step: a multiply connected pixel is updated from its first connection only."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.jit.compile import kernel
from mdcvideo.jit.views import local
from mdcvideo.media.picture import Geometry, Picture
from mdcvideo.motion.field import BOTH, PAST, Field
from mdcvideo.motion.subpel import PATCH, STRIDE, Area, sample

_UNCONNECTED = np.iinfo(np.int32).max


@kernel
def _connect(field: Field, direction: int, detail: Array, down: int, across: int, links: Array) -> None:
    """Fill `links` (3, rows, columns) with the first detail pixel that each reference pixel predicts.

    The three planes are that pixel's raster index, its prediction weight in halves, and its value.
    """
    patch = local(np.int16, PATCH)
    cells, side = field.cells, field.model.cell
    height, width = detail.shape
    vector = 1 if direction == PAST else 3
    for row in range(cells.shape[0]):
        for column in range(cells.shape[1]):
            mode = cells[row, column, 0]
            top = side * row >> down
            left = side * column >> across
            if not mode & direction:
                continue
            dy = 2 * cells[row, column, vector + 1] >> down
            dx = 2 * cells[row, column, vector] >> across
            whole_y, whole_x = dy + 4 >> 3, dx + 4 >> 3
            area = Area(top, left, min(side >> down, height - top), min(side >> across, width - left))
            sample(detail, area, 8 * whole_y - dy, 8 * whole_x - dx, True, patch)
            for y in range(max(top, -whole_y), min(top + area.rows, height - whole_y)):
                for x in range(max(left, -whole_x), min(left + area.columns, width - whole_x)):
                    to_y, to_x = y + whole_y, x + whole_x
                    if y * width + x < links[0, to_y, to_x]:
                        links[0, to_y, to_x] = y * width + x
                        links[1, to_y, to_x] = 1 if mode == BOTH else 2
                        links[2, to_y, to_x] = patch[(y - top) * STRIDE + x - left]


def first_connections(
    picture: Picture, field: Field, direction: int, geometry: Geometry
) -> Iterator[tuple[Array, Array]]:
    """For each plane of the reference in `direction`: the first sample of `picture` that each pixel predicts.

    With each comes its prediction weight in halves, which is 0 where the pixel is unconnected.
    """
    for plane, shifts in zip(picture, geometry.subsampling, strict=True):
        links = np.zeros((3, *plane.shape), np.int32)
        links[0] = _UNCONNECTED
        _connect(field, direction, plane, *shifts, links)
        yield links[2], links[1]


def add_first_pixel_update(
    picture: Picture, sign: int, details: Sequence[tuple[Picture | None, Field, int]], geometry: Geometry
) -> Picture:
    """Like `add_update`, with no overlap, and from each detail only the first pixel in scan order."""
    connections = [
        first_connections(detail or geometry.blank(), field, direction, geometry)
        for detail, field, direction in details
    ]
    result = []
    for plane, *links in zip(picture, *connections, strict=True):
        sums = sum(values * halves for values, halves in links)
        shares = 2 + sum(halves for _, halves in links)
        result.append((plane + sign * np.rint(sums / shares).astype(np.int32)).astype(np.int16))
    return tuple(result)
