"""The lifting update of Tagliasacchi 2005, eq. 7: a frame averaged with a later one along its motion."""

from __future__ import annotations

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.media.picture import Geometry, Picture
from mdcvideo.motion.field import INTRA, Field
from mdcvideo.motion.obmc import add_prediction
from mdcvideo.motion.pyramid import build_pyramid
from mdcvideo.motion.search import find_motion
from mdcvideo.schemes.distributed.block_dct import AREA, SAMPLE_LIMIT, SIDE, grid, padded

_SEARCH_STEP = 1 / 48
"""The search's threshold in 8-bit samples, for each picture unit of the quantiser's step."""
_MISMATCH = 0.5
"""Motion has failed in a block where it leaves an RMS error of over this many steps."""


def warp(picture: Picture, field: Field, geometry: Geometry) -> Picture:
    return add_prediction(geometry.blank(), 1, field, [picture], geometry)


def track(picture: Picture, later: Picture, step: int, geometry: Geometry) -> tuple[Field, Picture, Array]:
    """The motion from a later picture to this one, that picture moved by it, and where it holds."""
    field = find_motion(picture, [build_pyramid(later[0], geometry.bits)], _SEARCH_STEP * step, geometry)
    moved = warp(later, field, geometry)
    rows, columns = grid(geometry.shapes[0])
    errors = (padded(picture[0].astype(np.int64) - moved[0]) ** 2).reshape(rows, SIDE, columns, SIDE)
    holds = errors.sum(axis=(1, 3)) <= AREA * round(_MISMATCH * step) ** 2
    return field, moved, holds & (field.cells[..., 0] != INTRA)


def _where(holds: Array, changed: list[Array], picture: Picture, geometry: Geometry) -> Picture:
    planes = []
    for new, old, (down, across) in zip(changed, picture, geometry.subsampling, strict=True):
        mask = holds.repeat(SIDE >> down, 0).repeat(SIDE >> across, 1)[: old.shape[0], : old.shape[1]]
        planes.append(np.where(mask, new.clip(-SAMPLE_LIMIT, SAMPLE_LIMIT), old).astype(np.int16))
    return tuple(planes)


def updated(picture: Picture, moved: Picture, holds: Array, geometry: Geometry) -> Picture:
    means = [one.astype(np.int32) + other >> 1 for one, other in zip(picture, moved, strict=True)]
    return _where(holds, means, picture, geometry)


def restored(lowpass: Picture, moved: Picture, holds: Array, geometry: Geometry) -> Picture:
    """Invert `updated` (eq. 5), which doubles the noise of `lowpass`."""
    originals = [2 * one.astype(np.int32) - other for one, other in zip(lowpass, moved, strict=True)]
    return _where(holds, originals, lowpass, geometry)
