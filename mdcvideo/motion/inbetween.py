"""A missing frame, from the frames on either side."""

from __future__ import annotations

import numpy as np

from mdcvideo.media.picture import Geometry, Picture


def inbetween(past: Picture, future: Picture, geometry: Geometry) -> Picture:
    """The picture halfway in time between two."""
    return tuple(
        (one.astype(np.int32) + other + 1 >> 1).astype(np.int16)
        for one, other in zip(past, future, strict=True)
    )
