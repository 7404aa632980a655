"""Motion-compensated temporal denoising of a decoded frame, by a local Wiener filter.

A side decoder interpolates each missing frame from two neighbours, which averages their quantisation noise.
At coarse steps that beats a frame decoded from one reference and a nearly empty detail. So a decoded frame is
moved towards such estimates too, wherever they differ from it by no more than the noise.

`noise` is the RMS difference, in picture units, at which an estimate's weight is halved. With 0 a frame is
left as it is.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mdcvideo.media.picture import Geometry, Picture
from mdcvideo.motion.field import INTRA, PAST, Field
from mdcvideo.motion.obmc import add_prediction
from mdcvideo.motion.pyramid import build_pyramid
from mdcvideo.motion.search import find_motion

# The constants are tuned on Foreman, Mobile, Hall, Akiyo and Football, from 30 to 500 kbit/s in QCIF.
_NEIGHBOURHOOD = (7, 7)
_WEIGHT = np.float32(0.85)
"""The weight of an estimate that agrees with the frame, whose own weight is 1."""
_SEARCH_STEP = 12.0


def _blended(picture: Picture, noise: float, estimates: Sequence[Picture]) -> Picture:
    import cv2

    result = []
    for plane, *others in zip(picture, *estimates, strict=True):
        weights, change = np.ones(plane.shape, np.float32), np.zeros(plane.shape, np.float32)
        for other in others:
            difference = np.subtract(other, plane, dtype=np.float32)
            weight = _WEIGHT / (1 + cv2.blur(np.square(difference / np.float32(noise)), _NEIGHBOURHOOD))
            weights += weight
            change += weight * difference
        result.append(plane + np.rint(change / weights).astype(np.int16))
    return tuple(result)


def denoised_by_search(picture: Picture, noise: float, geometry: Geometry, *neighbours: Picture) -> Picture:
    """Denoise a picture by searching for its motion from each of the `neighbours`."""
    if not noise:
        return picture
    estimates = []
    for neighbour in neighbours:
        field = find_motion(picture, [build_pyramid(neighbour[0], geometry.bits)], _SEARCH_STEP, geometry)
        estimates.append(add_prediction(geometry.blank(), 1, field, [neighbour], geometry))
    return _blended(picture, noise, estimates)


def denoised_from_future(
    picture: Picture, noise: float, field: Field, future: Picture, geometry: Geometry
) -> Picture:
    """Denoise a picture that `field` predicted from the past, by taking that motion to continue."""
    if not noise:
        return picture
    cells = field.cells.copy()
    cells[..., 1:3] = np.where(cells[..., :1] == INTRA, 0, -cells[..., 1:3])
    cells[..., 0] = PAST
    estimate = add_prediction(geometry.blank(), 1, field._replace(cells=cells), [future], geometry)
    return _blended(picture, noise, [estimate])
