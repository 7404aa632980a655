"""`slep`: systematic lossy error protection (SLEP), the baseline of Wang 2009, section 5.3.

A frame's even and odd columns are its two sub-frames, and each description codes one by H.264. It also
carries Slepian-Wolf SPIHT syndromes of the other, to correct the decoder's estimate if that one is lost.
"""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mdcvideo.errors import MediaError, StreamError
from mdcvideo.jit.pool import Pool, Task
from mdcvideo.media.clip import Clip
from mdcvideo.media.format import VideoFormat
from mdcvideo.media.picture import Geometry, Picture, squared_error, to_frame, to_picture
from mdcvideo.rate.gop import Codestream
from mdcvideo.schemes.distributed import h264, layout
from mdcvideo.schemes.distributed.exchange import Recording, run_exchange
from mdcvideo.schemes.distributed.key_frames import H264_DEPTH
from mdcvideo.schemes.distributed.layout import H264_KEY, SYNDROMES, codestream_number
from mdcvideo.schemes.distributed.rate_control import (
    COARSEST_STEP,
    FINEST_STEP,
    GOP_LENGTH,
    CodedWindow,
    Window,
    WindowRateControl,
)
from mdcvideo.schemes.distributed.scheme import (
    FLAGS,
    KEY_INTERVALS,
    OPENING_GOPS,
    DistributedParameters,
    DistributedScheme,
    count_frames,
)
from mdcvideo.schemes.distributed.slepian_wolf import BlockDecoder, BlockEncoder
from mdcvideo.schemes.distributed.trees import forest_for
from mdcvideo.schemes.distributed.zero_padding import Splitter
from mdcvideo.schemes.options import Options, between, one_of, setting
from mdcvideo.schemes.scheme import Encoding, Surplus
from mdcvideo.stream.depacketiser import Depacketiser
from mdcvideo.stream.parameters import NO_YES, parameter

_TRUSTS = (0, 1, 2, 3, 12)
"""The encoder names the best for each sub-frame. The last is Wang's eq. 3, which harms no coefficient."""
_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2
"""Its multiples' fractions are spread evenly, however few are taken."""


@dataclass(frozen=True)
class Settings:
    gop: int = setting(8, one_of(*KEY_INTERVALS), "frames from one I frame to the next")
    coarseness: float = setting(4.0, between(0.25, 64), "the Wyner-Ziv step over H.264's; less protects more")


@dataclass(frozen=True, kw_only=True)
class SlepParameters(DistributedParameters):
    revised: bool = parameter(NO_YES, since=2)
    """Whether syndromes begin with a trust, and the decoder predicts from sub-frames that it rebuilt."""


class _Neighbours(NamedTuple):
    """Side information for a lost sub-frame: the mean of the columns on either side."""

    other: Picture
    lost: int

    def guess(self, decoded: Picture | None) -> tuple[Picture, Picture]:
        edge, kept = ((0, 1), slice(1, None)) if self.lost else ((1, 0), slice(-1))
        pairs = [(plane, np.pad(plane, ((0, 0), edge), "edge")[:, kept]) for plane in self.other]
        mean = tuple(one + other >> 1 for one, other in pairs)
        return mean, tuple(one - other >> 1 for one, other in pairs)


def _coding_order(count: int, key_interval: int) -> list[int]:
    """Frame times in H.264's coding order: each key interval's first, its last, then the rest."""
    groups = (range(start, min(start + key_interval, count)) for start in range(0, count, key_interval))
    return [time for group in groups for time in dict.fromkeys([group[0], group[-1], *group])]


def _whole_units(codestreams: Mapping[int, bytes], count: int, description: int) -> dict[int, bytes]:
    """By time, a description's H.264 access units that arrived whole."""
    numbers = (codestream_number(time, H264_KEY, description) for time in range(count))
    found = (layout.read_length(codestreams.get(number, b"")) for number in numbers)
    return {time: unit for time, (unit, whole) in enumerate(found) if whole}


class _SubFrameCoder:
    """What the encoder and the decoder share."""

    def __init__(self, format: VideoFormat, key_interval: int, pool: Pool) -> None:
        self.splitter, self.key_interval, self.pool = Splitter(format, 2), key_interval, pool
        self.half = self.splitter.format(self.splitter.width_for(0))
        self.codec = h264.H264(self.half)
        self.forest = forest_for(Geometry.of(self.half))


class SlepEncoder(_SubFrameCoder):
    def __init__(self, format: VideoFormat, settings: Settings, preset: str, pool: Pool) -> None:
        super().__init__(format, settings.gop, pool)
        self.coarseness, self.preset = settings.coarseness, preset

    def estimate(self, window: Window, step: float) -> float:
        """Bytes a frame in the window's first key interval."""
        frames = window.frames[: self.key_interval]
        (codestreams,) = self.code(Window(0, frames, None), step, None, None).codestreams
        return sum(len(codestream.data) for codestream in codestreams) / len(frames)

    def code(self, window: Window, step: float, state: None, held: float | None) -> CodedWindow:
        pictures = (to_picture(frame, H264_DEPTH) for frame in window.frames)
        halves = [self.splitter.split(picture, self.half.width) for picture in pictures]
        syndrome_step = min(max(round(step * self.coarseness), FINEST_STEP), COARSEST_STEP)
        codestreams = [list[Codestream]() for _ in range(window.gops)]
        tasks = []
        for (description, quantiser), times in self._runs(len(halves), held or step).items():
            frames = [to_frame(halves[time][description], H264_DEPTH) for time in times]
            coded, decoded = self.codec.encode(frames, quantiser, self.preset, self.key_interval)
            order = (times[index] for index in _coding_order(len(times), self.key_interval))
            for index, (time, data) in enumerate(zip(order, coded, strict=True)):
                number = codestream_number(time % GOP_LENGTH, H264_KEY, description)
                priority = max(2 - index % self.key_interval, 0)  # I frames, then P, then B
                stream = Codestream.base_layer(number, layout.with_length(data), priority, 1 << description)
                codestreams[time // GOP_LENGTH].append(stream)
            for time, frame in zip(times, decoded, strict=True):
                side = _Neighbours(to_picture(frame, H264_DEPTH), 1 - description)
                task = self.pool.submit(self._protect, time, halves[time][side.lost], side, syndrome_step)
                tasks.append((time, task))
        for time, task in tasks:
            codestreams[time // GOP_LENGTH].append(task.result())
        return CodedWindow(codestreams)

    def _runs(self, count: int, step: float) -> dict[tuple[int, int], list[int]]:
        """By description and QP, the times of whole key intervals.

        QPs are 12% apart in rate, so the intervals share the two nearest in the ratio that gives `step`.
        """
        quantiser, runs = h264.quantiser_for(step), defaultdict[tuple[int, int], list[int]](list)
        for index, (start, description) in enumerate(
            itertools.product(range(0, count, self.key_interval), (0, 1))
        ):
            dithered = math.floor(quantiser + (0.5 + index * _GOLDEN_RATIO) % 1)
            runs[description, dithered] += range(start, min(start + self.key_interval, count))
        return runs

    def _protect(self, time: int, picture: Picture, side: _Neighbours, step: int) -> Codestream:
        """The syndromes that a decoder would request if it had lost this sub-frame and had the other."""
        blocks = BlockEncoder(self.forest, picture, step)
        decoder = blocks.simulate_feedback(side, refine=False)
        trust = min(_TRUSTS, key=lambda trust: squared_error(picture, decoder.picture(trust)))
        number = codestream_number(time % GOP_LENGTH, SYNDROMES, side.lost)
        return layout.syndrome_codestream(number, 1 - side.lost, bytes([trust]), blocks)


class SlepDecoder(_SubFrameCoder):
    def __init__(self, format: VideoFormat, stored: SlepParameters, pool: Pool) -> None:
        super().__init__(format, stored.key_interval, pool)
        self.revised = stored.revised

    def pictures(self, depacketiser: Depacketiser, start: int) -> Iterator[Task[Picture]]:
        """Every picture from time `start`. Where both sub-frames are lost, the last picture is repeated."""
        shown = None
        for gop in itertools.count(max(start // GOP_LENGTH - 1, 0)):
            if not depacketiser.exists(gop * GOP_LENGTH):
                return
            tasks = self._gop(depacketiser, gop)
            if not shown:
                later = (self._gop(depacketiser, gop + n) for n in range(1, OPENING_GOPS))
                shown = next(filter(None, itertools.chain(tasks, itertools.chain.from_iterable(later))), None)
            for time, task in enumerate(tasks, gop * GOP_LENGTH):
                shown = task or shown
                if time >= start:
                    yield shown or self.pool.submit(Geometry.of(self.splitter.whole).blank)

    def _gop(self, depacketiser: Depacketiser, gop: int) -> list[Task[Picture] | None]:
        """A GOP's pictures, with None where both sub-frames are lost."""
        count = count_frames(depacketiser, gop * GOP_LENGTH, GOP_LENGTH)
        codestreams = depacketiser.codestreams(gop) if count else {}
        units = [_whole_units(codestreams, count, description) for description in range(2)]
        halves = [self._systematic(own, count) for own in units]
        tasks: list[Task[Picture] | None] = []
        for time in range(count):
            parts = {each: half[time] for each, half in enumerate(halves) if time in half}
            tasks.append(self.pool.submit(self._joined, parts, codestreams, time) if parts else None)
        for first in range(0, count, self.key_interval) if self.revised else ():
            interval = range(first, min(first + self.key_interval, count))
            # The P frame goes first, as the B frames are predicted from it.
            for wanted in (interval[-1:], interval[1:-1]):
                if (key := tasks[first]) and (missing := [time for time in wanted if not tasks[time]]):
                    references = key.result(), (tasks[interval[-1]] or key).result()
                    halves = [self._drifted(units, each, interval, missing, references) for each in range(2)]
                    for time in missing:
                        if parts := {each: half[time] for each, half in enumerate(halves) if time in half}:
                            tasks[time] = self.pool.submit(self._joined, parts, codestreams, time)
        return tasks

    def _systematic(self, units: Mapping[int, bytes], count: int) -> dict[int, Picture]:
        """By time, the H.264 sub-frames that arrived, and whose references arrived too."""
        usable: dict[int, bytes] = {}
        for time in _coding_order(count, self.key_interval):
            first = time - time % self.key_interval
            needed = {first, min(first + self.key_interval, count) - 1} - {time} if time > first else set()
            if time in units and needed <= usable.keys():
                usable[time] = units[time]
        return self._decoded(usable)

    def _decoded(self, units: Mapping[int, bytes]) -> dict[int, Picture]:
        """By time, the pictures of access units that are given by time, in coding order."""
        frames = self.codec.decode(list(units.values())) if units else None
        pairs = zip(sorted(units), frames or [], strict=False)
        return {time: to_picture(frame, H264_DEPTH) for time, frame in pairs}

    def _drifted(
        self,
        units: Sequence[Mapping[int, bytes]],
        description: int,
        interval: range,
        times: list[int],
        references: tuple[Picture, Picture],
    ) -> dict[int, Picture]:
        """A description's sub-frames at `times`, predicted from the interval's rebuilt first and last frames.

        FFmpeg cannot be handed a reference, so those are coded afresh to stand in for the I and P frames.
        """
        own = {time: units[description][time] for time in times if time in units[description]}
        if not own:
            return {}
        first, last = (
            to_frame(self.splitter.split(each, self.half.width)[description], H264_DEPTH)
            for each in references
        )
        frames = [first] * (len(interval) - 1) + [last]
        stand_ins, _ = self.codec.encode(frames, h264.QUANTISERS[0], "superfast", self.key_interval)
        # The stream's own parameter sets must replace the stand-ins'. Every I frame has the same.
        key = units[description].get(interval[0]) or units[1 - description][interval[0]]
        own[min(own)] = h264.parameter_sets(key) + own[min(own)]
        return self._decoded({interval[0]: stand_ins[0], interval[-1]: stand_ins[1]} | own)

    def _joined(self, parts: dict[int, Picture], codestreams: Mapping[int, bytes], time: int) -> Picture:
        """Merge a frame's sub-frames. A lost one is first estimated, and corrected by its syndromes."""
        for lost in {0, 1} - parts.keys():
            side = _Neighbours(parts[1 - lost], lost)
            parts[lost] = side.guess(None)[0]
            data = codestreams.get(codestream_number(time, SYNDROMES, lost), b"")
            trust, data = (min(data[0], _TRUSTS[-1]), data[1:]) if self.revised and data else (0, data)
            if syndromes := layout.read_syndromes(data):
                decoder = BlockDecoder(self.forest, syndromes.quantiser, side, refine=False)
                run_exchange(decoder.requests(), Recording(syndromes.record))
                parts[lost] = decoder.picture(trust)
        return self.splitter.merge(parts)


class Slep(DistributedScheme):
    parameters = SlepParameters

    def encode(self, clip: Clip, options: Options, pool: Pool) -> Encoding:
        settings: Settings = self.check(options)
        if clip.format.depth != H264_DEPTH:
            raise MediaError(f"{clip.name} has {clip.format.depth} bits; scheme slep takes {H264_DEPTH}")
        coder = SlepEncoder(clip.format, settings, options.preset, pool)
        header = self.header(clip, SlepParameters(key_interval=settings.gop, revised=True))
        return Encoding(2, WindowRateControl(header, options, clip, coder).packets())

    def surplus(self, depacketiser: Depacketiser) -> Surplus:
        return lambda _, codestream: layout.kind_of(codestream) == SYNDROMES

    def pictures(self, depacketiser: Depacketiser, pool: Pool, start: int) -> Iterator[Task[Picture]]:
        stored = SlepParameters.of(depacketiser.header)
        video = depacketiser.header.format
        if video.depth != H264_DEPTH:
            raise StreamError(f"the stream claims {video.depth} bits, where scheme slep has {H264_DEPTH}")
        return SlepDecoder(video, stored, pool).pictures(depacketiser, start)


_SUMMARY = "a baseline: H.264 of alternate columns, with Wyner-Ziv protection"
SCHEMES = (Slep("slep", _SUMMARY, Settings, FLAGS),)
