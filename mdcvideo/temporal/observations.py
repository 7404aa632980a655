"""The received subbands of a redundant filter bank, as noisy linear equations in its input frames."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.jit.pool import Task
from mdcvideo.media.picture import Picture
from mdcvideo.motion.field import Field
from mdcvideo.motion.obmc import add_prediction
from mdcvideo.temporal.arrivals import WITHOUT_MOTION, Arrival, Arrivals
from mdcvideo.temporal.averages import compensated_average, earlier_frame
from mdcvideo.temporal.plan import FilterOutput

_POSITIONS_KEPT = 8
_UNCOMPENSATED = 2.0
"""A factor on the noise of a plain average among motion-compensated bands. Tuned on Foreman and Mobile."""
_NOISE_IN_RATIO = 0.85
"""The part of the ratio in `_prediction_error` that is put down to quantisation noise."""
_DISAGREEMENT, _MERGED_DISAGREEMENT = 7, 24
"""The variance of the difference between a frame's two reconstructions, without and with a further Haar step.

It is 9.8 in theory; these values were tuned on Foreman, Mobile and Hall.
"""


class Observation(NamedTuple):
    """One equation: `picture` is a weighted sum of frames, plus noise."""

    weights: dict[int, float]
    """The weight of each frame, by position."""
    picture: Task[Picture]
    noise: float | Task[float]
    """The error variance."""
    loss_distortion: float
    resembles: float | None
    """The position whose frame it can stand in for, which may be between two; None for a high band."""
    aligned_with: int
    """The position of the frame that its pixels are aligned with."""
    field: Field | None = None
    """If the sum is motion-compensated, the field that predicts one of its two frames from the other."""
    on_reference: bool = False
    """Whether it is aligned with the field's reference, as in `averages.py`, and not the predicted frame."""

    @property
    def predicted(self) -> int:
        """The position of the frame that `field` predicts."""
        return self.aligned_with + self.on_reference


def _difference(one: Picture, other: Picture) -> Array:
    return one[0].astype(np.int64) - other[0]


@dataclass
class Observer:
    """Turns the subband frames at each position into observations."""

    arrivals: Arrivals
    span: int
    """How many positions are in use at once."""
    regularised: bool
    """Whether a frame that two motion-compensated averages share gets a prior."""

    def __post_init__(self) -> None:
        self.bank, self.geometry = self.arrivals.bank, self.arrivals.geometry
        self.submit = self.arrivals.pool.submit
        self._received = functools.lru_cache(_POSITIONS_KEPT)(self._observe)
        self.at = functools.lru_cache(self.span)(self._with_prior)
        """Returns the observations from the bands at a position, and whether those bands are intact."""

    def _noise(self, band: FilterOutput, loss_distortion: float) -> float:
        """A band's error variance. The encoder's step is proportional to 1 / sqrt(the band's weight)."""
        return loss_distortion / self.bank.energies[band][0]

    def _frame(self, position: int, picture: Task[Picture], noise: float, distortion: float) -> Observation:
        """A direct observation of one frame."""
        return Observation({position: 1}, picture, noise, distortion, position, position)

    def _with_prior(self, position: int) -> tuple[list[Observation], bool]:
        """The observations at a position, plus a prior where two motion-compensated averages share a frame.

        The prior is that the frame equals its prediction from each neighbour. Inverting an average doubles
        its noise, so without the prior, at coarse steps, the central decoder would be worse than a side
        decoder.
        """
        found, intact = self._received(position)
        shared = intact and found and found[0].field and found[0].aligned_with == position
        if not (shared and self.regularised):
            return found, intact
        around = [self._received(position + offset) for offset in (-2, -1, 1)]
        if not all(each and complete for each, complete in around) or not around[1][0][0].field:
            return found, intact
        past = around[0][0][-1]
        before = around[1][0][0]
        after = found[0]
        future = around[2][0][0]
        pictures = before.picture, past.picture, after.picture, future.picture
        noise = self.submit(self._prediction_error, before.field, after.field, *pictures)
        blank = self.submit(self.geometry.blank)
        priors = []
        for one in (before, after):
            weights = {each: 1.0 if each == one.predicted else -1.0 for each in one.weights}
            priors.append(Observation(weights, blank, noise, 1, None, one.predicted, one.field))
        return found + priors, intact

    def _prediction_error(self, past: Field, future: Field, *pictures: Picture) -> float:
        """The energy of a shared frame's prediction error, relative to the quantisation noise.

        `pictures` are each average followed by its other frame. The shared frame can be reconstructed from
        either pair, and the two results differ only by noise, which measures it.
        """
        geometry = self.geometry
        luma = geometry._replace(shapes=geometry.shapes[:1], subsampling=geometry.subsampling[:1])
        before, earlier, after, later = (picture[:1] for picture in pictures)

        def error(picture: Picture, field: Field, reference: Picture) -> Array:
            return add_prediction(picture, -1, field, [reference], luma)[0].astype(np.int64)

        if self.bank.on_earlier_frame:
            shared = earlier_frame(after, later, future, luma)
            errors = error(shared, past, earlier), error(later, future, shared)
            disagreement = 2 * _difference(before, compensated_average(earlier, shared, past, luma))
        else:
            errors = 2 * error(before, past, earlier), 2 * error(after, future, later)
            disagreement = _difference(before, after) + (errors[0] - errors[1]) // 2
        ratio = np.square(errors).sum() / 2 / (np.square(disagreement).sum() + 1)
        scale = _MERGED_DISAGREEMENT if any(band.partner for band in self.bank.bands) else _DISAGREEMENT
        # In half octaves, so that few different inverses are needed.
        return float(2 ** (round(2 * math.log2(max(scale * (ratio - _NOISE_IN_RATIO), 1))) / 2))

    def _observe(self, position: int) -> tuple[list[Observation], bool]:
        band = self.bank.band(position)
        if not (band and self.arrivals.exists(position)):
            return [], True
        low, high = self.arrivals.low(position), self.arrivals.high(position)
        if self.arrivals.is_alone(position):
            if not low.picture:
                return [], False
            noise = self._noise(band, low.loss_distortion)
            frame = self._frame(max(position, 0), low.picture, noise, low.loss_distortion)
            return [frame], low.loss_distortion == 1
        pair = self.bank.band(position, high=True) if self.arrivals.exists(position + 1) else None
        compensated = self.bank.compensated_pairs if pair else self.bank.compensated_averages
        found: list[Observation] = []
        if pair and low.picture and high.field and not self.bank.lift.bidirectional:
            noise = self._noise(band, low.loss_distortion) + self._noise(pair, high.loss_distortion) / 4
            found += self._pair(position, low, high, noise)
        else:
            if low.picture:
                found.append(self._low_pass(position, band, low, compensated))
            if pair and high.field:
                picture = high.picture or self.submit(self.geometry.blank)
                noise = self._noise(pair, high.loss_distortion)
                weights = self.arrivals.weights(position, True)
                field = high.field if compensated else None
                distortion = high.loss_distortion
                found.append(Observation(weights, picture, noise, distortion, None, position + 1, field))
        return found, len(found) == 1 + bool(pair) and all(each.loss_distortion == 1 for each in found)

    def _pair(self, position: int, low: Arrival, high: Arrival, noise: float) -> list[Observation]:
        """Invert a Haar pair. Haar is orthogonal, so its frames have independent noise, as its bands do."""
        frames = self.arrivals.pair(low, high)
        distortion = (low.loss_distortion + high.loss_distortion) / 2
        return [self._frame(n, frame, noise, distortion) for n, frame in enumerate(frames, position)]

    def _low_pass(self, position: int, band: FilterOutput, low: Arrival, compensated: bool) -> Observation:
        assert low.picture
        is_average = compensated and not self.bank.band(position, high=True)
        aligned_with = self.bank.aligned_with(position) if is_average else position
        if compensated and not low.field:
            loss_distortion = max(low.loss_distortion, WITHOUT_MOTION)
            return self._frame(aligned_with, low.picture, self._noise(band, loss_distortion), loss_distortion)
        weights = self.arrivals.weights(position, False)
        noise = self._noise(band, low.loss_distortion)
        if self.bank.compensated_pairs and not compensated:
            noise *= _UNCOMPENSATED
        resembles = aligned_with if compensated or self.bank.lift.bidirectional else position + 0.5
        field = low.field if compensated else None
        one = Observation(weights, low.picture, noise, low.loss_distortion, resembles, aligned_with, field)
        return one._replace(on_reference=bool(field and self.bank.on_earlier_frame))
