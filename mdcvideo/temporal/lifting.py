"""Motion-compensated lifting by any table of steps, forwards or backwards.

Haar and 5/3 do not come this way. Their one update step adds a detail, which is small, so it can be damped
and averaged. In a longer table an update step adds whole pictures, so every pixel must get its full share:
each is fetched along the inverse of the motion.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mdcvideo.jit.pool import Pool, Task
from mdcvideo.media.picture import Geometry, Picture
from mdcvideo.media.weighted_sum import weighted_sum
from mdcvideo.motion.field import BOTH, FUTURE, INTRA, LOG2_SIZE, PAST, Field, MotionModel, still_field
from mdcvideo.motion.obmc import add_prediction
from mdcvideo.temporal.filters import TemporalFilter
from mdcvideo.temporal.steps import reversed_cells
from mdcvideo.temporal.window import neighbourhoods


class Sample(NamedTuple):
    """A frame between two lifting steps."""

    picture: Picture
    field: Field | None = None
    """The motion of an odd frame, unless it is lost."""


_Step = Callable[[Sample, Sample | None, Sample | None], Sample]
"""A frame's new value, given its neighbours before and after."""


@dataclass(frozen=True)
class Lifting:
    """Its methods take the frames of one level, even and odd in turn, and give as many."""

    filter: TemporalFilter
    geometry: Geometry
    pool: Pool

    def forwards(self, samples: Iterable[Task[Sample]]) -> Iterable[Task[Sample]]:
        for parity, step in self._steps(1):
            samples = self._applied(samples, parity, step)
        return samples

    def backwards(self, samples: Iterable[Task[Sample]]) -> Iterable[Task[Sample]]:
        for parity, step in reversed(self._steps(-1)):
            samples = self._applied(samples, parity, step)
        return samples

    def _steps(self, sign: int) -> list[tuple[int, _Step]]:
        """Each step with the parity of the frames that it changes."""
        steps: list[tuple[int, _Step]] = []
        gains, neighbours = self.filter.dc_gains, 1 + self.filter.two_sided
        for number, weight in enumerate(self.filter.steps):
            if number % 2:
                steps.append((0, functools.partial(self._update, sign, neighbours * weight)))
            else:
                steps.append((1, functools.partial(self._predict, sign, neighbours * weight, gains[number])))
        for parity, scale in enumerate((gains[-1] ** -sign, gains[-1] ** sign)):
            steps.append((parity, functools.partial(self._scale, scale)))
        return steps

    def _applied(self, samples: Iterable[Task[Sample]], parity: int, step: _Step) -> Iterator[Task[Sample]]:
        for position, near in neighbourhoods(samples, 1, 1):
            before = near.get(position - 1) if parity or self.filter.two_sided else None
            after = near.get(position + 1) if not parity or self.filter.two_sided else None
            changes = position % 2 == parity and (before or after)
            yield self.pool.submit(step, near[position], before, after) if changes else near[position]

    def _scale(self, scale: float, sample: Sample, *_: Sample | None) -> Sample:
        return sample._replace(picture=weighted_sum([(scale, sample.picture)]))

    def _added(self, sample: Sample, sign: int, weight: float, field: Field, others: list[Picture]) -> Sample:
        """The change is rounded before it gets its sign, so that the step can be undone exactly."""
        change = weighted_sum(
            [(weight, add_prediction(self.geometry.blank(), 1, field, others, self.geometry))]
        )
        return sample._replace(picture=weighted_sum([(1, sample.picture), (sign, change)]))

    def _still(self) -> Field:
        return still_field(self.geometry.shapes[0], BOTH, MotionModel())

    def _predict(self, sign: int, weight: float, gain: float, odd: Sample, *evens: Sample | None) -> Sample:
        # The colour of an intra block stands in for references at the source's brightness.
        references = [weighted_sum([(1 / gain, each.picture)]) for each in evens if each]
        return self._added(odd, sign, weight * gain, odd.field or self._still(), references)

    def _update(
        self, sign: int, weight: float, even: Sample, before: Sample | None, after: Sample | None
    ) -> Sample:
        sides = {side: each for side, each in ((PAST, before), (FUTURE, after)) if each}
        fields = {side: each.field for side, each in sides.items() if each.field}
        field = _inverse_field(fields) if fields else self._still()
        return self._added(even, sign, weight, field, [each.picture for each in sides.values()])


def _inverse_field(fields: dict[int, Field]) -> Field:
    """The field that predicts an even frame from its odd neighbours, given theirs by their side.

    A cell uses the neighbours that were predicted from it, or all of them if none was.
    """
    first = next(iter(fields.values()))
    cells = np.zeros_like(first.cells)
    for side, field in fields.items():
        towards_even = BOTH - side
        found = reversed_cells(field, towards_even)
        inter = found[..., :1] != INTRA
        cells[..., 2 * side - 1 : 2 * side + 1] = (
            inter * found[..., 2 * towards_even - 1 : 2 * towards_even + 1]
        )
        cells[..., 0] |= (found[..., 0] & towards_even > 0) * side
    cells[cells[..., 0] == INTRA, 0], cells[..., LOG2_SIZE] = sum(fields), 0
    return Field(cells, BOTH, first.model)
