"""The encoder that the MCTF schemes share: temporal analysis, then motion and texture coding of each GOP."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

from mdcvideo.jit.pool import Pool, Task, ahead
from mdcvideo.media.clip import Clip
from mdcvideo.media.format import MAX_FRAMES, Frame
from mdcvideo.media.picture import Geometry, to_picture
from mdcvideo.media.spooling import LOOK_AHEAD_BYTES, ReadAhead
from mdcvideo.motion.field import MotionModel
from mdcvideo.motion.rd_cost import EFFORTS, Effort
from mdcvideo.rate.allocation import check_rate
from mdcvideo.rate.control import RateControl
from mdcvideo.rate.curve import RdCurve
from mdcvideo.rate.forecast import Forecast
from mdcvideo.rate.gop import Codestream, Gop
from mdcvideo.schemes.mctf.estimates import QUICK_SEARCH, SizeEstimator
from mdcvideo.schemes.mctf.key_prediction import CodedKey, KeyCoder
from mdcvideo.schemes.mctf.look_ahead import GopCollector, held_back
from mdcvideo.schemes.mctf.subbands import Place, SubbandCoder
from mdcvideo.schemes.mctf.tools import Tools
from mdcvideo.schemes.options import Options
from mdcvideo.schemes.scheme import Encoding
from mdcvideo.spatial.texture import Target
from mdcvideo.stream.header import Header
from mdcvideo.stream.packet import Packet
from mdcvideo.temporal.analysis import Analysis, Signal, SubbandFrame
from mdcvideo.temporal.plan import HIGH, KEY_LEVEL, Plan

_ONE_ROUND = EFFORTS["slow"]._replace(rounds=1, resplit=0)
_EXTRA_SEARCHES = ((_ONE_ROUND._replace(rounds=0), 1.0), (_ONE_ROUND, 1.35), (_ONE_ROUND, 0.75))
"""The slow preset's further motion searches, each with a factor on the step. The least R-D cost wins."""
_KEYS_KEPT = 3
_MOST_READ_AHEAD = 8192
"""Frames, however small they are."""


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
    tools: Tools
    place: Callable[[SubbandFrame], Place]

    def __post_init__(self) -> None:
        self.geometry = Geometry.of(self.clip.format, self.options.lossless)
        self.effort = EFFORTS[self.options.effort]
        self.coder = SubbandCoder(self.geometry, self.plan.gop_length, self.tools)
        self._key_coder = KeyCoder(self.coder, self.analysis(float, self.effort))
        self._estimator = SizeEstimator(
            self.plan, self.coder, self.analysis(float, QUICK_SEARCH), self._place
        )
        self.frames_read = 0
        self._keys: dict[int, Task[CodedKey]] = {}
        """The latest key frames, by GOP, if they serve as references."""
        self._staged_progress = self.clip.staged_progress
        self._advance = self._staged_progress()
        self._available = self.clip.frame_count or 0
        """How many frames the probe can sample."""

    def encode(self, header: Header) -> Encoding:
        check_rate(header, self.options.delivery)
        return Encoding(header.descriptions, self._packets(header))

    def _packets(self, header: Header) -> Iterator[Packet]:
        options = self.options
        if options.bitrate and not self.clip.seekable:
            # A constant rate wants the least delay. An average one gives no packet before the end anyway.
            count = (
                0 if options.cbr else min(LOOK_AHEAD_BYTES // self.clip.format.frame_bytes, _MOST_READ_AHEAD)
            )
            self.clip = opening = ReadAhead(self.clip, max(count, self.plan.gop_length + 1), not options.cbr)
            self._available = opening.available
        settings = options.delivery, options.effort, options.coarseness
        yield from RateControl(header, self.clip, self, *settings, self.plan.key_gops).packets()

    def _place(self, subband: SubbandFrame) -> Place:
        if self.frames_read == 1 and self.plan.phases > 1:
            # A clip of one frame would leave the other phases' descriptions empty.
            return Place(0, (1 << self.plan.phases) - 1)
        return self.place(subband)

    def signal(self, frame: Frame) -> Signal:
        return Signal(to_picture(frame, self.clip.format.depth, self.geometry.bits))

    def analysis(self, step: Callable[[], float], effort: Effort) -> Analysis:
        analysis = Analysis(
            self.geometry, self.pool, self.model, effort, step, finds_synthetic=bool(self.tools.synthetic)
        )
        thorough = effort == EFFORTS["slow"] and not self.geometry.lossless
        return (
            replace(analysis, extra_searches=_EXTRA_SEARCHES, rd_cost=self.coder.rd_cost)
            if thorough
            else analysis
        )

    def _key_codestreams(self, key: CodedKey, target: Target, has_followers: bool) -> list[Codestream]:
        key = key.committed(target.slope) if has_followers else key
        level, place = (KEY_LEVEL, Place(HIGH)) if key.field else (0, Place())
        return self.coder.numbered(key.field, key.texture, 0, level, place, target.slope)

    def gops(self, forecast: Forecast) -> Iterator[Gop]:
        # Half of a frame counts as done when it is analysed, and half when it is coded.
        self._advance = self._staged_progress()
        # Starting the next GOP keeps the threads busy, but a constant rate wants the least delay.
        for index, frames, jobs in ahead(self._submitted_gops(forecast), int(not self.options.cbr)):
            while True:
                gop = Gop(index, frames, [each for job in jobs for each in job.codestreams.result()])
                recode_step = forecast.recode_step
                step = recode_step(gop, max(job.step for job in jobs)) if recode_step and jobs else None
                if not step:
                    break
                jobs = [self._job(job.subband, min(step, job.step), forecast) for job in jobs if job.subband]
            forecast.coded_step = sum(job.step for job in jobs) / len(jobs) if jobs else None
            self._advance(frames / 2)
            yield gop

    def _job(self, subband: SubbandFrame, step: float, forecast: Forecast) -> _Job:
        time, level, signal = subband[:3]
        target = Target(step, 1, forecast.spare_passes)
        if level or self.plan.key_gops == 1:
            codestreams = self.pool.submit(
                self.coder.codestreams, signal, time, level, self._place(subband), target
            )
        else:
            gop = time // self.plan.gop_length
            key = self._chained_key(gop, signal, target, forecast.cut_step or step)
            codestreams = self.pool.submit(self._key_codestreams, key, target, self._followers(gop) > 0)
        return _Job(codestreams, step, subband if forecast.recode_step else None)

    def _chained_key(self, gop: int, signal: Task[Signal], target: Target, cut_step: float) -> Task[CodedKey]:
        """Code a key frame, given the step at which the one before is cut."""
        coder, submit = self._key_coder, self.pool.submit
        reference = submit(coder.decoded, self._keys[gop - 1], cut_step) if gop % self.plan.key_gops else None
        self._keys[gop] = submit(coder.code, signal, reference, target, gop)
        self._keys.pop(gop - _KEYS_KEPT, None)
        return self._keys[gop]

    def _followers(self, gop: int) -> int:
        """How many key frames are predicted, one from another, from that of this GOP."""
        left = -(-(self.clip.frame_count or MAX_FRAMES) // self.plan.gop_length) - 1 - gop
        # At a constant rate a key frame cannot take bytes from the GOPs that would gain by it.
        return 0 if self.options.cbr else min(-(gop + 1) % self.plan.key_gops, left)

    def _subbands(self, forecast: Forecast, signals: Iterator[Task[Signal]]) -> Iterator[SubbandFrame]:
        """The MCTF's output, with key frames weighted for those that are predicted from them."""
        effort = EFFORTS["medium"] if forecast.first_pass else self.effort
        coarsest = None
        for subband in self.analysis(lambda: forecast.step, effort).run(self.plan, signals):
            if subband.level == len(self.plan.lifts):
                coarsest = subband.signal
            if not subband.level and (followers := self._followers(subband.time // self.plan.gop_length)):
                weigh = self._key_coder.weighted
                subband = subband._replace(
                    signal=self.pool.submit(weigh, subband.signal, coarsest, followers, forecast.step)
                )
            yield subband

    def _submitted_gops(self, forecast: Forecast) -> Iterator[tuple[int, int, list[_Job]]]:
        """Each GOP's index, frame count and jobs, once they are all in the pool."""
        self.frames_read = 0

        def signals() -> Iterator[Task[Signal]]:
            for frame in self.clip:
                self.frames_read += 1
                self._advance(1 / 2)
                yield self.pool.submit(self.signal, frame)
            forecast.length = self.frames_read

        subbands, collector = self._subbands(forecast, signals()), GopCollector[_Job](self.plan)
        if forecast.analysed:
            subbands = held_back(
                self._estimator.reported(subbands, forecast),
                self.geometry,
                self.pool,
                not self.clip.rereadable,
            )
        for subband in subbands:
            yield from collector.add(subband.time, self._job(subband, forecast.step, forecast))
        yield from collector.rest(self.frames_read)

    def probe(self, step: float) -> tuple[list[RdCurve], int]:
        def signal_at(time: int) -> Signal:
            return self.signal(self.clip.frame_at(time))

        return self._estimator.probed(
            step, signal_at, self._available, self.clip.frame_count
        ), self._available
