"""A clip to the units of its subband frames: for the schemes built on temporal lifting."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mdcvideo.jit.pool import Pool, Task, ahead
from mdcvideo.media.clip import Clip
from mdcvideo.media.format import Frame
from mdcvideo.media.picture import Geometry, to_picture
from mdcvideo.motion.coding import encode_field
from mdcvideo.motion.field import MotionModel
from mdcvideo.motion.trials import EFFORTS, Effort
from mdcvideo.schemes.probe import foreseen, samples
from mdcvideo.schemes.steering import Guide
from mdcvideo.spatial.texture import CHROMA_GAIN, Target, texture_for
from mdcvideo.stream.units import (
    MOTION_PART,
    NOTHING,
    Curve,
    Segment,
    Unit,
    unit_number,
    with_vital_start,
)
from mdcvideo.temporal.analysis import Analysis, Signal, Subband
from mdcvideo.temporal.plan import Plan

_MOTION_SURCHARGE = 1.6
"""A busy field also costs bits in the levels above, through the update."""
_ONE_ROUND = EFFORTS["slow"]._replace(rounds=1, resplit=0)
_RIVALS = ((_ONE_ROUND._replace(rounds=0), 1.0), (_ONE_ROUND, 1.35), (_ONE_ROUND, 0.75))
"""The slow preset's other searches, each with its factor on the step."""
_PROBE_EFFORT = Effort(settle=40, split=100, last_split=1, steps=1, rounds=0, narrow=1)
_PROBE_SPARE_PASSES = 2


class Place(NamedTuple):
    """Where a subband frame's units go."""

    lane: int = 0
    texture: int | None = 0
    """Its `Unit.carriers`; None where it is not sent. Likewise its motion."""
    motion: int | None = 0


class _Job(NamedTuple):
    units: Task[list[Unit]]
    step: float
    subband: Subband | None
    """Kept only where it may be coded again."""


class SubbandEncoder:
    """Codes a clip by a plan, for `Steering`."""

    def __init__(
        self, clip: Clip, plan: Plan, geometry: Geometry, model: MotionModel, preset: str, pool: Pool
    ) -> None:
        self.clip = clip
        self.plan = plan
        self.geometry = geometry
        self.model = model
        self.pool = pool
        self.effort = EFFORTS[preset]
        self.texture = texture_for(geometry)
        self.segments_ahead = 1
        """Begun before one is awaited: 0 for the least delay, 1 to keep the threads busy."""
        self.key_place = Place()
        """Of a typical key frame, for the probe."""
        self.frames_read = 0
        self._opening: list[Frame] = []
        self._rest: Iterator[Frame] | None = None

    def place(self, subband: Subband) -> Place:
        """Left to the packer, unless a scheme says otherwise."""
        return Place()

    def signal(self, frame: Frame) -> Signal:
        return Signal(to_picture(frame, self.clip.format.depth, self.geometry.bits))

    def analysis(self, step: Callable[[], float], effort: Effort) -> Analysis:
        analysis = Analysis(self.geometry, self.pool, self.model, effort, step)
        thorough = effort == EFFORTS["slow"] and not self.geometry.lossless
        return replace(analysis, rivals=_RIVALS, judge=self._true_cost) if thorough else analysis

    def _true_cost(self, detail: Signal, step: float) -> float:
        """Distortion plus rate, by coding a detail frame and decoding it."""
        assert detail.field
        target = Target(step, detail.weight, 0)
        coded = self.texture.encode(detail.picture, False, target)
        units = [data[: int(cuts[cuts[:, 1] >= target.slope, 0].max(initial=0))] for data, cuts in coded]
        pairs = zip(detail.picture, self.texture.decode(units, False, dering=False), strict=True)
        luma, *chroma = (int(np.square(one - other, dtype=np.int64).sum()) for one, other in pairs)
        size = sum(map(len, units)) + len(encode_field(detail.field)) * _MOTION_SURCHARGE
        return detail.weight * (luma + CHROMA_GAIN**2 * sum(chroma)) + target.slope * size

    def units(self, signal: Signal, time: int, level: int, place: Place, target: Target) -> list[Unit]:
        units, period = [], self.plan.period
        if signal.field and place.motion is not None:
            number = unit_number(period, time, MOTION_PART, place.lane)
            units.append(Unit.vital(number, encode_field(signal.field), 1 + level, place.motion))
        if place.texture is not None and signal.weight:
            coded = self.texture.encode(signal.picture, not level, target._replace(weight=signal.weight))
            for part, (data, cuts) in enumerate(coded, MOTION_PART + 1):
                cuts = with_vital_start(cuts, target.slope) if not level and part == 1 and data else cuts
                units.append(Unit(unit_number(period, time, part, place.lane), data, cuts, place.texture))
        return units

    def frames(self) -> Iterator[Frame]:
        """From the start, including those that the probe has read."""
        opening = self._opening
        rest = self._rest
        self._opening = []
        self._rest = None
        while opening:
            yield opening.pop(0)
        yield from self.clip if rest is None else rest

    def segments(self, guide: Guide) -> Iterator[Segment]:
        for index, frames, jobs in ahead(self._submitted(guide), self.segments_ahead):
            while True:
                segment = Segment(index, frames, [unit for job in jobs for unit in job.units.result()])
                step = guide.deeper(segment, max(job.step for job in jobs)) if guide.deeper and jobs else None
                if not step:
                    break
                jobs = [self._begin(job.subband, min(step, job.step), guide) for job in jobs if job.subband]
            yield segment

    def _begin(self, subband: Subband, step: float, guide: Guide) -> _Job:
        time, level, signal = subband[:3]
        target = Target(step, 1, guide.spare_passes)
        units = self.pool.submit(self.units, signal, time, level, self.place(subband), target)
        return _Job(units, step, subband if guide.deeper else None)

    def _submitted(self, guide: Guide) -> Iterator[tuple[int, int, list[_Job]]]:
        """Each segment's index, frame count and jobs, once they are all in the pool."""
        period, self.frames_read = self.plan.period, 0
        tasks: dict[int, list[_Job]] = defaultdict(list)

        def signals() -> Iterator[Task[Signal]]:
            for frame in self.frames():
                self.frames_read += 1
                yield self.pool.submit(self.signal, frame)
            guide.length = self.frames_read

        index = 0
        effort = EFFORTS["medium"] if guide.rehearsal else self.effort
        for subband in self.analysis(lambda: guide.step, effort).run(self.plan, signals()):
            tasks[subband.time // period].append(self._begin(subband, guide.step, guide))
            while len(tasks[index]) == self.plan.subbands + (0 if index else self.plan.opening):
                yield index, period, tasks.pop(index)
                index += 1
        for last in range(index, -(-self.frames_read // period)):
            yield last, min(self.frames_read - last * period, period), tasks.pop(last, [])

    def probe(self, step: float) -> Curve:
        target = Target(step, 1, _PROBE_SPARE_PASSES)
        submit = self.pool.submit
        if not self.clip.seekable and self._rest is None:
            self._rest = iter(self.clip)
            self._opening = list(itertools.islice(self._rest, self.plan.period + 1))
        frame_at = self.clip.frame_at if self.clip.seekable else self._opening.__getitem__
        reach = self.clip.frame_count if self.clip.seekable else len(self._opening)
        analysis = self.analysis(lambda: step, _PROBE_EFFORT)
        tasks = [
            (share, submit(self.units, signal, 0, level, Place() if level else self.key_place, target))
            for share, level, signal in samples(
                analysis,
                self.plan,
                lambda time: self.signal(frame_at(time)),
                reach or 0,
                self.clip.frame_count,
            )
        ]
        return sum((foreseen(task.result(), step) * share for share, task in tasks), NOTHING)
