"""The encoder of `hdvc` and `mddvc`: key frames, and Wyner-Ziv residuals between (Wang 2009, section 3.1)."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from mdcvideo.jit.pool import Pool, Task
from mdcvideo.media.format import Frame
from mdcvideo.media.picture import Geometry, Picture, to_picture
from mdcvideo.rate.gop import Codestream
from mdcvideo.schemes.distributed import h264, layout
from mdcvideo.schemes.distributed.exchange import SyndromeBuffer
from mdcvideo.schemes.distributed.key_frames import CodedKey, h264_keys, lagrangian_cost, wavelet_key
from mdcvideo.schemes.distributed.layout import SYNDROMES, codestream_number
from mdcvideo.schemes.distributed.rate_control import FINEST_STEP, GOP_LENGTH, CodedWindow, Window
from mdcvideo.schemes.distributed.side_information import Interpolation, KeyPair, weighted_average
from mdcvideo.schemes.distributed.slepian_wolf import INCREMENT, BlockEncoder
from mdcvideo.schemes.distributed.slices import Slicer
from mdcvideo.schemes.distributed.trees import forest_for
from mdcvideo.schemes.distributed.zero_padding import Splitter

_KEY_STEPS = {2: 0.8, 4: 0.7, 8: 0.55, 16: 0.5}
"""By key interval, H.264's step over the Wyner-Ziv frames' step. Tuned on Hall, Foreman and Football."""
_USUAL_MARGIN = 0.6
"""The margin at which the rate estimate roughly equals what a decoder with feedback requests."""
_WAVELET_STEP = 0.8
"""The wavelet coder's step over the H.264 step that it stands in for."""
_H264_PRESETS = {"fast": "superfast", "medium": "medium", "slow": "veryslow"}
_LIGHT_PRESETS = {"fast": "ultrafast", "medium": "superfast", "slow": "medium"}
"""Faster presets for an encoder that simulates no decoder, where H.264 would be most of the work."""
_INCREMENTS = {"fast": 2 * INCREMENT, "medium": INCREMENT, "slow": INCREMENT // 2}
"""The bits that a simulated decoder requests after each failure."""
_TRIED_SHARE = 0.25
"""The share of a window's key frames on which key=auto tries both coders."""
_WAVELET_PAR = 0.97
"""The ratio of its Lagrangian cost to H.264's at which whole clips come out level, on Hall and Foreman."""


class Tools(NamedTuple):
    """The settings that the header passes to the decoder."""

    key_interval: int
    residual: bool
    refine: bool
    slice: int = 0
    """The macroblock rows in a slice of an H.264 key frame; 0 for all."""
    own_widths: bool = False
    """Whether each Wyner-Ziv frame has its own width, rather than that of the next key frame."""

    def reference(self, keys: tuple[Picture, Picture], position: float, geometry: Geometry) -> Picture:
        """The picture that is subtracted from a Wyner-Ziv frame at `position`, from 0 to 1."""
        return weighted_average(*keys, position) if self.residual else geometry.blank()


class HybridState(NamedTuple):
    """What a window leaves behind."""

    keys: list[Picture]
    """By description, the decoded key frame that ends this window and begins the next."""
    buffers: dict[tuple[int, int], SyndromeBuffer]
    """In the interactive mode, each frame's syndromes, by time and description."""


class _Interval(NamedTuple):
    """One description's key interval. `start` and `end` are times within the window."""

    description: int
    start: int
    end: int
    keys: tuple[Picture, Picture]
    geometry: Geometry


_CodedPart = tuple[Codestream, SyndromeBuffer | None]


@dataclass
class HybridEncoder:
    splitter: Splitter
    tools: Tools
    pool: Pool
    choose_width: Callable[[Picture, float], int]
    """Gives the descriptions' width, from a picture and the step."""
    key: str
    """The coder of key frames; with "auto", whichever codes a window's at the lower Lagrangian cost."""
    effort: str
    """The `--preset`."""
    margin: float | None
    """The factor on the estimated rate; None to simulate feedback with a decoder inside the encoder."""
    interactive: bool = False
    """Whether a remote decoder will request the syndromes. The estimate then only sets their budget."""
    _widths: dict[int, int] = field(default_factory=dict)
    """Widths by time, cached while rate control tries a window at several steps."""

    def _picture(self, frame: Frame) -> Picture:
        return to_picture(frame, self.splitter.whole.depth)

    def _split(self, frame: Frame, width: int) -> list[Picture]:
        return self.splitter.split(self._picture(frame), width)

    def _key_step(self, step: float) -> float:
        return step * _KEY_STEPS[self.tools.key_interval]

    def estimate(self, window: Window, step: float) -> float:
        """Bytes a frame, extrapolated from one description of two key frames and the frame midway."""
        count = len(window.frames)
        length = min(self.tools.key_interval, count - 1)
        frames = window.frames[(count - 1 - length) // 2 :]
        key_step = _WAVELET_STEP * self._key_step(step)
        width = self.choose_width(self._picture(frames[0]), key_step)
        first, middle, last = (self._split(frames[n], width)[0] for n in (0, length // 2, length))
        past, future = (wavelet_key(self.splitter, each, key_step, True) for each in (first, last))
        geometry = Geometry.of(self.splitter.format(width))
        reference = self.tools.reference((past.decoded, future.decoded), 0.5, geometry)
        blocks = BlockEncoder(forest_for(geometry), _difference(middle, reference), round(step), rated=True)
        blocks.send_without_feedback(self.margin or _USUAL_MARGIN)
        keys = len(layout.key_offsets(count - 1, self.tools.key_interval))
        size = keys * sum(len(codestream.data) for codestream in past.codestreams)
        return self.splitter.count * (size + (count - keys) * len(blocks.buffer.record()[0])) / count

    def _choose_widths(self, start: int, frames: list[Frame], ends: list[int], step: float) -> dict[int, int]:
        """The width for each of `ends`, which are times in the window from `start`."""
        tasks = {
            start + end: self.pool.submit(self.choose_width, self._picture(frames[end]), step)
            for end in ends
            if start + end not in self._widths
        }
        self._widths = {time: width for time, width in self._widths.items() if time >= start}
        self._widths |= {time: task.result() for time, task in tasks.items()}
        return {end: self._widths[start + end] for end in ends}

    def _code_keys(self, pictures: list[Picture], step: float, alone: bool) -> list[CodedKey]:
        """`alone` says that no Wyner-Ziv frames depend on these pictures."""
        if self.key == "h264":
            return self._h264_keys(pictures, step)
        # Only the wavelet coder can be cut to a rate, which nothing else would meet without Wyner-Ziv frames.
        if self.key == "wavelet" or alone:
            return self._wavelet_keys(pictures, step, alone)
        tried = pictures[: math.ceil(_TRIED_SHARE * len(pictures))]
        by_h264, by_wavelet = self._h264_keys(tried, step), self._wavelet_keys(tried, step)
        if lagrangian_cost(tried, by_wavelet, step) < _WAVELET_PAR * lagrangian_cost(tried, by_h264, step):
            return by_wavelet + self._wavelet_keys(pictures[len(tried) :], step)
        return by_h264 + self._h264_keys(pictures[len(tried) :], step)

    def _wavelet_keys(self, pictures: list[Picture], step: float, alone: bool = False) -> list[CodedKey]:
        step *= _WAVELET_STEP
        tasks = (self.pool.submit(wavelet_key, self.splitter, each, step, not alone) for each in pictures)
        return list(self.pool.results(tasks))

    def _h264_keys(self, pictures: list[Picture], step: float) -> list[CodedKey]:
        quantiser, splitter = round(h264.quantiser_for(step)), self.splitter
        slicer = Slicer(splitter.whole, self.tools.slice)
        preset = (_H264_PRESETS if self.margin is None else _LIGHT_PRESETS)[self.effort]
        # FFmpeg takes one size in a run.
        batches, keys = defaultdict(list), dict[int, CodedKey]()
        for index, picture in enumerate(pictures):
            batches[picture[0].shape].append(index)
        for batch in batches.values():
            coded = h264_keys(slicer, splitter, [pictures[index] for index in batch], quantiser, preset)
            keys |= zip(batch, coded, strict=True)
        return [keys[index] for index in range(len(pictures))]

    def code(self, window: Window, step: float, state: HybridState | None, held: float | None) -> CodedWindow:
        frames = [*window.frames, window.following] if window.following else window.frames
        times = layout.key_offsets(len(frames) - 1, self.tools.key_interval)
        count = self.splitter.count
        new_times = times[bool(state) :]
        alone = len(times) == len(frames)
        key_step = self._key_step(held if held and not alone else step)
        choosers = list(range(bool(state), len(frames))) if self.tools.own_widths else new_times
        widths = self._choose_widths(window.start, frames, choosers, _WAVELET_STEP * key_step)
        pictures = [part for time in new_times for part in self._split(frames[time], widths[time])]
        keys = self._code_keys(pictures, key_step, alone)
        codestreams = [list[Codestream]() for _ in range(window.gops)]
        decoded = defaultdict(list, {0: state.keys if state else []})
        for (time, description), key in zip(itertools.product(new_times, range(count)), keys, strict=True):
            gop = max(time - 1, 0) // GOP_LENGTH
            shift = codestream_number(time - gop * GOP_LENGTH, 0, description) - codestream_number(0, 0, 0)
            for codestream in key.codestreams:
                number = codestream.number + shift
                codestreams[gop].append(codestream._replace(number=number, description_mask=1 << description))
            decoded[time].append(key.decoded)
        tasks: dict[tuple[int, int], Task[_CodedPart]] = {}
        for start, end in itertools.pairwise(times):
            by_width = defaultdict[int, dict[int, Task[list[Picture]]]](dict)
            for time in range(start + 1, end):
                width = widths.get(time, widths[end])
                by_width[width][time] = self.pool.submit(self._split, frames[time], width)
            for (width, parts), description in itertools.product(by_width.items(), range(count)):
                geometry = Geometry.of(self.splitter.format(width))
                past, future = (
                    self.splitter.regrid(decoded[each][description], description, width)
                    for each in (start, end)
                )
                interval = _Interval(description, start, end, (past, future), geometry)
                # Only the simulated decoder searches motion.
                pair = self.pool.submit(KeyPair, *interval.keys, geometry) if self.margin is None else None
                for time, part in parts.items():
                    task = self.pool.submit(self._wyner_ziv, interval, time, part, step, pair)
                    tasks[time, description] = task
        buffers = {}
        for (time, description), task in tasks.items():
            codestream, buffer = task.result()
            codestreams[time // GOP_LENGTH].append(codestream)
            if buffer:
                buffers[window.start + time, description] = buffer
        return CodedWindow(codestreams, HybridState(decoded[times[-1]], buffers))

    def _wyner_ziv(
        self, interval: _Interval, time: int, parts: list[Picture], step: float, pair: KeyPair | None
    ) -> _CodedPart:
        """Code one description of a Wyner-Ziv frame, with simulated feedback if there is a `pair`."""
        description, start, end, keys, geometry = interval
        position, forest = (time - start) / (end - start), forest_for(geometry)
        reference = self.tools.reference(keys, position, geometry)
        residual = _difference(parts[description], reference)
        blocks = BlockEncoder(forest, residual, max(round(step), FINEST_STEP), rated=self.margin is not None)
        if pair:
            blocks.simulate_feedback(
                Interpolation(pair, position, reference), self.tools.refine, _INCREMENTS[self.effort]
            )
        elif self.margin is not None:
            blocks.send_without_feedback(self.margin)
        prefix = layout.with_width(self.splitter.widths, residual[0].shape[1], b"")
        number = codestream_number(time % GOP_LENGTH, SYNDROMES, description)
        codestream = layout.syndrome_codestream(number, description, prefix, blocks)
        return codestream, blocks.buffer if self.interactive else None


def _difference(picture: Picture, reference: Picture) -> Picture:
    return tuple(one - other for one, other in zip(picture, reference, strict=True))
