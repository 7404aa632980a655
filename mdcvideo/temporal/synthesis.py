"""MCTF synthesis: inverse lifting in a sliding window, on whatever subband frames arrived."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from mdcvideo.jit.pool import Pool, Task
from mdcvideo.media.picture import Geometry, Picture
from mdcvideo.media.weighted_sum import weighted_sum
from mdcvideo.motion.field import FUTURE, PAST, Field
from mdcvideo.motion.frame_interpolation import interpolate_frame
from mdcvideo.motion.obmc import add_prediction
from mdcvideo.temporal.denoising import denoised_by_search, denoised_from_future
from mdcvideo.temporal.plan import Lift, Plan
from mdcvideo.temporal.steps import update_step
from mdcvideo.temporal.window import neighbourhoods


class Detail(NamedTuple):
    picture: Picture | None
    """None where it is empty or lost."""
    field: Field | None
    """None where it is lost."""
    updates: bool = True
    """Whether it took part in the update step."""


LOST = Detail(None, None)
Timed = tuple[int, Task[Picture]]
Fetch = Callable[[int, Lift], Task[Detail] | Detail | None]
"""Returns the detail frame at a time: LOST if it is already known to be lost, None past the clip's end."""


@dataclass
class Synthesis:
    geometry: Geometry
    pool: Pool
    along_motion: bool = True
    """Whether a frame whose field is lost is concealed by motion-compensated interpolation.

    If not, Haar repeats the frame before, and 5/3 averages the two neighbours.
    """
    noise_at: Callable[[int], Task[float]] | None = None
    """The quantisation noise of the frame at a time. If it is given, frames are denoised along motion."""

    def run(self, plan: Plan, keys: Iterable[Timed], fetch: Fetch, levels_left: int = 0) -> Iterable[Timed]:
        """The frames of one phase of the plan, from its coarsest approximation frames `keys`.

        The finest `levels_left` levels are not inverted; each halves the frame rate.
        """
        keys = self._denoised(keys)
        for level in range(len(plan.lifts), levels_left, -1):
            keys = self.undo_level(keys, plan.lifts[level - 1], plan.phases << level - 1, fetch)
        return keys

    def _denoised(self, keys: Iterable[Timed]) -> Iterator[Timed]:
        if not self.noise_at:
            yield from keys
            return
        for position, near in neighbourhoods(keys, 1, 1):
            time, picture = near.pop(position)
            others = (other for _, other in near.values())
            yield (
                time,
                self.pool.submit(denoised_by_search, picture, self.noise_at(time), self.geometry, *others),
            )

    def undo_level(
        self, approximations: Iterable[Timed], lift: Lift, distance: int, fetch: Fetch
    ) -> Iterator[Timed]:
        """Undo one level, whose details lie `distance` frames after its approximation frames."""
        submit, before, past, time = self.pool.submit, None, None, 0
        for time, approximation in approximations:
            after = fetch(time + distance, lift)
            even = submit(self.undo_update, lift, approximation, before, after)
            if before and self.noise_at and not lift.bidirectional:
                noise = self.noise_at(time - distance)
                yield time - distance, submit(self._undo_and_denoise, before, past, even, noise)
            elif before:
                yield time - distance, submit(self.undo_prediction, before, past, even)
            yield time, even
            waits = lift.bidirectional or self.noise_at or (after is LOST and self.along_motion)
            if after and not waits:
                yield time + distance, submit(self.undo_prediction, after, even, None)
            before, past = after if waits else None, even
        if before:
            yield time + distance, submit(self.undo_prediction, before, past, None)

    def undo_update(
        self, lift: Lift, picture: Picture, before: Detail | None, after: Detail | None
    ) -> Picture:
        details = [(detail, direction) for detail, direction in ((before, FUTURE), (after, PAST)) if detail]
        linked = [(each.picture, each.field, side) for each, side in details if each.field and each.updates]
        if not lift.update or not any(each[0] for each in linked):
            return picture
        return update_step(lift)(picture, -1, linked, self.geometry)

    def undo_prediction(self, detail: Detail, past: Picture, future: Picture | None) -> Picture:
        if not detail.field:
            return self.between(past, future) if future else past
        references = [past, future] if future else [past]
        residual = detail.picture or self.geometry.blank()
        return add_prediction(residual, 1, detail.field, references, self.geometry)

    def _undo_and_denoise(self, detail: Detail, past: Picture, future: Picture, noise: float) -> Picture:
        """Undo a Haar prediction, which unlike that of 5/3 makes no use of the future frame."""
        picture = self.undo_prediction(detail, past, future)
        if not detail.field:
            return picture
        return denoised_from_future(picture, noise, detail.field, future, self.geometry)

    def between(self, past: Picture, future: Picture, position: float = 0.5) -> Picture:
        """Interpolate the picture at `position` between `past` (0) and `future` (1)."""
        if self.along_motion:
            return interpolate_frame(past, future, self.geometry, position)
        return weighted_sum([(1 - position, past), (position, future)])
