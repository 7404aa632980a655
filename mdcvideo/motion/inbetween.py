"""A missing frame, from the frames on either side, along motion estimated between them."""

from __future__ import annotations

import numpy as np

from mdcvideo.media.picture import Geometry, Picture
from mdcvideo.motion.blend import blend
from mdcvideo.motion.field import BOTH, INTRA, Field, MotionModel
from mdcvideo.motion.pyramid import build_pyramid
from mdcvideo.motion.search import find_motion
from mdcvideo.motion.trials import DECODER_EFFORT
from mdcvideo.motion.warp import add_prediction

_STEP = 10.0
"""The search's price of a bit, as a threshold. Tuned on Foreman, Mobile and Football."""
_EFFORT = DECODER_EFFORT._replace(narrow=1)


def _trajectories(picture: Picture, other: Picture, share: float, geometry: Geometry) -> Field:
    """The field, from `other` and `picture`, of a frame `share` of the way from the first to the second."""
    model = MotionModel()
    cells = find_motion(
        picture, [build_pyramid(other[0], geometry.bits)], _STEP, geometry, model, _EFFORT
    ).cells
    vectors = cells[..., 1:3] * (cells[..., :1] != INTRA)
    cells[..., 0] = BOTH
    cells[..., 1:3] = np.rint(vectors * share)
    cells[..., 3:5] = cells[..., 1:3] - vectors
    return Field(cells, BOTH, model)


def inbetween(past: Picture, future: Picture, geometry: Geometry, position: float = 0.5) -> Picture:
    """The picture at a `position` from 0, the past one, to 1, the future one. The same on any CPU.

    Motion is searched each way and the two results are averaged, which gains about 0.3 dB.
    """
    if past is future:
        return past
    # Each prediction averages its references, so these are weighted beforehand.
    before = blend([(2 - 2 * position, past)])
    after = blend([(2 * position, future)])
    forward = _trajectories(future, past, position, geometry)
    backward = _trajectories(past, future, 1 - position, geometry)
    one = add_prediction(geometry.blank(), 1, forward, [before, after], geometry)
    return blend([(0.5, add_prediction(one, 1, backward, [after, before], geometry))])
