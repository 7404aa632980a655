"""The encoder of `hdvc` and `mddvc`: key frames, and between them Wyner-Ziv residuals (Wang 2009, 3.1)."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from mdcvideo.jit.pool import Pool, Task
from mdcvideo.media.format import Frame
from mdcvideo.media.picture import Geometry, Picture, to_picture
from mdcvideo.rate.gop import Codestream
from mdcvideo.schemes.distributed import h264, layout
from mdcvideo.schemes.distributed.exchange import Transmitter, converse
from mdcvideo.schemes.distributed.key_frames import H264_DEPTH, CodedKey, h264_keys, wavelet_key
from mdcvideo.schemes.distributed.layout import SYNDROMES, codestream_number
from mdcvideo.schemes.distributed.padding import Splitter
from mdcvideo.schemes.distributed.rate_control import FINEST_STEP, GOP_LENGTH, Draft, Window
from mdcvideo.schemes.distributed.side_information import Interpolation, Span, weighted_average
from mdcvideo.schemes.distributed.slepian_wolf import BlockDecoder, BlockEncoder
from mdcvideo.schemes.distributed.trees import forest_for

_KEY_STEPS = {2: 0.8, 4: 0.7, 8: 0.55, 16: 0.5}
"""By GOP, H.264's step over the Wyner-Ziv frames'. Tuned on Hall, Foreman and Football."""
_USUAL_MARGIN = 0.6
"""With feedback, about what a decoder asks for, in the terms of the estimate without."""
_WAVELET_STEP = 0.8
"""The wavelet coder's step that matches H.264's."""


class Tools(NamedTuple):
    """What the decoder must know."""

    key_interval: int
    residual: bool
    refine: bool

    def reference(self, keys: tuple[Picture, Picture], position: float, geometry: Geometry) -> Picture:
        return weighted_average(*keys, position) if self.residual else geometry.blank()


class Carried(NamedTuple):
    keys: list[Picture]
    """Of the window's last frame, which the next window begins with."""
    transmitters: dict[tuple[int, int], Transmitter]
    """By time and description, if they are to answer a live decoder."""


class _Interval(NamedTuple):
    """Of one description."""

    description: int
    start: int
    end: int
    keys: tuple[Picture, Picture]
    geometry: Geometry


_Coded = tuple[Codestream, Transmitter | None]


@dataclass
class HybridEncoder:
    splitter: Splitter
    tools: Tools
    pool: Pool
    choose_width: Callable[[Picture, float], int]
    """For a GOP's last picture and its step."""
    h264_preset: str | None
    """None for wavelet key frames."""
    margin: float | None
    """On the rate estimated; None where there is feedback."""
    live: bool = False
    """Whether the estimate only plans the rate, and a real decoder is going to ask."""
    _widths: dict[int, int] = field(default_factory=dict)
    """By the time of a GOP's end, kept while its window is tried at several steps."""

    def _picture(self, frame: Frame) -> Picture:
        return to_picture(frame, self.splitter.whole.depth)

    def _split(self, frame: Frame, width: int) -> list[Picture]:
        return self.splitter.split(self._picture(frame), width)

    def _key_step(self, step: float) -> float:
        return step * _KEY_STEPS[self.tools.key_interval]

    def estimate(self, window: Window, step: float) -> float:
        """From one GOP's key frames and its middle frame, of one description."""
        count = len(window.frames)
        key_interval = min(self.tools.key_interval, len(window.frames) - 1)
        start = (count - 1 - key_interval) // 2
        key_step = _WAVELET_STEP * self._key_step(step)
        width = self.choose_width(self._picture(window.frames[start]), key_step)
        first, middle, last = (
            self._split(window.frames[start + n], width)[0] for n in (0, key_interval // 2, key_interval)
        )
        past, future = (wavelet_key(self.splitter, each, key_step, True) for each in (first, last))
        geometry = Geometry.of(self.splitter.format(width))
        reference = self.tools.reference((past.decoded, future.decoded), 0.5, geometry)
        blocks = BlockEncoder(forest_for(geometry), _less(middle, reference), round(step), rated=True)
        blocks.send_unasked(self.margin or _USUAL_MARGIN)
        keys = len(layout.key_offsets(count - 1, self.tools.key_interval))
        size = keys * sum(len(codestream.data) for codestream in past.codestreams)
        return self.splitter.count * (size + (count - keys) * len(blocks.transmitter.record()[0])) / count

    def _settle_widths(self, start: int, frames: list[Frame], ends: list[int], step: float) -> dict[int, int]:
        tasks = {
            start + end: self.pool.submit(self.choose_width, self._picture(frames[end]), step)
            for end in ends
            if start + end not in self._widths
        }
        self._widths = {time: width for time, width in self._widths.items() if time >= start}
        self._widths |= {time: task.result() for time, task in tasks.items()}
        return {end: self._widths[start + end] for end in ends}

    def _code_keys(self, pictures: list[Picture], step: float, pliant: bool, alone: bool) -> list[CodedKey]:
        quantiser = h264.quantiser_for(step)
        splitter = self.splitter
        possible = quantiser in h264.QUANTISERS and splitter.whole.depth == H264_DEPTH
        if pliant or alone or not possible or not self.h264_preset:
            step = _WAVELET_STEP * step
            return list(
                self.pool.results(
                    self.pool.submit(wavelet_key, splitter, each, step, not alone) for each in pictures
                )
            )
        batches, keys = defaultdict(list), dict[int, CodedKey]()
        for index, picture in enumerate(pictures):
            batches[picture[0].shape].append(index)
        for batch in batches.values():
            coded = h264_keys(splitter, [pictures[index] for index in batch], quantiser, self.h264_preset)
            keys |= zip(batch, coded, strict=True)
        return [keys[index] for index in range(len(pictures))]

    def code(self, window: Window, step: float, carried: Carried | None, pliant: bool) -> Draft:
        frames = [*window.frames, window.following] if window.following else window.frames
        times = layout.key_offsets(len(frames) - 1, self.tools.key_interval)
        count = self.splitter.count
        fresh = times[bool(carried) :]
        key_step = self._key_step(step)
        widths = self._settle_widths(window.start, frames, fresh, _WAVELET_STEP * key_step)
        pictures = [part for time in fresh for part in self._split(frames[time], widths[time])]
        keys = self._code_keys(pictures, key_step, pliant, alone=len(times) == len(frames))
        codestreams = [list[Codestream]() for _ in range(window.gops)]
        decoded = defaultdict(list, {0: carried.keys if carried else []})
        for (time, description), key in zip(itertools.product(fresh, range(count)), keys, strict=True):
            gop = max(time - 1, 0) // GOP_LENGTH
            codestreams[gop] += [
                codestream._replace(
                    number=codestream_number(time - gop * GOP_LENGTH, codestream.number, description),
                    description_mask=1 << description,
                )
                for codestream in key.codestreams
            ]
            decoded[time].append(key.decoded)
        tasks = []
        for start, end in itertools.pairwise(times):
            parts = [self.pool.submit(self._split, frame, widths[end]) for frame in frames[start + 1 : end]]
            geometry = Geometry.of(self.splitter.format(widths[end]))
            for description in range(count * bool(parts)):
                past = self.splitter.regrid(decoded[start][description], description, widths[end])
                interval = _Interval(description, start, end, (past, decoded[end][description]), geometry)
                tasks += [
                    (time, description, task)
                    for time, task in enumerate(self._between(interval, parts, step), start + 1)
                ]
        kept = {}
        for time, description, task in tasks:
            codestream, transmitter = task.result()
            codestreams[time // GOP_LENGTH].append(codestream)
            if transmitter:
                kept[window.start + time, description] = transmitter
        return Draft(codestreams, Carried(decoded[times[-1]], kept))

    def _between(
        self, interval: _Interval, parts: list[Task[list[Picture]]], step: float
    ) -> list[Task[_Coded]]:
        # Only the decoder that stands in for the far end of the feedback channel searches motion.
        span = self.pool.submit(Span, *interval.keys, interval.geometry) if self.margin is None else None
        return [
            self.pool.submit(self._wyner_ziv, interval, time, task, max(round(step), FINEST_STEP), span)
            for time, task in enumerate(parts, interval.start + 1)
        ]

    def _wyner_ziv(
        self, interval: _Interval, time: int, parts: list[Picture], step: int, span: Span | None
    ) -> _Coded:
        position = (time - interval.start) / (interval.end - interval.start)
        picture = parts[interval.description]
        forest = forest_for(interval.geometry)
        reference = self.tools.reference(interval.keys, position, interval.geometry)
        blocks = BlockEncoder(forest, _less(picture, reference), step, rated=self.margin is not None)
        if span:
            side = Interpolation(span, position, reference)
            decoder = BlockDecoder(forest, blocks.quantiser, side, self.tools.refine)
            converse(decoder.dialogue(confirm=blocks.confirm), blocks.transmitter)
        elif self.margin is not None:
            blocks.send_unasked(self.margin)
        lead = layout.with_width(self.splitter.widths, picture[0].shape[1], b"")
        number = codestream_number(time % GOP_LENGTH, SYNDROMES, interval.description)
        return layout.syndrome_codestream(
            number, interval.description, lead, blocks
        ), blocks.transmitter if self.live else None


def _less(picture: Picture, reference: Picture) -> Picture:
    return tuple(one - other for one, other in zip(picture, reference, strict=True))
