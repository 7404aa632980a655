"""Downscaling of frames by area averaging, in integers so that every CPU gives the same samples."""

from __future__ import annotations

import math

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.jit.compile import kernel
from mdcvideo.media.format import Frame, VideoFormat


def resized(frame: Frame, format: VideoFormat) -> Frame:
    """A frame at the smaller size of `format`. Each new sample is the mean of those that it covers."""
    return tuple(_resized_plane(plane, shape) for plane, shape in zip(frame, format.shapes, strict=True))


def _resized_plane(plane: Array, shape: tuple[int, int]) -> Array:
    down, across = (_taps(old, new) for old, new in zip(plane.shape, shape, strict=True))
    area = int(down[1][0].sum() * across[1][0].sum())
    result = np.empty(shape, plane.dtype)
    # Ties round up when halving, and otherwise to even, as version 1 decoders had it.
    ties_to_even = plane.shape != (2 * shape[0], 2 * shape[1])
    _average(np.ascontiguousarray(plane), result, down, across, area, ties_to_even)
    return result


def _taps(old: int, new: int) -> tuple[Array, Array]:
    """For each new sample along one axis: the old ones that it may cover, and how much of each it does."""
    old_width, new_width = new // math.gcd(old, new), old // math.gcd(old, new)
    starts = np.arange(new, dtype=np.int64)[:, None] * new_width
    places = starts // old_width + np.arange(-(-old // new) + (old % new > 0))
    overlaps = np.minimum((places + 1) * old_width, starts + new_width) - np.maximum(
        places * old_width, starts
    )
    return np.minimum(places, old - 1), np.maximum(overlaps, 0)


@kernel
def _average(
    plane: Array,
    result: Array,
    down: tuple[Array, Array],
    across: tuple[Array, Array],
    area: int,
    ties_to_even: bool,
) -> None:
    (rows, heights), (columns, widths) = down, across
    for y in range(result.shape[0]):
        for x in range(result.shape[1]):
            total = 0
            for i in range(rows.shape[1]):
                for j in range(columns.shape[1]):
                    total += heights[y, i] * widths[x, j] * plane[rows[y, i], columns[x, j]]
            mean = (2 * total + area) // (2 * area)
            if ties_to_even and mean * 2 * area == 2 * total + area:
                mean -= mean & 1
            result[y, x] = mean
