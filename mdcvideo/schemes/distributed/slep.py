"""`slep`: systematic lossy error protection (SLEP), the baseline of Wang 2009, section 5.3.

A frame's even and odd columns are its two sub-frames, and each description codes one by H.264. It also
carries Slepian-Wolf SPIHT syndromes of the other, to correct the decoder's estimate if that one is lost.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mdcvideo.errors import MediaError, StreamError
from mdcvideo.jit.pool import Pool, Task
from mdcvideo.media.clip import Clip
from mdcvideo.media.format import VideoFormat
from mdcvideo.media.picture import Geometry, Picture, to_frame, to_picture
from mdcvideo.rate.gop import Codestream
from mdcvideo.schemes.distributed import h264, layout
from mdcvideo.schemes.distributed.exchange import Recording, run_exchange
from mdcvideo.schemes.distributed.key_frames import H264_DEPTH
from mdcvideo.schemes.distributed.layout import H264_KEY, SYNDROMES, codestream_number
from mdcvideo.schemes.distributed.rate_control import (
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
        mean = tuple(one + other >> 1 for one, other in pairs)
        return mean, tuple(one - other >> 1 for one, other in pairs)


def _coding_order(count: int, key_interval: int) -> list[int]:
    """Frame times in H.264's coding order: each key interval's first, its last, then the rest."""
    groups = (range(start, min(start + key_interval, count)) for start in range(0, count, key_interval))
    return [time for group in groups for time in dict.fromkeys([group[0], group[-1], *group])]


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
        (codestreams,) = self.code(Window(0, frames, None), step, None, False).codestreams
        return sum(len(codestream.data) for codestream in codestreams) / len(frames)

    def code(self, window: Window, step: float, state: None, fine_rate: bool) -> CodedWindow:
        quantiser = min(max(h264.quantiser_for(step), h264.QUANTISERS[0]), h264.QUANTISERS[-1])
        # H.264's QPs are too far apart to meet a rate closely, so `fine_rate` makes more syndromes to cut.
        step = max(round(step * (min(self.coarseness, 1) if fine_rate else self.coarseness)), FINEST_STEP)
        pictures = (to_picture(frame, H264_DEPTH) for frame in window.frames)
        halves = [self.splitter.split(picture, self.half.width) for picture in pictures]
        order = _coding_order(len(halves), self.key_interval)
        codestreams = [list[Codestream]() for _ in range(window.gops)]
        tasks = []
        for description in range(2):
            frames = [to_frame(pair[description], H264_DEPTH) for pair in halves]
            coded, decoded = self.codec.encode(frames, quantiser, self.preset, self.key_interval)
            for index, (time, data) in enumerate(zip(order, coded, strict=True)):
                number = codestream_number(time % GOP_LENGTH, H264_KEY, description)
                priority = max(2 - index % self.key_interval, 0)  # I frames, then P, then B
                stream = Codestream.base_layer(number, layout.with_length(data), priority, 1 << description)
                codestreams[time // GOP_LENGTH].append(stream)
            for time, frame in enumerate(decoded):
                side = _Neighbours(to_picture(frame, H264_DEPTH), 1 - description)
                task = self.pool.submit(self._protect, time, halves[time][side.lost], side, step)
                tasks.append((time, task))
        for time, task in tasks:
            codestreams[time // GOP_LENGTH].append(task.result())
        return CodedWindow(codestreams)

    def _protect(self, time: int, picture: Picture, side: _Neighbours, step: int) -> Codestream:
        """The syndromes that a decoder would request if it had lost this sub-frame and had the other."""
        blocks = BlockEncoder(self.forest, picture, step)
        blocks.simulate_feedback(side, refine=False)
        number = codestream_number(time % GOP_LENGTH, SYNDROMES, side.lost)
        return layout.syndrome_codestream(number, 1 - side.lost, b"", blocks)


class SlepDecoder(_SubFrameCoder):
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
        halves = [self._systematic(codestreams, count, description) for description in range(2)]
        tasks = []
        for time in range(count):
            parts = {each: half[time] for each, half in enumerate(halves) if time in half}
            tasks.append(self.pool.submit(self._joined, parts, codestreams, time) if parts else None)
        return tasks

    def _systematic(
        self, codestreams: Mapping[int, bytes], count: int, description: int
    ) -> dict[int, Picture]:
        """By time, the H.264 sub-frames that arrived, and whose references arrived too."""
        usable: dict[int, bytes] = {}
        for time in _coding_order(count, self.key_interval):
            number = codestream_number(time, H264_KEY, description)
            data, whole = layout.read_length(codestreams.get(number, b""))
            first = time - time % self.key_interval
            needed = {first, min(first + self.key_interval, count) - 1} - {time} if time > first else set()
            if whole and needed <= usable.keys():
                usable[time] = data
        frames = self.codec.decode(list(usable.values())) if usable else None
        pairs = zip(sorted(usable), frames or [], strict=False)
        return {time: to_picture(frame, H264_DEPTH) for time, frame in pairs}

    def _joined(self, parts: dict[int, Picture], codestreams: Mapping[int, bytes], time: int) -> Picture:
        """Merge a frame's sub-frames. A lost one is first estimated, and corrected by its syndromes."""
        for lost in {0, 1} - parts.keys():
            side = _Neighbours(parts[1 - lost], lost)
            parts[lost] = side.guess(None)[0]
            data = codestreams.get(codestream_number(time, SYNDROMES, lost), b"")
            if syndromes := layout.read_syndromes(data):
                decoder = BlockDecoder(self.forest, syndromes.quantiser, side, refine=False)
                run_exchange(decoder.requests(), Recording(syndromes.record))
                parts[lost] = decoder.picture()
        return self.splitter.merge(parts)


class Slep(DistributedScheme):
    def encode(self, clip: Clip, options: Options, pool: Pool) -> Encoding:
        settings: Settings = self.check(options)
        if clip.format.depth != H264_DEPTH:
            raise MediaError(f"{clip.name} has {clip.format.depth} bits; scheme slep takes {H264_DEPTH}")
        coder = SlepEncoder(clip.format, settings, options.preset, pool)
        header = self.header(clip, DistributedParameters(key_interval=settings.gop))
        return Encoding(2, WindowRateControl(header, options, clip, coder).packets())

    def surplus(self, depacketiser: Depacketiser) -> Surplus:
        return lambda _, codestream: layout.kind_of(codestream) == SYNDROMES

    def pictures(self, depacketiser: Depacketiser, pool: Pool, start: int) -> Iterator[Task[Picture]]:
        key_interval = DistributedParameters.of(depacketiser.header).key_interval
        video = depacketiser.header.format
        if video.depth != H264_DEPTH:
            raise StreamError(f"the stream claims {video.depth} bits, where scheme slep has {H264_DEPTH}")
        return SlepDecoder(video, key_interval, pool).pictures(depacketiser, start)


_SUMMARY = "a baseline: H.264 of alternate columns, with Wyner-Ziv protection"
SCHEMES = (Slep("slep", _SUMMARY, Settings, FLAGS),)
