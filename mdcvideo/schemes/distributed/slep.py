"""`slep`: systematic lossy error protection, the baseline of Wang 2009, section 5.3.

Even and odd columns are coded apart by H.264. Each description also carries Slepian-Wolf SPIHT
syndromes that correct its estimate of the other, for the frames where that one is lost.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mdcvideo.errors import MediaError, StreamError
from mdcvideo.jit.pool import Pool, Task
from mdcvideo.media.clip import Clip
from mdcvideo.media.format import Frame, VideoFormat
from mdcvideo.media.picture import Geometry, Picture, to_frame, to_picture
from mdcvideo.schemes.distributed import h264, layout
from mdcvideo.schemes.distributed.exchange import Recording, converse
from mdcvideo.schemes.distributed.key_frames import H264_DEPTH
from mdcvideo.schemes.distributed.layout import H264_KEY, SYNDROMES, unit_number
from mdcvideo.schemes.distributed.paced import FLAGS, GOPS, Paced
from mdcvideo.schemes.distributed.pacing import FINEST_STEP, PERIOD, Draft, Pacer, Window
from mdcvideo.schemes.distributed.padding import Splitter
from mdcvideo.schemes.distributed.slepian_wolf import BlockDecoder, BlockEncoder
from mdcvideo.schemes.distributed.trees import forest_for
from mdcvideo.schemes.options import Options, between, one_of, setting
from mdcvideo.schemes.scheme import Encoding
from mdcvideo.stream.header import Header
from mdcvideo.stream.reception import Reception
from mdcvideo.stream.units import Unit

_LOOK_AHEAD = 4
"""The segments searched for a picture to open with."""


@dataclass(frozen=True)
class Settings:
    gop: int = setting(8, one_of(*GOPS), "frames from one I frame to the next")
    coarseness: float = setting(4.0, between(0.25, 64), "the Wyner-Ziv step over H.264's; less protects more")


class _Neighbours(NamedTuple):
    """Side information for a lost sub-frame: the mean of the columns on either side."""

    other: Picture
    lost: int

    def guess(self, decoded: Picture | None) -> tuple[Picture, Picture]:
        edge, kept = ((0, 1), slice(1, None)) if self.lost else ((1, 0), slice(-1))
        pairs = [(plane, np.pad(plane, ((0, 0), edge), "edge")[:, kept]) for plane in self.other]
        return tuple(one + other >> 1 for one, other in pairs), tuple(
            one - other >> 1 for one, other in pairs
        )


def _coding_order(count: int, gop: int) -> list[int]:
    """The times of the frames as H.264 codes them: each GOP's first, its last, then the rest."""
    groups = (range(start, min(start + gop, count)) for start in range(0, count, gop))
    return [time for group in groups for time in dict.fromkeys([group[0], group[-1], *group])]


class _Halves:
    def __init__(self, format: VideoFormat, gop: int, pool: Pool) -> None:
        self.splitter = Splitter(format, 2)
        self.gop = gop
        self.pool = pool
        self.half = self.splitter.format(self.splitter.width_for(0))
        self.codec = h264.H264(self.half)
        self.forest = forest_for(Geometry.of(self.half))


class _Encoder(_Halves):
    coarseness: float
    preset: str

    def estimate(self, window: Window, step: float) -> float:
        opening = Window(0, window.frames[: self.gop], None)
        return sum(len(unit.data) for unit in self.code(opening, step, None, False).units[0]) / len(
            opening.frames
        )

    def code(self, window: Window, step: float, carried: None, pliant: bool) -> Draft:
        quantiser = min(max(h264.quantiser_for(step), h264.QUANTISERS[0]), h264.QUANTISERS[-1])
        # H.264's steps are too far apart to meet a rate, so there must be enough syndromes to cut.
        step = max(round(step * (min(self.coarseness, 1) if pliant else self.coarseness)), FINEST_STEP)
        halves = [
            self.splitter.split(to_picture(frame, H264_DEPTH), self.half.width) for frame in window.frames
        ]
        units = [list[Unit]() for _ in range(window.segments)]
        tasks = []
        for description in range(2):
            frames = [to_frame(pair[description], H264_DEPTH) for pair in halves]
            coded, decoded = self.codec.encode(frames, quantiser, self.preset, self.gop)
            for place, (time, data) in enumerate(
                zip(_coding_order(len(frames), self.gop), coded, strict=True)
            ):
                number = unit_number(time % PERIOD, H264_KEY, description)
                rank = max(2 - place % self.gop, 0)
                units[time // PERIOD].append(
                    Unit.vital(number, layout.with_length(data), rank, 1 << description)
                )
            for time, frame in enumerate(decoded):
                side = _Neighbours(to_picture(frame, H264_DEPTH), 1 - description)
                tasks.append(
                    (time, self.pool.submit(self._protect, time, halves[time][side.lost], side, step))
                )
        for time, task in tasks:
            units[time // PERIOD].append(task.result())
        return Draft(units)

    def _protect(self, time: int, picture: Picture, side: _Neighbours, step: int) -> Unit:
        """What a decoder that has lost this sub-frame, and has the other, asks for."""
        blocks = BlockEncoder(self.forest, picture, step)
        decoder = BlockDecoder(self.forest, blocks.quantiser, side, refine=False)
        converse(decoder.dialogue(confirm=blocks.confirm), blocks.transmitter)
        return layout.syndrome_unit(
            unit_number(time % PERIOD, SYNDROMES, side.lost), 1 - side.lost, b"", blocks
        )


class _Decoder(_Halves):
    def pictures(self, reception: Reception, start: int) -> Iterator[Task[Picture]]:
        """From the time `start`. Where both sub-frames are lost, the last picture stays."""
        first = max(start // PERIOD - 1, 0)
        segments = itertools.takewhile(lambda index: reception.exists(index * PERIOD), itertools.count(first))
        shown = None
        for segment in segments:
            tasks = self._segment(reception, segment)
            if not shown:
                later = (self._segment(reception, segment + n) for n in range(1, _LOOK_AHEAD))
                shown = next(filter(None, itertools.chain(tasks, itertools.chain.from_iterable(later))), None)
            for time, task in enumerate(tasks, segment * PERIOD):
                shown = task or shown
                if time >= start:
                    yield shown or self.pool.submit(Geometry.of(self.splitter.whole).blank)

    def _segment(self, reception: Reception, segment: int) -> list[Task[Picture] | None]:
        count = sum(
            1 for _ in itertools.takewhile(reception.exists, range(segment * PERIOD, (segment + 1) * PERIOD))
        )
        units = reception.units(segment) if count else {}
        halves = [self._systematic(units, count, description) for description in range(2)]
        return [
            self.pool.submit(self._joined, parts, units, time) if parts else None
            for time in range(count)
            for parts in [{each: half[time] for each, half in enumerate(halves) if time in half}]
        ]

    def _systematic(self, units: Mapping[int, bytes], count: int, description: int) -> dict[int, Picture]:
        """The sub-frames that came, as did all that they are predicted from."""
        usable: dict[int, bytes] = {}
        for time in _coding_order(count, self.gop):
            data, whole = layout.read_length(units.get(unit_number(time, H264_KEY, description), b""))
            first = time - time % self.gop
            needed = {first, min(first + self.gop, count) - 1} - {time} if time > first else set()
            if whole and needed <= usable.keys():
                usable[time] = data
        frames: Sequence[Frame] = (self.codec.decode(list(usable.values())) if usable else None) or []
        return {
            time: to_picture(frame, H264_DEPTH) for time, frame in zip(sorted(usable), frames, strict=False)
        }

    def _joined(self, parts: dict[int, Picture], units: Mapping[int, bytes], time: int) -> Picture:
        for lost in {0, 1} - parts.keys():
            side = _Neighbours(parts[1 - lost], lost)
            parts[lost] = side.guess(None)[0]
            if syndromes := layout.read_syndromes(units.get(unit_number(time, SYNDROMES, lost), b"")):
                decoder = BlockDecoder(self.forest, syndromes.quantiser, side, refine=False)
                converse(decoder.dialogue(), Recording(syndromes.record))
                parts[lost] = decoder.picture()
        return self.splitter.merge(parts)


class Slep(Paced):
    def encode(self, clip: Clip, options: Options, pool: Pool) -> Encoding:
        settings: Settings = self.check(options)
        if clip.format.depth != H264_DEPTH:
            raise MediaError(f"{clip.name} has {clip.format.depth} bits; scheme slep takes {H264_DEPTH}")
        header = Header(self.code, clip.format, clip.frame_count, 2, PERIOD, (GOPS.index(settings.gop),))
        coder = _Encoder(clip.format, settings.gop, pool)
        coder.coarseness, coder.preset = settings.coarseness, options.preset
        return Encoding(2, Pacer(header, options, clip, coder).packets())

    def decode(self, reception: Reception, pool: Pool, start: int = 0) -> Iterator[Frame]:
        (gop,) = self.parameters(reception, len(GOPS) - 1)
        video = reception.header.format
        if video.depth != H264_DEPTH:
            raise StreamError(f"the stream claims {video.depth} bits, where scheme slep has {H264_DEPTH}")
        pictures = _Decoder(video, GOPS[gop], pool).pictures(reception, start)
        return pool.results(pool.submit(to_frame, task, H264_DEPTH) for task in pictures)


SCHEMES = (
    Slep("slep", 13, "a baseline: H.264 of alternate columns, with Wyner-Ziv protection", Settings, FLAGS),
)
