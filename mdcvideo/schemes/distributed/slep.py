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
from mdcvideo.rate.gop import Codestream
from mdcvideo.schemes.distributed import h264, layout
from mdcvideo.schemes.distributed.exchange import Recording, converse
from mdcvideo.schemes.distributed.key_frames import H264_DEPTH
from mdcvideo.schemes.distributed.layout import H264_KEY, SYNDROMES, codestream_number
from mdcvideo.schemes.distributed.padding import Splitter
from mdcvideo.schemes.distributed.rate_control import (
    FINEST_STEP,
    GOP_LENGTH,
    Draft,
    Window,
    WindowRateControl,
)
from mdcvideo.schemes.distributed.scheme import FLAGS, KEY_INTERVALS, WindowedScheme
from mdcvideo.schemes.distributed.slepian_wolf import BlockDecoder, BlockEncoder
from mdcvideo.schemes.distributed.trees import forest_for
from mdcvideo.schemes.options import Options, between, one_of, setting
from mdcvideo.schemes.scheme import Encoding
from mdcvideo.stream.depacketiser import Depacketiser
from mdcvideo.stream.header import Header

_LOOK_AHEAD = 4
"""The GOPs searched for a picture to open with."""


@dataclass(frozen=True)
class Settings:
    gop: int = setting(8, one_of(*KEY_INTERVALS), "frames from one I frame to the next")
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


def _coding_order(count: int, key_interval: int) -> list[int]:
    """The times of the frames as H.264 codes them: each GOP's first, its last, then the rest."""
    groups = (range(start, min(start + key_interval, count)) for start in range(0, count, key_interval))
    return [time for group in groups for time in dict.fromkeys([group[0], group[-1], *group])]


class _Halves:
    def __init__(self, format: VideoFormat, key_interval: int, pool: Pool) -> None:
        self.splitter = Splitter(format, 2)
        self.key_interval = key_interval
        self.pool = pool
        self.half = self.splitter.format(self.splitter.width_for(0))
        self.codec = h264.H264(self.half)
        self.forest = forest_for(Geometry.of(self.half))


class _Encoder(_Halves):
    coarseness: float
    preset: str

    def estimate(self, window: Window, step: float) -> float:
        opening = Window(0, window.frames[: self.key_interval], None)
        return sum(
            len(codestream.data) for codestream in self.code(opening, step, None, False).codestreams[0]
        ) / len(opening.frames)

    def code(self, window: Window, step: float, carried: None, pliant: bool) -> Draft:
        quantiser = min(max(h264.quantiser_for(step), h264.QUANTISERS[0]), h264.QUANTISERS[-1])
        # H.264's steps are too far apart to meet a rate, so there must be enough syndromes to cut.
        step = max(round(step * (min(self.coarseness, 1) if pliant else self.coarseness)), FINEST_STEP)
        halves = [
            self.splitter.split(to_picture(frame, H264_DEPTH), self.half.width) for frame in window.frames
        ]
        codestreams = [list[Codestream]() for _ in range(window.gops)]
        tasks = []
        for description in range(2):
            frames = [to_frame(pair[description], H264_DEPTH) for pair in halves]
            coded, decoded = self.codec.encode(frames, quantiser, self.preset, self.key_interval)
            for place, (time, data) in enumerate(
                zip(_coding_order(len(frames), self.key_interval), coded, strict=True)
            ):
                number = codestream_number(time % GOP_LENGTH, H264_KEY, description)
                rank = max(2 - place % self.key_interval, 0)
                codestreams[time // GOP_LENGTH].append(
                    Codestream.base_layer(number, layout.with_length(data), rank, 1 << description)
                )
            for time, frame in enumerate(decoded):
                side = _Neighbours(to_picture(frame, H264_DEPTH), 1 - description)
                tasks.append(
                    (time, self.pool.submit(self._protect, time, halves[time][side.lost], side, step))
                )
        for time, task in tasks:
            codestreams[time // GOP_LENGTH].append(task.result())
        return Draft(codestreams)

    def _protect(self, time: int, picture: Picture, side: _Neighbours, step: int) -> Codestream:
        """What a decoder that has lost this sub-frame, and has the other, asks for."""
        blocks = BlockEncoder(self.forest, picture, step)
        decoder = BlockDecoder(self.forest, blocks.quantiser, side, refine=False)
        converse(decoder.dialogue(confirm=blocks.confirm), blocks.transmitter)
        return layout.syndrome_codestream(
            codestream_number(time % GOP_LENGTH, SYNDROMES, side.lost), 1 - side.lost, b"", blocks
        )


class _Decoder(_Halves):
    def pictures(self, depacketiser: Depacketiser, start: int) -> Iterator[Task[Picture]]:
        """From the time `start`. Where both sub-frames are lost, the last picture stays."""
        first = max(start // GOP_LENGTH - 1, 0)
        gops = itertools.takewhile(
            lambda index: depacketiser.exists(index * GOP_LENGTH), itertools.count(first)
        )
        shown = None
        for gop in gops:
            tasks = self._gop(depacketiser, gop)
            if not shown:
                later = (self._gop(depacketiser, gop + n) for n in range(1, _LOOK_AHEAD))
                shown = next(filter(None, itertools.chain(tasks, itertools.chain.from_iterable(later))), None)
            for time, task in enumerate(tasks, gop * GOP_LENGTH):
                shown = task or shown
                if time >= start:
                    yield shown or self.pool.submit(Geometry.of(self.splitter.whole).blank)

    def _gop(self, depacketiser: Depacketiser, gop: int) -> list[Task[Picture] | None]:
        count = sum(
            1
            for _ in itertools.takewhile(depacketiser.exists, range(gop * GOP_LENGTH, (gop + 1) * GOP_LENGTH))
        )
        codestreams = depacketiser.codestreams(gop) if count else {}
        halves = [self._systematic(codestreams, count, description) for description in range(2)]
        return [
            self.pool.submit(self._joined, parts, codestreams, time) if parts else None
            for time in range(count)
            for parts in [{each: half[time] for each, half in enumerate(halves) if time in half}]
        ]

    def _systematic(
        self, codestreams: Mapping[int, bytes], count: int, description: int
    ) -> dict[int, Picture]:
        """The sub-frames that came, as did all that they are predicted from."""
        usable: dict[int, bytes] = {}
        for time in _coding_order(count, self.key_interval):
            data, whole = layout.read_length(
                codestreams.get(codestream_number(time, H264_KEY, description), b"")
            )
            first = time - time % self.key_interval
            needed = {first, min(first + self.key_interval, count) - 1} - {time} if time > first else set()
            if whole and needed <= usable.keys():
                usable[time] = data
        frames: Sequence[Frame] = (self.codec.decode(list(usable.values())) if usable else None) or []
        return {
            time: to_picture(frame, H264_DEPTH) for time, frame in zip(sorted(usable), frames, strict=False)
        }

    def _joined(self, parts: dict[int, Picture], codestreams: Mapping[int, bytes], time: int) -> Picture:
        for lost in {0, 1} - parts.keys():
            side = _Neighbours(parts[1 - lost], lost)
            parts[lost] = side.guess(None)[0]
            if syndromes := layout.read_syndromes(
                codestreams.get(codestream_number(time, SYNDROMES, lost), b"")
            ):
                decoder = BlockDecoder(self.forest, syndromes.quantiser, side, refine=False)
                converse(decoder.dialogue(), Recording(syndromes.record))
                parts[lost] = decoder.picture()
        return self.splitter.merge(parts)


class Slep(WindowedScheme):
    def encode(self, clip: Clip, options: Options, pool: Pool) -> Encoding:
        settings: Settings = self.check(options)
        if clip.format.depth != H264_DEPTH:
            raise MediaError(f"{clip.name} has {clip.format.depth} bits; scheme slep takes {H264_DEPTH}")
        header = Header(
            self.code, clip.format, clip.frame_count, 2, GOP_LENGTH, (KEY_INTERVALS.index(settings.gop),)
        )
        coder = _Encoder(clip.format, settings.gop, pool)
        coder.coarseness, coder.preset = settings.coarseness, options.preset
        return Encoding(2, WindowRateControl(header, options, clip, coder).packets())

    def decode(self, depacketiser: Depacketiser, pool: Pool, start: int = 0) -> Iterator[Frame]:
        (key_interval,) = self.parameters(depacketiser, len(KEY_INTERVALS) - 1)
        video = depacketiser.header.format
        if video.depth != H264_DEPTH:
            raise StreamError(f"the stream claims {video.depth} bits, where scheme slep has {H264_DEPTH}")
        pictures = _Decoder(video, KEY_INTERVALS[key_interval], pool).pictures(depacketiser, start)
        return pool.results(pool.submit(to_frame, task, H264_DEPTH) for task in pictures)


SCHEMES = (
    Slep("slep", 13, "a baseline: H.264 of alternate columns, with Wyner-Ziv protection", Settings, FLAGS),
)
