"""MCTF synthesis: inverse lifting in a sliding window, on whatever subband frames arrived."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import ClassVar

from mdcvideo.jit.pool import Pool, Task
from mdcvideo.media.picture import Geometry, Picture
from mdcvideo.motion.frame_interpolation import interpolate_frame
from mdcvideo.temporal.denoising import denoised_by_search, denoised_from_future
from mdcvideo.temporal.lifting import Lifting, Sample
from mdcvideo.temporal.plan import Lift, Plan
from mdcvideo.temporal.steps import LOST, Detail, undo_prediction, undo_update
from mdcvideo.temporal.window import neighbourhoods

Timed = tuple[int, Task[Picture]]
Fetch = Callable[[int, Lift], Task[Detail] | Detail | None]
"""Returns the detail frame at a time: LOST if it is already known to be lost, None past the clip's end."""


@dataclass
class Synthesis:
    geometry: Geometry
    pool: Pool
    noise_at: Callable[[int], Task[float]] | None = None
    """The quantisation noise of the frame at a time. If it is given, frames are denoised along motion."""
    interpolates_haar: ClassVar[bool] = True
    """Whether a Haar frame whose motion is lost waits for the next frame. If not, it repeats the last."""

    def run(self, plan: Plan, keys: Iterable[Timed], fetch: Fetch, levels_left: int = 0) -> Iterable[Timed]:
        """The frames of one phase of the plan, from its coarsest approximation frames `keys`.

        The finest `levels_left` levels are not inverted; each halves the frame rate.
        """
        keys = self._denoised(keys)
        for level in range(len(plan.lifts), levels_left, -1):
            lift = plan.lifts[level - 1]
            undo = self.undo_level if lift.filter.is_basic else self._undo_table
            keys = undo(keys, lift, plan.phases << level - 1, fetch)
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
        """Undo one level of Haar or 5/3, whose details lie `distance` frames after its approximations."""
        submit, before, past, time = self.pool.submit, None, None, 0
        for time, approximation in approximations:
            after = fetch(time + distance, lift)
            even = submit(undo_update, lift, approximation, before, after, self.geometry)
            if before and self.noise_at and not lift.bidirectional:
                noise = self.noise_at(time - distance)
                yield time - distance, submit(self._undo_and_denoise, before, past, even, noise)
            elif before:
                yield time - distance, submit(self.undo_prediction, before, past, even)
            yield time, even
            waits = lift.bidirectional or self.noise_at or (after is LOST and self.interpolates_haar)
            if after and not waits:
                yield time + distance, submit(self.undo_prediction, after, even, None)
            before, past = after if waits else None, even
        if before:
            yield time + distance, submit(self.undo_prediction, before, past, None)

    def _undo_table(
        self, approximations: Iterable[Timed], lift: Lift, distance: int, fetch: Fetch
    ) -> Iterator[Timed]:
        """Likewise for any other table of lifting steps."""
        submit = self.pool.submit

        def bands() -> Iterator[tuple[int, Task[Sample]]]:
            for time, approximation in approximations:
                yield time, submit(Sample, approximation)
                if detail := fetch(time + distance, lift):
                    yield time + distance, submit(self._sample, detail)

        timed, samples = itertools.tee(bands())
        frames = Lifting(lift.filter, self.geometry, self.pool).backwards(sample for _, sample in samples)
        for (position, near), (time, _) in zip(neighbourhoods(frames, 1, 1), timed, strict=True):
            beside = (near[position - 1], near.get(position + 1)) if position % 2 else ()
            yield time, submit(self._picture, near[position], *beside)

    def _sample(self, detail: Detail) -> Sample:
        return Sample(detail.picture or self.geometry.blank(), detail.field)

    def _picture(self, frame: Sample, past: Sample | None = None, future: Sample | None = None) -> Picture:
        """An odd frame, which is given its neighbours, is concealed from them if its motion is lost."""
        if past and not frame.field:
            return self.undo_prediction(LOST, past.picture, future.picture if future else None)
        return frame.picture

    def undo_prediction(self, detail: Detail, past: Picture, future: Picture | None) -> Picture:
        """An odd frame, which is concealed if its motion is lost."""
        if not detail.field:
            return self.between(past, future) if future else past
        return undo_prediction(detail, past, future, self.geometry)

    def _undo_and_denoise(self, detail: Detail, past: Picture, future: Picture, noise: float) -> Picture:
        """Undo a Haar prediction, which unlike that of 5/3 makes no use of the future frame."""
        picture = self.undo_prediction(detail, past, future)
        if not detail.field:
            return picture
        return denoised_from_future(picture, noise, detail.field, future, self.geometry)

    def between(self, past: Picture, future: Picture) -> Picture:
        """The picture halfway between two, interpolated along motion."""
        return interpolate_frame(past, future, self.geometry, 0.5)
