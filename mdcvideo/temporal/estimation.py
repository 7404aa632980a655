"""Our central and side decoding of a redundant filter bank: weighted least squares on whatever arrived.

Each frame is first guessed. The residual of each received band against the guesses is then
motion-compensated to the frame, and added through the weighted pseudo-inverse of the nearby equations. With
everything received and no motion the guesses cancel, which leaves the optimal synthesis of `algebra`.
"""

from __future__ import annotations

import functools
import itertools
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

from mdcvideo.jit.pool import Task
from mdcvideo.media.picture import Picture
from mdcvideo.media.weighted_sum import weighted_sum
from mdcvideo.motion.field import Field
from mdcvideo.motion.frame_interpolation import interpolate_frame
from mdcvideo.motion.obmc import add_prediction
from mdcvideo.temporal.algebra import gains
from mdcvideo.temporal.arrivals import Arrivals
from mdcvideo.temporal.averages import compensated_average, earlier_frame
from mdcvideo.temporal.observations import Observation, Observer
from mdcvideo.temporal.steps import Detail, undo_average, undo_prediction, warped_difference

_NEAR = 2
_GUESS_NOISE = 256.0
"""The error variance of a guess, where a band's is about 1. Tuned on Foreman at 10% loss."""
_MAX_GUESS_DISTORTION = 16.0
"""A band with more `loss_distortion` than this is used for a guess only if there is no other."""
_NEGLIGIBLE = 1e-5


def _gathered(*results: object) -> tuple[object, ...]:
    return results


@dataclass
class Estimation:
    """Estimates the input frames of a bank from its bands."""

    arrivals: Arrivals
    regularised: bool = True
    """See `Observer`."""

    def __post_init__(self) -> None:
        self.bank, self.geometry = self.arrivals.bank, self.arrivals.geometry
        self.submit, self.reach = self.arrivals.pool.submit, self.bank.reach
        self.observer = Observer(self.arrivals, 2 * (self.reach + 2 * _NEAR) + 4, self.regularised)
        self.concealed = 0
        """How many frames so far had no low band nearby, and were concealed with another frame."""
        self._guess = functools.lru_cache(2 * (self.reach + _NEAR) + 2)(self._make_guess)
        self._residuals = functools.lru_cache(2 * self.reach + 2)(self._find_residuals)
        self._held: Task[Picture] | None = None

    def frames(self, first: int = 0) -> Iterator[tuple[int, Task[Picture]]]:
        """Each position from `first`, with its frame."""
        for position in itertools.takewhile(self.arrivals.exists, itertools.count(first)):
            yield position, self._frame(position)

    def _intact(self, position: int) -> bool:
        return all(self.observer.at(each)[1] for each in range(position - _NEAR, position + _NEAR + 1))

    def _approximations(self, first: int, last: int) -> list[tuple[float, Observation]]:
        """The observations at positions `first` to `last` that resemble a frame, each with its position."""
        found = (one for position in range(first, last + 1) for one in self.observer.at(position)[0])
        return [(one.resembles, one) for one in found if one.resembles is not None]

    def _make_guess(self, position: int) -> Task[Picture]:
        near = self._approximations(position - _NEAR - 1, position + _NEAR)
        if not near:
            self.concealed += 1
            self._held = self._held or self._stand_in(position)
            return self._held
        near = [pair for pair in near if pair[1].loss_distortion <= _MAX_GUESS_DISTORTION] or near
        near.sort(key=lambda pair: (abs(pair[0] - position), len(pair[1].weights), pair[1].noise))
        nearest = near[0][1]
        later = [one for at, one in near if at == position + 1 and len(one.weights) == 1]
        if nearest.on_reference and nearest.aligned_with == position and later:
            # An unconnected pixel is not an average, so no gain on the residual would invert it.
            pictures = nearest.picture, later[0].picture
            self._held = self.submit(earlier_frame, *pictures, nearest.field, self.geometry)
        else:
            self._held = nearest.picture if self._intact(position) else self._interpolated(position, near)
        return self._held

    def _stand_in(self, position: int) -> Task[Picture]:
        """A substitute before any frame is decoded: the next one received, else the last, else grey."""
        for positions in self.arrivals.outwards(position):
            for each in itertools.takewhile(self.arrivals.exists, positions):
                if found := self._approximations(each, each):
                    return self._as_frame(found[0][1])
        return self.submit(self.geometry.blank)

    def _as_frame(self, one: Observation) -> Task[Picture]:
        if not one.field or one.on_reference:
            return one.picture
        return self.submit(undo_average, one.picture, one.field, self.geometry)

    def _interpolated(self, position: int, near: list[tuple[float, Observation]]) -> Task[Picture]:
        """Guess a frame from the approximations `near` it, which are sorted nearest first."""
        guess = self._as_frame(near[0][1])
        if near[0][0] == position:
            return guess
        moving = next((one for _, one in near if one.field and position in one.weights), None)
        if moving and moving.on_reference:  # Section 2.8.2. Blending in an interpolation only loses.
            return self.submit(
                undo_prediction, Detail(None, moving.field), moving.picture, None, self.geometry
            )
        # Prefer single frames: a plain average of two has a double image of anything that moves.
        sharp = [pair for pair in near if pair[0] % 1 == 0]
        for choice in (sharp, near):
            past = next((pair for pair in choice if pair[0] < position), None)
            future = next((pair for pair in choice if pair[0] > position), None)
            if past and future:
                share = (position - past[0]) / (future[0] - past[0])
                ends = self._as_frame(past[1]), self._as_frame(future[1])
                guess = self.submit(interpolate_frame, *ends, self.geometry, share)
                break
        return self.submit(self._reference, guess, self._as_frame(moving), moving.field) if moving else guess

    def _reference(self, guess: Picture, average: Picture, field: Field) -> Picture:
        """Correct `guess`, the reference of an average of revision 0, to agree with that average.

        Intra blocks give no correction.
        """
        missing = add_prediction(average, -1, field, [guess], self.geometry)
        return weighted_sum([(1, guess), (1, warped_difference(missing, field, True, self.geometry))])

    def _find_residuals(self, position: int) -> list[Task[Picture] | None]:
        residuals: list[Task[Picture] | None] = []
        for one in self.observer.at(position)[0]:
            guesses = [self._guess(each) for each in one.weights]
            explained = guesses == [one.picture]
            residuals.append(None if explained else self.submit(self._residual, one, one.picture, *guesses))
        return residuals

    def _residual(self, one: Observation, picture: Picture, *guesses: Picture) -> Picture:
        terms = [(1.0, picture)]
        if one.field and one.on_reference:
            earlier, later = guesses
            return weighted_sum([*terms, (-1, compensated_average(earlier, later, one.field, self.geometry))])
        for (position, weight), guess in zip(one.weights.items(), guesses, strict=True):
            if one.field and position != one.aligned_with:
                guess = add_prediction(self.geometry.blank(), 1, one.field, [guess], self.geometry)
            terms.append((-weight, guess))
        return weighted_sum(terms)

    def _frame(self, position: int) -> Task[Picture]:
        guess = self._guess(position)
        window = range(position - self.reach, position + self.reach + 1)
        seen = [one for each in window for one in self.observer.at(each)[0]]
        if not seen:
            return guess
        damaged = {each - position for one in seen for each in one.weights if not self._intact(each)}
        residuals = self.submit(_gathered, *(task for each in window for task in self._residuals(each)))
        noises = self.submit(_gathered, *(one.noise for one in seen))
        return self.submit(self._corrected, position, guess, seen, noises, frozenset(damaged), residuals)

    def _corrected(
        self,
        position: int,
        guess: Picture,
        seen: list[Observation],
        noises: tuple[float, ...],
        damaged: frozenset[int],
        residuals: tuple[Picture | None, ...],
    ) -> Picture:
        """The guess plus each residual times its gain, motion-compensated to here one frame at a time."""
        rows = (tuple((each - position, weight) for each, weight in one.weights.items()) for one in seen)
        # The frames near a loss are drawn towards their guesses.
        priors = frozenset((offset, 1 / _GUESS_NOISE) for offset in damaged)
        shares = gains(tuple(zip(rows, noises, strict=True)), priors)
        links = {min(one.weights): one for one in seen if one.field}
        terms: dict[int, list[tuple[float, Picture]]] = defaultdict(list, {position: [(1, guess)]})
        for share, one, residual in zip(shares, seen, residuals, strict=True):
            if residual and abs(share) > _NEGLIGIBLE:
                terms[one.aligned_with].append((share, residual))
        while len(terms) > 1:
            farthest = max(terms, key=lambda each: abs(each - position))
            nearer = farthest + (1 if farthest < position else -1)
            moved = terms.pop(farthest)
            if (link := links.get(min(farthest, nearer))) and link.field:
                to_reference = link.predicted == farthest
                moved = [(1, warped_difference(weighted_sum(moved), link.field, to_reference, self.geometry))]
            terms[nearer] += moved
        return weighted_sum(terms[position])
