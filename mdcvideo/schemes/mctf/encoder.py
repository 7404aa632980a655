"""A clip to the codestreams of its subband frames: for the schemes built on temporal lifting."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mdcvideo.jit.pool import Pool, Task, ahead
from mdcvideo.media.clip import Clip
from mdcvideo.media.format import Frame
from mdcvideo.media.picture import Geometry, to_picture
from mdcvideo.motion.coding import encode_field
from mdcvideo.motion.field import MotionModel
from mdcvideo.motion.rd_cost import EFFORTS, Effort
from mdcvideo.rate.control import Forecast, RateControl
from mdcvideo.rate.curve import EMPTY_CURVE, RdCurve
from mdcvideo.rate.gop import Codestream, Gop, with_base_layer
from mdcvideo.schemes.mctf.probe import foreseen, samples
from mdcvideo.schemes.options import Options
from mdcvideo.schemes.scheme import Encoding
from mdcvideo.spatial.texture import CHROMA_GAIN, Target, texture_for
from mdcvideo.stream.codestreams import MOTION_PART, codestream_number
from mdcvideo.stream.header import Header
from mdcvideo.temporal.analysis import Analysis, Signal, SubbandFrame
from mdcvideo.temporal.plan import Plan

_MOTION_SURCHARGE = 1.6
"""A busy field also costs bits in the levels above, through the update."""
_ONE_ROUND = EFFORTS["slow"]._replace(rounds=1, resplit=0)
_RIVALS = ((_ONE_ROUND._replace(rounds=0), 1.0), (_ONE_ROUND, 1.35), (_ONE_ROUND, 0.75))
"""The slow preset's other searches, each with its factor on the step."""
_PROBE_EFFORT = Effort(settle=40, split=100, last_split=1, steps=1, rounds=0, narrow=1)
_PROBE_SPARE_PASSES = 2


class Place(NamedTuple):
    """Where a subband frame's codestreams go."""

    subband_index: int = 0
    texture: int | None = 0
    """Its `Codestream.description_mask`; None where it is not sent. Likewise its motion."""
    motion: int | None = 0


class _Job(NamedTuple):
    codestreams: Task[list[Codestream]]
    step: float
    subband: SubbandFrame | None
    """Kept only where it may be coded again."""


@dataclass
class SubbandEncoder:
    """Codes a clip by a plan, for `RateControl`."""

    clip: Clip
    plan: Plan
    model: MotionModel
    options: Options
    pool: Pool
    key_place: Place = Place()  # noqa: RUF009
    """Where a typical key frame goes, for the probe."""

    def __post_init__(self) -> None:
        self.geometry = Geometry.of(self.clip.format, self.options.lossless)
        self.effort = EFFORTS[self.options.preset]
        self.texture = texture_for(self.geometry)
        self.frames_read = 0
        self._opening: list[Frame] = []
        self._rest: Iterator[Frame] | None = None

    def encode(self, header: Header) -> Encoding:
        options = self.options
        control = RateControl(header, self.clip, self, options.delivery, options.preset, options.coarseness)
        return Encoding(header.descriptions, control.packets())

    def place(self, subband: SubbandFrame) -> Place:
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
        codestreams = [
            data[: int(rd_points[rd_points[:, 1] >= target.slope, 0].max(initial=0))]
            for data, rd_points in coded
        ]
        pairs = zip(detail.picture, self.texture.decode(codestreams, False, dering=False), strict=True)
        luma, *chroma = (int(np.square(one - other, dtype=np.int64).sum()) for one, other in pairs)
        size = sum(map(len, codestreams)) + len(encode_field(detail.field)) * _MOTION_SURCHARGE
        return detail.weight * (luma + CHROMA_GAIN**2 * sum(chroma)) + target.slope * size

    def codestreams(
        self, signal: Signal, time: int, level: int, place: Place, target: Target
    ) -> list[Codestream]:
        codestreams, gop_length = [], self.plan.gop_length
        if signal.field and place.motion is not None:
            number = codestream_number(gop_length, time, MOTION_PART, place.subband_index)
            codestreams.append(
                Codestream.base_layer(number, encode_field(signal.field), 1 + level, place.motion)
            )
        if place.texture is not None and signal.weight:
            coded = self.texture.encode(signal.picture, not level, target._replace(weight=signal.weight))
            for part, (data, rd_points) in enumerate(coded, MOTION_PART + 1):
                if not level and part == 1 and data:
                    rd_points = with_base_layer(rd_points, target.slope)
                number = codestream_number(gop_length, time, part, place.subband_index)
                codestreams.append(Codestream(number, data, rd_points, place.texture))
        return codestreams

    def frames(self) -> Iterator[Frame]:
        """From the start, including those that the probe has read."""
        opening = self._opening
        rest = self._rest
        self._opening = []
        self._rest = None
        while opening:
            yield opening.pop(0)
        yield from self.clip if rest is None else rest

    def gops(self, forecast: Forecast) -> Iterator[Gop]:
        # Starting the next GOP keeps the threads busy, but a constant rate wants the least delay.
        for index, frames, jobs in ahead(self._submitted(forecast), int(not self.options.cbr)):
            while True:
                gop = Gop(
                    index, frames, [codestream for job in jobs for codestream in job.codestreams.result()]
                )
                step = (
                    forecast.deeper(gop, max(job.step for job in jobs)) if forecast.deeper and jobs else None
                )
                if not step:
                    break
                jobs = [
                    self._begin(job.subband, min(step, job.step), forecast) for job in jobs if job.subband
                ]
            yield gop

    def _begin(self, subband: SubbandFrame, step: float, forecast: Forecast) -> _Job:
        time, level, signal = subband[:3]
        target = Target(step, 1, forecast.spare_passes)
        codestreams = self.pool.submit(self.codestreams, signal, time, level, self.place(subband), target)
        return _Job(codestreams, step, subband if forecast.deeper else None)

    def _submitted(self, forecast: Forecast) -> Iterator[tuple[int, int, list[_Job]]]:
        """Each GOP's index, frame count and jobs, once they are all in the pool."""
        gop_length, self.frames_read = self.plan.gop_length, 0
        tasks: dict[int, list[_Job]] = defaultdict(list)

        def signals() -> Iterator[Task[Signal]]:
            for frame in self.frames():
                self.frames_read += 1
                yield self.pool.submit(self.signal, frame)
            forecast.length = self.frames_read

        index = 0
        effort = EFFORTS["medium"] if forecast.first_pass else self.effort
        for subband in self.analysis(lambda: forecast.step, effort).run(self.plan, signals()):
            tasks[subband.time // gop_length].append(self._begin(subband, forecast.step, forecast))
            while len(tasks[index]) == self.plan.subbands + (0 if index else self.plan.opening):
                yield index, gop_length, tasks.pop(index)
                index += 1
        for last in range(index, -(-self.frames_read // gop_length)):
            yield last, min(self.frames_read - last * gop_length, gop_length), tasks.pop(last, [])

    def probe(self, step: float) -> RdCurve:
        target = Target(step, 1, _PROBE_SPARE_PASSES)
        submit = self.pool.submit
        if not self.clip.seekable and self._rest is None:
            self._rest = iter(self.clip)
            self._opening = list(itertools.islice(self._rest, self.plan.gop_length + 1))
        frame_at = self.clip.frame_at if self.clip.seekable else self._opening.__getitem__
        reach = self.clip.frame_count if self.clip.seekable else len(self._opening)
        analysis = self.analysis(lambda: step, _PROBE_EFFORT)
        tasks = [
            (share, submit(self.codestreams, signal, 0, level, Place() if level else self.key_place, target))
            for share, level, signal in samples(
                analysis,
                self.plan,
                lambda time: self.signal(frame_at(time)),
                reach or 0,
                self.clip.frame_count,
            )
        ]
        return sum((foreseen(task.result(), step) * share for share, task in tasks), EMPTY_CURVE)
