"""PRISM's MCTF update step (Tagliasacchi 2005, eq. 7): averaging a frame with a later one along motion."""

from __future__ import annotations

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.media.picture import Geometry, Picture
from mdcvideo.motion.field import INTRA, Field
from mdcvideo.motion.obmc import add_prediction
from mdcvideo.motion.pyramid import build_pyramid
from mdcvideo.motion.search import find_motion
from mdcvideo.schemes.distributed.block_dct import AREA, SAMPLE_LIMIT, SIZE, grid, padded, per_sample

_SEARCH_STEP = 1 / 48
"""Converts the quantiser's step, in picture units, to the motion search's, in 8-bit samples."""
_MISMATCH = 0.5
"""The update is off in a block where motion compensation leaves an RMS error of over this many steps."""


def warp(picture: Picture, field: Field, geometry: Geometry) -> Picture:
    return add_prediction(geometry.blank(), 1, field, [picture], geometry)


def track(picture: Picture, later: Picture, step: int, geometry: Geometry) -> tuple[Field, Picture, Array]:
    """Predict `picture` from `later`. Returns the field, the prediction and a mask of blocks to update."""
    field = find_motion(picture, [build_pyramid(later[0], geometry.bits)], _SEARCH_STEP * step, geometry)
    moved = warp(later, field, geometry)
    rows, columns = grid(geometry.shapes[0])
    errors = (padded(picture[0].astype(np.int64) - moved[0]) ** 2).reshape(rows, SIZE, columns, SIZE)
    mask = errors.sum(axis=(1, 3)) <= AREA * round(_MISMATCH * step) ** 2
    return field, moved, mask & (field.cells[..., 0] != INTRA)


def _where(mask: Array, changed: list[Array], picture: Picture, geometry: Geometry) -> Picture:
    """`changed` in the blocks of the mask, and `picture` elsewhere."""
    planes = []
    for new, old, subsampling in zip(changed, picture, geometry.subsampling, strict=True):
        chosen = per_sample(mask, old.shape, *subsampling)
        planes.append(np.where(chosen, new.clip(-SAMPLE_LIMIT, SAMPLE_LIMIT), old).astype(np.int16))
    return tuple(planes)


def updated(picture: Picture, moved: Picture, mask: Array, geometry: Geometry) -> Picture:
    """The lowpass frame: the mean of a picture and its prediction `moved`, in the blocks of the mask."""
    means = [one.astype(np.int32) + other >> 1 for one, other in zip(picture, moved, strict=True)]
    return _where(mask, means, picture, geometry)


def restored(lowpass: Picture, moved: Picture, mask: Array, geometry: Geometry) -> Picture:
    """Invert `updated` (eq. 5), which doubles the noise of `lowpass`."""
    originals = [2 * one.astype(np.int32) - other for one, other in zip(lowpass, moved, strict=True)]
    return _where(mask, originals, lowpass, geometry)
