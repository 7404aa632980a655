"""The decoders of Petrisor 2009, sections 2.7 and 2.8.2, as printed. Ours are in `estimation.py`.

x0 to x3 are the four polyphase components of the last level's input. A holds the pair (x0, x1) and the
average of (x2, x3); B holds the pair (x1, x2) and the average of x3 and the next x0. The other banks follow
the same rules, with their own pairs. The thesis's factors of the square root of 2 are in the weights here.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mdcvideo.jit.pool import Task
from mdcvideo.media.picture import Picture
from mdcvideo.media.weighted_sum import weighted_sum
from mdcvideo.motion.field import INTRA, PAST, Field
from mdcvideo.temporal.algebra import gains
from mdcvideo.temporal.arrivals import Arrival, Arrivals
from mdcvideo.temporal.averages import compensated_average, earlier_frame
from mdcvideo.temporal.filters import LEGALL_53
from mdcvideo.temporal.plan import Lift
from mdcvideo.temporal.steps import Detail, undo_prediction, warped_difference
from mdcvideo.temporal.synthesis import Synthesis


def mean(*pictures: Picture) -> Picture:
    return weighted_sum([(1 / len(pictures), each) for each in pictures])


def _filtered(taps: list[float], *pictures: Picture) -> Picture:
    return weighted_sum(list(zip(taps, pictures, strict=True)))


class _Row(NamedTuple):
    """A row of the analysis matrix, and its band."""

    high: bool
    weights: dict[int, float]
    picture: Task[Picture] | None
    has_arrived: bool


@dataclass
class ThesisDecoder:
    """Gives the input frames of the last level. Each comes from the first rule whose bands have arrived."""

    arrivals: Arrivals

    def __post_init__(self) -> None:
        self.bank, self.geometry = self.arrivals.bank, self.arrivals.geometry
        self.submit = self.arrivals.pool.submit
        self.concealed = 0
        """How many frames so far had no band at all, and repeat another."""
        self._pair = functools.lru_cache(8)(self._inverted_pair)

    def frames(self, first: int = 0) -> Iterator[tuple[int, Task[Picture]]]:
        """Each position from `first`, with its frame."""
        shown = None
        for position in itertools.takewhile(self.arrivals.exists, itertools.count(first)):
            frame = (
                self.by_pseudo_inverse(position)
                or self.from_pairs(position)
                or self.by_reverting_averages(position)
                or self.from_approximations(position)
            )
            self.concealed += not frame
            shown = frame or shown or self._any_approximation(position)
            yield position, shown

    def by_pseudo_inverse(self, position: int) -> Task[Picture] | None:
        """The decoders without motion at the last level: eq. 2.37 for Haar, and 2.46 for 5/3.

        A Haar side inverts the rows of the matrix that it has (section 2.6). A 5/3 side does not (2.7.2).
        """
        if self.bank.compensated_pairs:
            return None
        window = range(position - self.bank.reach, position + self.bank.reach + 1)
        sent = [row for at in filter(self.arrivals.exists, window) for row in self._rows(at)]
        arrived = [row for row in sent if row.has_arrived]
        # Least squares would draw a frame that is in no approximation towards grey.
        covered = {at for row in arrived if not row.high for at in row.weights}
        if position not in covered or (self.bank.lift.bidirectional and len(arrived) < len(sent)):
            return None
        rows = [row for row in arrived if self.bank.lift.bidirectional or row.weights.keys() <= covered]
        # One step for all the bands, at the thesis's scale, gives ours these variances.
        equations = (
            (tuple((at - position, tap) for at, tap in row.weights.items()), 2.0 if row.high else 0.5)
            for row in rows
        )
        terms = [
            (tap, row.picture)
            for tap, row in zip(gains(tuple(equations)), rows, strict=True)
            if tap and row.picture
        ]
        return self.submit(_filtered, [tap for tap, _ in terms], *(picture for _, picture in terms))

    def _rows(self, position: int) -> Iterator[_Row]:
        """The bands that were sent at a position."""
        arrivals = self.arrivals
        if self.bank.band(position):
            picture = arrivals.low(position).picture
            weights = (
                {max(position, 0): 1.0} if arrivals.is_alone(position) else arrivals.weights(position, False)
            )
            yield _Row(False, weights, picture, bool(picture))
        if self.bank.band(position, high=True) and position >= 0 and arrivals.exists(position + 1):
            high = arrivals.high(position)
            yield _Row(True, arrivals.weights(position, True), high.picture, bool(high.field))

    def _inverted_pair(self, position: int) -> dict[int, Arrival]:
        """The frames that the bands at a position give exactly, by their positions."""
        low, high = self.arrivals.low(position), self.arrivals.high(position)
        if low.picture and self.arrivals.is_alone(position):
            return {max(position, 0): low}
        if self.bank.lift.bidirectional or not (low.picture and high.field):
            return {}
        distortion = low.loss_distortion + high.loss_distortion - 1
        frames = self.arrivals.pair(low, high)
        return {at: Arrival(frame, None, distortion) for at, frame in enumerate(frames, position)}

    def from_pairs(self, position: int) -> Task[Picture] | None:
        """Eq. 2.52 and 2.53. Both descriptions give x1: take their mean, or after a loss the better one."""
        found = [pair[position] for at in (position - 1, position) if position in (pair := self._pair(at))]
        best = min((each.loss_distortion for each in found), default=0)
        pictures = [each.picture for each in found if each.loss_distortion == best]
        return self.submit(mean, *pictures) if pictures else None

    def _average(self, position: int) -> Arrival:
        """The low band of a Haar pair whose detail is dropped, if it and any motion of it arrived."""
        low = self.arrivals.low(position)
        is_average = not (self.bank.lift.bidirectional or self.bank.band(position, high=True))
        return low if is_average and (low.field or not self.bank.compensated_averages) else Arrival()

    def by_reverting_averages(self, position: int) -> Task[Picture] | None:
        """The central decoder's x3, from x2 and the next x0: the mean of reverting eq. 2.50 and 2.51.

        Without motion, the same reverts eq. 2.48c and 2.49c.
        """
        before, after = self._average(position - 1), self._average(position)
        past = self.from_pairs(position - 1) if before.picture else None
        future = self.from_pairs(position + 1) if after.picture else None
        if not self.bank.compensated_averages:
            sides = (before, past), (after, future)
            found = [self.submit(_filtered, [2, -1], low.picture, other) for low, other in sides if other]
            return self.submit(mean, *found) if found else None
        if not future:
            # Eq. 2.50 holds only at connected pixels, so the side decoder's frame fills the rest.
            guess = past and self.submit(
                undo_prediction, Detail(None, before.field), past, None, self.geometry
            )
            return guess and self.submit(self._towards_average, guess, 2, before.picture, past, before.field)
        frame = self.submit(earlier_frame, after.picture, future, after.field, self.geometry)
        return (
            self.submit(self._towards_average, frame, 1, before.picture, past, before.field)
            if past
            else frame
        )

    def _towards_average(self, x3: Picture, halves: int, average: Picture, x2: Picture, u: Field) -> Picture:
        """Move x3 by so many `halves` of the way to what eq. 2.50 makes of it: 2 a(s - u) - x2(s - u)."""
        miss = weighted_sum([(1, average), (-1, compensated_average(x2, x3, u, self.geometry))])
        return weighted_sum([(1, x3), (halves, warped_difference(miss, u, False, self.geometry))])

    def from_approximations(self, position: int) -> Task[Picture] | None:
        """The side decoders, for a frame whose pair cannot be inverted."""
        before, here, after = (self.arrivals.low(position + offset) for offset in (-1, 0, 1))
        if here.picture:
            return here.picture
        if self.bank.lift.bidirectional:  # Eq. 2.54: the mean of the neighbours.
            neighbours = [each.picture for each in (before, after) if each.picture]
            return self.submit(mean, *neighbours) if neighbours else None
        if before.picture and before.field:  # The 4-band schemes: x3(s) = a(s - u).
            return self.submit(
                undo_prediction, Detail(None, before.field), before.picture, None, self.geometry
            )
        return before.picture  # Section 2.7.1: x3 = x2 = a.

    def _any_approximation(self, position: int) -> Task[Picture]:
        """What to show before any frame is decoded: the next low band, else the last, else grey."""
        for positions in self.arrivals.outwards(position):
            for at in itertools.takewhile(self.arrivals.exists, positions):
                if picture := self.arrivals.low(at).picture:
                    return picture
        return self.submit(self.geometry.blank)


class ThesisSynthesis(Synthesis):
    """The finer levels. Where a detail is missing, Haar repeats the frame before, and 5/3 averages two."""

    interpolates_haar = False

    def between(self, past: Picture, future: Picture) -> Picture:
        """Eq. 2.55."""
        return mean(past, future)


def from_past_alone(detail: Detail, lift: Lift) -> Detail:
    """A 5/3 side predicts from the past alone, and adds no detail: x(s) = x_before(s + v_l)."""
    if not detail.field or lift.filter != LEGALL_53:
        return detail
    cells = detail.field.cells.copy()
    cells[..., 0] = np.where(cells[..., 0] == INTRA, INTRA, PAST)
    return Detail(None, detail.field._replace(cells=cells))
