"""The motion-compensated average of two frames whose detail is dropped (Petrisor 2009, eq. 2.50 and 2.51).

A field predicts the later frame from the earlier one. The average lies on the earlier frame's grid:
a(s - u) = (earlier(s - u) + later(s)) / 2, and a = earlier where a pixel is unconnected. The thesis scales
it by the square root of 2; here the subband's weight does that.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.media.picture import Geometry, Picture
from mdcvideo.motion.field import PAST, Field
from mdcvideo.motion.first_pixel import first_connections
from mdcvideo.motion.obmc import transposed_prediction

_INT16 = np.iinfo(np.int16)


def _connected(later: Picture, field: Field, geometry: Geometry) -> Iterator[tuple[Array, Array]]:
    """For each plane, on the earlier frame's grid: the later frame's samples, and their weight, 0 to 1.

    Without overlap, a pixel takes its first connection in scan order, as in the thesis. Overlapped blocks
    connect a pixel to several by degrees, so it takes their mean.
    """
    if field.model.overlap:
        for sums, counts in transposed_prediction(later, field, geometry):
            yield sums / np.maximum(counts, np.float32(1e-6)), np.minimum(counts, 1)
    else:
        for values, halves in first_connections(later, field, PAST, geometry):
            yield values.astype(np.float32), halves.astype(np.float32) / 2


def _rounded(plane: Array) -> Array:
    return np.asarray(np.rint(plane).clip(_INT16.min, _INT16.max), np.int16)


def compensated_average(earlier: Picture, later: Picture, field: Field, geometry: Geometry) -> Picture:
    pairs = zip(earlier, _connected(later, field, geometry), strict=True)
    return tuple(_rounded((plane + weight * other) / (1 + weight)) for plane, (other, weight) in pairs)


def earlier_frame(average: Picture, later: Picture, field: Field, geometry: Geometry) -> Picture:
    """Invert `compensated_average`, given the later frame. It is exact but for rounding, at every pixel."""
    pairs = zip(average, _connected(later, field, geometry), strict=True)
    return tuple(_rounded(plane * (1 + weight) - weight * other) for plane, (other, weight) in pairs)
