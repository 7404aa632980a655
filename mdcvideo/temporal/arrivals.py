"""What arrived of a redundant last level, with the steps that every decoder of a bank takes first."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from mdcvideo.jit.pool import Pool, Task
from mdcvideo.media.picture import Geometry, Picture
from mdcvideo.media.weighted_sum import weighted_sum
from mdcvideo.motion.field import Field
from mdcvideo.temporal.plan import HIGH, LOW, Bank
from mdcvideo.temporal.steps import Detail, undo_prediction, undo_update

WITHOUT_MOTION = 8.0
"""The `loss_distortion` of a motion-compensated low band that stands in for a frame as its field is lost."""
_SEARCH_REACH = 16384
"""How many positions each way are searched for a picture to show, when a stream opens with a gap."""


class Arrival(NamedTuple):
    """A subband frame as received."""

    picture: Task[Picture] | None = None
    field: Field | None = None
    loss_distortion: float = 1.0
    """Its squared error, over what that would be had no packet been lost."""


class BankSource(Protocol):
    def exists(self, position: int) -> bool:
        """Whether the clip has a frame at this position of the last level."""

    def arrival(self, position: int, subband_index: int, description_mask: int) -> Arrival:
        """A subband frame. Its picture is None if it is empty (in HIGH) or lost (in the others)."""


def _unfiltered(low: Picture, high: Detail, sign: int) -> Picture:
    """One frame of a Haar pair without motion (Petrisor 2009, figure 2.7)."""
    return weighted_sum([(1, low), (sign / 2, high.picture)]) if high.picture else low


@dataclass
class Arrivals:
    """A bank's bands by position. Position -1 is the opening band, which is the clip's first frame."""

    bank: Bank
    source: BankSource
    geometry: Geometry
    pool: Pool

    def __post_init__(self) -> None:
        kept = 2 * self.bank.reach + 4
        self._arrival = functools.lru_cache(2 * kept)(self.source.arrival)
        self.low = functools.lru_cache(kept)(self._low)
        """Returns the low band at a position, with any further Haar step of 4B_2MV undone."""

    def exists(self, position: int) -> bool:
        return position >= -1 and self.source.exists(max(position, 0))

    def is_alone(self, position: int) -> bool:
        """Whether the low band here is a single frame, as it lies at an end of the clip."""
        return position < 0 or not (self.bank.lift.bidirectional or self.exists(position + 1))

    def high(self, position: int) -> Arrival:
        """The high band at a position. It has a field unless it is lost, or not kept."""
        band = self.bank.band(position, high=True)
        if not (band and position >= 0 and self.exists(position + 1)):
            return Arrival()
        return self._arrival(position, HIGH, band.description_mask)

    def weights(self, position: int, high: bool) -> dict[int, float]:
        """The weight of each frame in a band, by position."""
        filter = self.bank.filter(high)
        end = position + filter.start + len(filter.taps)
        return filter.at(position, next(last for last in range(end - 1, -1, -1) if self.exists(last)))

    def outwards(self, position: int) -> list[range]:
        """The positions to search for a picture when none is near: later ones, and then earlier ones."""
        return [
            range(position, position + _SEARCH_REACH),
            range(position, max(position - _SEARCH_REACH, -2), -1),
        ]

    def pair(self, low: Arrival, high: Arrival) -> tuple[Task[Picture], Task[Picture]]:
        """The two frames of a Haar pair, by inverse lifting (Petrisor 2009, eq. 2.52 in A and 2.53 in B)."""
        submit, detail = self.pool.submit, self._detail(high)
        if not self.bank.compensated_pairs:
            return submit(_unfiltered, low.picture, detail, -1), submit(_unfiltered, low.picture, detail, 1)
        first = submit(undo_update, self.bank.lift, low.picture, None, detail, self.geometry)
        return first, submit(undo_prediction, detail, first, None, self.geometry)

    def _detail(self, arrival: Arrival) -> Task[Detail]:
        return self.pool.submit(Detail, arrival.picture, arrival.field)

    def _low(self, position: int) -> Arrival:
        band, submit = self.bank.band(position), self.pool.submit
        if not (band and self.exists(position)):
            return Arrival()
        if position < 0:
            return self._arrival(0, self.bank.opening_index, band.description_mask)
        low = self._arrival(position, LOW, band.description_mask)
        follower = self.bank.follower(position)
        if band.partner and not low.picture and self.exists(position + band.partner):
            key = self.low(position + band.partner)
            high = self._arrival(position, HIGH, band.description_mask)
            if key.picture and high.field:
                picture = submit(undo_prediction, self._detail(high), key.picture, None, self.geometry)
                return Arrival(picture, low.field, key.loss_distortion + high.loss_distortion - 1)
        elif low.picture and follower is not None and self.exists(follower):
            high = self._arrival(follower, HIGH, band.description_mask)
            picture = submit(
                undo_update, self.bank.lift, low.picture, None, self._detail(high), self.geometry
            )
            distortion = low.loss_distortion if high.field else max(low.loss_distortion, WITHOUT_MOTION)
            return Arrival(picture, low.field, distortion)
        return low
