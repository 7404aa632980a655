"""Motion-compensated frame interpolation (MCFI): estimating a missing frame from those on either side."""

from __future__ import annotations

import numpy as np

from mdcvideo.media.picture import Geometry, Picture
from mdcvideo.media.weighted_sum import weighted_sum
from mdcvideo.motion.field import BOTH, INTRA, Field, MotionModel
from mdcvideo.motion.obmc import add_prediction
from mdcvideo.motion.pyramid import build_pyramid
from mdcvideo.motion.rd_cost import DECODER_EFFORT
from mdcvideo.motion.search import find_motion

_STEP = 10.0
"""The step given to the motion search, which sets its Lagrangian. Tuned on Foreman, Mobile and Football."""
_EFFORT = DECODER_EFFORT._replace(narrow=1)


def through_frame(field: Field, share: float, sign: int = 1) -> Field:
    """The two-way field of a frame that lies `share` of the way along a one-way field's vectors.

    With a `sign` of -1 the vectors are reversed first. Intra blocks are taken to be still.
    """
    cells = field.cells.copy()
    vectors = sign * cells[..., 1:3] * (cells[..., :1] != INTRA)
    cells[..., 0] = BOTH
    cells[..., 1:3] = np.rint(vectors * share)
    cells[..., 3:5] = cells[..., 1:3] - vectors
    return Field(cells, BOTH, field.model)


def _trajectories(picture: Picture, other: Picture, share: float, geometry: Geometry) -> Field:
    """The field of a frame `share` of the way from `other` to `picture`, which are its references."""
    pyramids = [build_pyramid(other[0], geometry.bits)]
    field = find_motion(picture, pyramids, _STEP, geometry, MotionModel(), _EFFORT)
    return through_frame(field, share)._replace(model=MotionModel())


def interpolate_frame(past: Picture, future: Picture, geometry: Geometry, position: float = 0.5) -> Picture:
    """The picture at `position` between `past` (0) and `future` (1). It is the same on every CPU.

    Motion is searched in both directions and the two results are averaged, which gains about 0.3 dB.
    """
    if past is future:
        return past
    # Each prediction averages its references, so these are weighted beforehand.
    before = weighted_sum([(2 - 2 * position, past)])
    after = weighted_sum([(2 * position, future)])
    forward = _trajectories(future, past, position, geometry)
    backward = _trajectories(past, future, 1 - position, geometry)
    one = add_prediction(geometry.blank(), 1, forward, [before, after], geometry)
    return weighted_sum([(0.5, add_prediction(one, 1, backward, [after, before], geometry))])
