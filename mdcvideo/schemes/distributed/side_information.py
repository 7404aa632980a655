"""Side information: the decoder's estimate of a frame, by motion-compensated interpolation (MCI)."""

from __future__ import annotations

from mdcvideo.media.picture import Geometry, Picture
from mdcvideo.media.weighted_sum import weighted_sum
from mdcvideo.motion.field import Field, MotionModel
from mdcvideo.motion.frame_interpolation import through_frame
from mdcvideo.motion.obmc import add_prediction
from mdcvideo.motion.pyramid import build_pyramid
from mdcvideo.motion.search import find_motion

_HALF_PIXELS = MotionModel(precision=1)
_INTERPOLATION_STEP, _REFINEMENT_STEP = 10.0, 6.0
"""The steps that set each motion search's Lagrange multiplier, which keeps the motion smooth."""
_REFINED_SHARE = 0.75
"""The weight of a refined prediction, against the side information before it."""


def weighted_average(past: Picture, future: Picture, position: float) -> Picture:
    """Wang 2009, eq. 1, at a `position` from 0 to 1."""
    return weighted_sum([(1 - position, past), (position, future)])


class KeyPair:
    """Two key frames, and the motion between them each way."""

    def __init__(self, past: Picture, future: Picture, geometry: Geometry) -> None:
        self.keys, self.geometry = (past, future), geometry
        self.pyramids = [build_pyramid(key[0], geometry.bits) for key in self.keys]
        self._fields = [
            find_motion(key, [other], _INTERPOLATION_STEP, geometry, _HALF_PIXELS)
            for key, other in zip(self.keys, reversed(self.pyramids), strict=True)
        ]

    def along(self, field: Field, past_weight: float, future_weight: float) -> Picture:
        """The mean of the two key frames, each weighted and then motion-compensated by `field`."""
        past, future = self.keys
        references = [weighted_sum([(past_weight, past)]), weighted_sum([(future_weight, future)])]
        return add_prediction(self.geometry.blank(), 1, field, references, self.geometry)

    def interpolate(self, position: float) -> tuple[Picture, Picture]:
        """The frame at `position`, and its spread: half the difference of the compensated keys.

        This is Wang 2009, eq. 2, with its four weights halved so that they sum to one.
        """
        guesses, spreads = [], []
        for field, direction in zip(self._fields, (-1, 1), strict=True):
            scaled = through_frame(field, position, direction)
            guesses.append((0.5, self.along(scaled, 2 - 2 * position, 2 * position)))
            spreads.append((0.5, self.along(scaled, 1, -1)))
        return weighted_sum(guesses), weighted_sum(spreads)


class Interpolation:
    """Side information for one frame's residual: the interpolated frame minus `reference`."""

    def __init__(self, pair: KeyPair, position: float, reference: Picture) -> None:
        self._pair, self._reference = pair, reference
        self._guess, self._spread = pair.interpolate(position)

    def guess(self, decoded: Picture | None) -> tuple[Picture, Picture]:
        """Given a partly `decoded` residual, refine the side information by a new motion search."""
        pair, geometry = self._pair, self._pair.geometry
        if decoded:
            rough = weighted_sum([(1, decoded), (1, self._reference)])
            field = find_motion(rough, pair.pyramids, _REFINEMENT_STEP, geometry)
            found = add_prediction(geometry.blank(), 1, field, pair.keys, geometry)
            self._guess = weighted_sum([(_REFINED_SHARE, found), (1 - _REFINED_SHARE, self._guess)])
        return weighted_sum([(1, self._guess), (-1, self._reference)]), self._spread
