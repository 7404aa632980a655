"""What arrived of a redundant last level, as linear equations in its frames."""

from __future__ import annotations

import functools
import math
from typing import NamedTuple, Protocol

import numpy as np

from mdcvideo.jit.pool import Task
from mdcvideo.media.picture import Picture
from mdcvideo.media.weighted_sum import weighted_sum
from mdcvideo.motion.field import Field
from mdcvideo.motion.obmc import add_prediction
from mdcvideo.temporal.plan import HIGH, LOW, OPENING, Bank, FilterOutput
from mdcvideo.temporal.synthesis import Detail, Synthesis

_ARRIVALS_KEPT = 8
"""A band is wanted again only by its partner, two positions on."""
_WITHOUT_MOTION = 8.0
"""The harm in taking a low band for a frame, when the motion that it was filtered along is lost."""
_UNCOMPENSATED = 2.0
"""The noise of a plain average beside bands that follow motion. Tuned on Foreman and Mobile."""
_NOISE_IN_ERROR = 0.85
_DISAGREEMENT, _MERGED_DISAGREEMENT = 7, 24
"""The noise between a frame's two reconstructions: 9.8 in theory, tuned on Foreman, Mobile and Hall."""


class Arrival(NamedTuple):
    """A subband frame as received."""

    picture: Task[Picture] | None = None
    field: Field | None = None
    loss_distortion: float = 1.0
    """Its squared error, over what that would be had no packet been lost."""


class Source(Protocol):
    def exists(self, position: int) -> bool:
        """Whether the clip has a frame at this position of the last level."""

    def arrival(self, position: int, subband_index: int, description_mask: int) -> Arrival:
        """A picture in the HIGH lane is None where it is empty; in the others, where it is lost."""


class Observation(NamedTuple):
    """A picture that is a weighted sum of frames, but for noise."""

    weights: dict[int, float]
    picture: Task[Picture]
    noise: float | Task[float]
    loss_distortion: float
    shows: float | None
    """The position whose frame it resembles, which may be between two; None for a high band."""
    grid: int
    """The frame that it is aligned with."""
    field: Field | None = None
    """What predicts that frame from the other, if they were summed along motion."""


def _unfiltered(low: Picture, high: Detail, sign: int) -> Picture:
    """One frame of a Haar pair without motion. The lifting update is damped, so it would not do."""
    return weighted_sum([(1, low), (sign / 2, high.picture)]) if high.picture else low


class Observer:
    def __init__(self, synthesis: Synthesis, bank: Bank, source: Source, span: int) -> None:
        """`span` is how many positions are in use at once."""
        self.synthesis = synthesis
        self.bank = bank
        self.source = source
        self.submit = synthesis.pool.submit
        self._arrival = functools.lru_cache(_ARRIVALS_KEPT)(source.arrival)
        self._low = functools.lru_cache(_ARRIVALS_KEPT)(self._unmerged)
        self._received = functools.lru_cache(_ARRIVALS_KEPT)(self._observe)
        self.at = functools.lru_cache(span)(self._with_likeness)
        """The observations that the bands at a position give, and whether nothing of those was lost."""

    def _detail(self, arrival: Arrival) -> Task[Detail]:
        return self.submit(Detail, arrival.picture, arrival.field)

    def _unmerged(self, position: int, band: FilterOutput) -> Arrival:
        """A low band, with any further Haar step undone."""
        low = self._arrival(position, LOW, band.description_mask)
        follower = self.bank.follower(position)
        if band.partner and not low.picture and self.source.exists(position + band.partner):
            partner = self.bank.band(position + band.partner)
            assert partner
            key = self._low(position + band.partner, partner)
            high = self._arrival(position, HIGH, band.description_mask)
            if key.picture and high.field:
                picture = self.submit(self.synthesis.undo_prediction, self._detail(high), key.picture, None)
                return Arrival(picture, low.field, key.loss_distortion + high.loss_distortion - 1)
        elif low.picture and follower is not None and self.source.exists(follower):
            high = self._arrival(follower, HIGH, band.description_mask)
            picture = self.submit(
                self.synthesis.undo_update, self.bank.lift, low.picture, None, self._detail(high)
            )
            return Arrival(
                picture,
                low.field,
                low.loss_distortion if high.field else max(low.loss_distortion, _WITHOUT_MOTION),
            )
        return low

    def _noise(self, band: FilterOutput, loss_distortion: float) -> float:
        """The encoder's step for a band goes as one over the root of its weight."""
        return loss_distortion / self.bank.energies[band][0]

    def _frame(
        self, position: int, picture: Task[Picture], noise: float, loss_distortion: float
    ) -> Observation:
        return Observation({position: 1}, picture, noise, loss_distortion, position, position)

    def _weights(self, position: int, high: bool) -> dict[int, float]:
        filter = self.bank.filter(high)
        end = position + filter.start + len(filter.taps)
        return filter.at(position, next(last for last in range(end - 1, -1, -1) if self.source.exists(last)))

    def _with_likeness(self, position: int) -> tuple[list[Observation], bool]:
        """Where two moving averages share a frame, add that it is like its neighbours along their motion.

        Undoing an average doubles its noise, so with coarse steps the exact inverse is worse than a side.
        """
        found, whole = self._received(position)
        shared = whole and found and found[0].field and found[0].grid == position
        if not (shared and self.synthesis.along_motion):
            return found, whole
        around = [self._received(position + offset) for offset in (-2, -1, 1)]
        if not all(each and intact for each, intact in around) or not around[1][0][0].field:
            return found, whole
        past = around[0][0][-1]
        before = around[1][0][0]
        after = found[0]
        future = around[2][0][0]
        pictures = before.picture, past.picture, after.picture, future.picture
        noise = self.submit(self._unlikeness, before.field, after.field, *pictures)
        blank = self.submit(self.synthesis.geometry.blank)
        return found + [
            Observation({position: 1, position + offset: -1}, blank, noise, 1, None, position, average.field)
            for offset, average in ((-1, before), (1, after))
        ], whole

    def _unlikeness(self, past: Field, future: Field, *pictures: Picture) -> float:
        """The energy of a shared frame's prediction error, in units of noise.

        `pictures` are each average and its other frame. The frame can be had from either, and
        the two results differ by noise alone.
        """
        geometry, frames, errors = self.synthesis.geometry, [], []
        luma = geometry._replace(shapes=geometry.shapes[:1], subsampling=geometry.subsampling[:1])
        for field, average, other in zip((past, future), pictures[::2], pictures[1::2], strict=True):
            half = add_prediction(average[:1], -1, field, [other], luma)[0].astype(np.int64)
            frames.append(average[0] + half)
            errors.append(2 * half)
        ratio = np.square(errors).sum() / 2 / (np.square(frames[0] - frames[1]).sum() + 1)
        scale = _MERGED_DISAGREEMENT if any(band.partner for band in self.bank.bands) else _DISAGREEMENT
        # In half octaves, so that few different inverses are needed.
        return float(2 ** (round(2 * math.log2(max(scale * (ratio - _NOISE_IN_ERROR), 1))) / 2))

    def _observe(self, position: int) -> tuple[list[Observation], bool]:
        band = self.bank.band(position)
        if not band or position < -1 or not self.source.exists(max(position, 0)):
            return [], True
        low = self._low(position, band) if position >= 0 else self._arrival(0, OPENING, band.description_mask)
        alone = position < 0 or not (self.bank.lift.bidirectional or self.source.exists(position + 1))
        if alone:
            if not low.picture:
                return [], False
            frame = self._frame(
                max(position, 0), low.picture, self._noise(band, low.loss_distortion), low.loss_distortion
            )
            return [frame], low.loss_distortion == 1
        pair = self.bank.band(position, high=True) if self.source.exists(position + 1) else None
        high = self._arrival(position, HIGH, pair.description_mask) if pair else Arrival()
        moves = self.bank.moving_pairs if pair else self.bank.moving_averages
        found: list[Observation] = []
        if pair and low.picture and high.field and not self.bank.lift.bidirectional:
            found += self._pair(
                position,
                low,
                high,
                self._noise(band, low.loss_distortion) + self._noise(pair, high.loss_distortion) / 4,
            )
        else:
            if low.picture:
                found.append(self._approximation(position, band, low, moves))
            if pair and high.field:
                picture = high.picture or self.submit(self.synthesis.geometry.blank)
                noise = self._noise(pair, high.loss_distortion)
                weights = self._weights(position, True)
                field = high.field if moves else None
                found.append(
                    Observation(weights, picture, noise, high.loss_distortion, None, position + 1, field)
                )
        return found, len(found) == 1 + bool(pair) and all(each.loss_distortion == 1 for each in found)

    def _pair(self, position: int, low: Arrival, high: Arrival, noise: float) -> list[Observation]:
        """Haar is orthogonal, so its two bands are as good as its two frames with independent noise."""
        detail = self._detail(high)
        if self.bank.moving_pairs:
            first = self.submit(self.synthesis.undo_update, self.bank.lift, low.picture, None, detail)
            second = self.submit(self.synthesis.undo_prediction, detail, first, None)
        else:
            first, second = (self.submit(_unfiltered, low.picture, detail, sign) for sign in (-1, 1))
        loss_distortion = (low.loss_distortion + high.loss_distortion) / 2
        return [
            self._frame(position, first, noise, loss_distortion),
            self._frame(position + 1, second, noise, loss_distortion),
        ]

    def _approximation(self, position: int, band: FilterOutput, low: Arrival, moves: bool) -> Observation:
        assert low.picture
        grid = self.bank.grid(position) if moves and not self.bank.band(position, high=True) else position
        if moves and not low.field:
            loss_distortion = max(low.loss_distortion, _WITHOUT_MOTION)
            return self._frame(grid, low.picture, self._noise(band, loss_distortion), loss_distortion)
        weights = self._weights(position, False)
        noise = self._noise(band, low.loss_distortion)
        if self.bank.moving_pairs and not moves:
            noise *= _UNCOMPENSATED
        shows = grid if moves or self.bank.lift.bidirectional else position + 0.5
        return Observation(
            weights, low.picture, noise, low.loss_distortion, shows, grid, low.field if moves else None
        )
