"""The encoder that the MCTF schemes share: temporal analysis, then motion and texture coding of each GOP."""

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
from mdcvideo.schemes.mctf.probe import predicted_curve, samples
from mdcvideo.schemes.options import Options
from mdcvideo.schemes.scheme import Encoding
from mdcvideo.spatial.texture import CHROMA_GAIN, Target, texture_for
from mdcvideo.stream.codestreams import MOTION_PART, codestream_number
from mdcvideo.stream.header import Header
from mdcvideo.temporal.analysis import Analysis, Signal, SubbandFrame
from mdcvideo.temporal.plan import Plan

_MOTION_SURCHARGE = 1.6
"""A factor on motion bytes in RDO: through the update step, a busy field costs bits at coarser levels too."""
_ONE_ROUND = EFFORTS["slow"]._replace(rounds=1, resplit=0)
_EXTRA_SEARCHES = ((_ONE_ROUND._replace(rounds=0), 1.0), (_ONE_ROUND, 1.35), (_ONE_ROUND, 0.75))
"""The slow preset's further motion searches, each with a factor on the step. The least R-D cost wins."""
_PROBE_EFFORT = Effort(early_exit=40, split=100, last_split=1, steps=1, rounds=0, narrow=1)
_PROBE_SPARE_PASSES = 2


class Place(NamedTuple):
    """Which codestream numbers and descriptions a subband frame gets."""

    subband_index: int = 0
    texture: int | None = 0
    """The description mask of its texture, or None if that is not sent. Likewise for its motion."""
    motion: int | None = 0


class _Job(NamedTuple):
    """The coding of one subband frame."""

    codestreams: Task[list[Codestream]]
    step: float
    subband: SubbandFrame | None
    """Kept only if rate control may ask for it to be coded again."""


@dataclass
class SubbandEncoder:
    """Codes a clip by a temporal plan. It is the `GopCoder` that `RateControl` drives."""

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
        """By default the packetiser chooses the descriptions. A subclass may fix them."""
        return Place()

    def signal(self, frame: Frame) -> Signal:
        return Signal(to_picture(frame, self.clip.format.depth, self.geometry.bits))

    def analysis(self, step: Callable[[], float], effort: Effort) -> Analysis:
        analysis = Analysis(self.geometry, self.pool, self.model, effort, step)
        thorough = effort == EFFORTS["slow"] and not self.geometry.lossless
        return (
            replace(analysis, extra_searches=_EXTRA_SEARCHES, rd_cost=self._rd_cost) if thorough else analysis
        )

    def _rd_cost(self, detail: Signal, step: float) -> float:
        """The exact Lagrangian cost D + slope x R of a detail frame, found by coding and decoding it."""
        assert detail.field
        target = Target(step, detail.weight, 0)
        coded = self.texture.encode(detail.picture, False, target)
        codestreams = [data[: int(rd[rd[:, 1] >= target.slope, 0].max(initial=0))] for data, rd in coded]
        pairs = zip(detail.picture, self.texture.decode(codestreams, False, dering=False), strict=True)
        luma, *chroma = (int(np.square(one - other, dtype=np.int64).sum()) for one, other in pairs)
        size = sum(map(len, codestreams)) + len(encode_field(detail.field)) * _MOTION_SURCHARGE
        return detail.weight * (luma + CHROMA_GAIN**2 * sum(chroma)) + target.slope * size

    def codestreams(
        self, signal: Signal, time: int, level: int, place: Place, target: Target
    ) -> list[Codestream]:
        """The motion and texture codestreams of one subband frame. `level` is 0 for a key frame."""
        codestreams, gop_length = [], self.plan.gop_length
        if signal.field and place.motion is not None:
            number = codestream_number(gop_length, time, MOTION_PART, place.subband_index)
            motion = encode_field(signal.field)
            codestreams.append(Codestream.base_layer(number, motion, 1 + level, place.motion))
        if place.texture is not None and signal.weight:
            coded = self.texture.encode(signal.picture, not level, target._replace(weight=signal.weight))
            for part, (data, rd_points) in enumerate(coded, MOTION_PART + 1):
                if not level and part == 1 and data:
                    rd_points = with_base_layer(rd_points, target.slope)
                number = codestream_number(gop_length, time, part, place.subband_index)
                codestreams.append(Codestream(number, data, rd_points, place.texture))
        return codestreams

    def frames(self) -> Iterator[Frame]:
        """The clip's frames from the start, including those that the probe has already read from a pipe."""
        opening, self._opening = self._opening, []
        rest, self._rest = self._rest, None
        while opening:
            yield opening.pop(0)
        yield from self.clip if rest is None else rest

    def gops(self, forecast: Forecast) -> Iterator[Gop]:
        # Starting the next GOP keeps the threads busy, but a constant rate wants the least delay.
        for index, frames, jobs in ahead(self._submitted_gops(forecast), int(not self.options.cbr)):
            while True:
                gop = Gop(index, frames, [each for job in jobs for each in job.codestreams.result()])
                recode_step = forecast.recode_step
                step = recode_step(gop, max(job.step for job in jobs)) if recode_step and jobs else None
                if not step:
                    break
                jobs = [self._job(job.subband, min(step, job.step), forecast) for job in jobs if job.subband]
            yield gop

    def _job(self, subband: SubbandFrame, step: float, forecast: Forecast) -> _Job:
        time, level, signal = subband[:3]
        target = Target(step, 1, forecast.spare_passes)
        codestreams = self.pool.submit(self.codestreams, signal, time, level, self.place(subband), target)
        return _Job(codestreams, step, subband if forecast.recode_step else None)

    def _submitted_gops(self, forecast: Forecast) -> Iterator[tuple[int, int, list[_Job]]]:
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
            tasks[subband.time // gop_length].append(self._job(subband, forecast.step, forecast))
            while len(tasks[index]) == self.plan.subbands + (0 if index else self.plan.opening):
                yield index, gop_length, tasks.pop(index)
                index += 1
        for last in range(index, -(-self.frames_read // gop_length)):
            yield last, min(self.frames_read - last * gop_length, gop_length), tasks.pop(last, [])

    def probe(self, step: float) -> RdCurve:
        """The likely R-D curve of an average frame, from a few subband frames that are coded at `step`."""
        target = Target(step, 1, _PROBE_SPARE_PASSES)
        if not self.clip.seekable and self._rest is None:
            self._rest = iter(self.clip)
            self._opening = list(itertools.islice(self._rest, self.plan.gop_length + 1))
        frame_at = self.clip.frame_at if self.clip.seekable else self._opening.__getitem__
        length = self.clip.frame_count
        available = (length or 0) if self.clip.seekable else len(self._opening)
        analysis = self.analysis(lambda: step, _PROBE_EFFORT)
        sampled = samples(analysis, self.plan, lambda time: self.signal(frame_at(time)), available, length)
        tasks = []
        for share, level, signal in sampled:
            place = Place() if level else self.key_place
            tasks.append((share, self.pool.submit(self.codestreams, signal, 0, level, place, target)))
        return sum((predicted_curve(task.result(), step) * share for share, task in tasks), EMPTY_CURVE)
