"""Multi-pass rate control, for schemes that must fix the quantiser's step before they code.

Frames are coded a window of one to four GOPs at a time. A window is first coded at the step that the
previous one suggests, and coded again if it misses its budget by much. A surplus or debt passes to the next
window through a leaky bucket, so only the last window must fit closely.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple, Protocol

from mdcvideo.media.clip import Clip
from mdcvideo.media.format import Frame
from mdcvideo.rate.allocation import budget, check_rate, digest_of, size_of, stream_id
from mdcvideo.rate.bucket import LeakyBucket
from mdcvideo.rate.curve import EMPTY_CURVE, index_of_slope
from mdcvideo.rate.gop import BASE_LAYER_SLOPE, Codestream, Gop
from mdcvideo.rate.packetiser import Packetiser
from mdcvideo.rate.search import fit_size, settle_step
from mdcvideo.schemes.options import Options
from mdcvideo.stream.header import Header
from mdcvideo.stream.packet import Packet

GOP_LENGTH = 16
"""The frames in a GOP."""
FINEST_STEP, COARSEST_STEP = 4, 1 << 17
_DEFAULT_STEP = 400
_WINDOW_BYTES, _WINDOW_GOPS = 5 << 20, 4
"""Limits on a window's raw size and length. Long windows are cheaper, since each starts FFmpeg."""
_CBR_TAIL = 4
_UNDER, _OVER = 0.024, 0.007
"""The fractions by which the whole clip may fall short of its rate, or exceed it."""
_SURPLUS, _DEBT = 0.25, 0.2
"""A window may leave this fraction of its budget unspent, or borrow this fraction of the next tail's."""
_CBR_DEPTH = 0.5
"""At a constant rate, the most unspent bytes that carry over, in windows."""
_OVERSHOOT = 0.6
"""The last window overshoots by this fraction of the bytes that it expects to be able to cut."""
_CUT_SHARE = 0.5
"""Up to this fraction of the bytes outside the base layer is cut, rather than coding the window again."""
_TRIES, _STEP_RESOLUTION = 8, 0.003
"""The search for a step stops after this many codings, or once it is within this many octaves."""
_SIZE_POWER = 1.1
"""The rate model: bytes are roughly proportional to step ** -_SIZE_POWER."""


class Window(NamedTuple):
    start: int
    frames: list[Frame]
    following: Frame | None
    """The next window's first frame; None at the clip's end."""

    @property
    def gops(self) -> int:
        return -(-len(self.frames) // GOP_LENGTH)


class CodedWindow(NamedTuple):
    codestreams: list[list[Codestream]]
    """For each GOP."""
    state: Any = None
    """What the coder needs from this window to code the next."""


class WindowCoder(Protocol):
    def estimate(self, window: Window, step: float) -> float:
        """A cheap estimate of the bytes a frame at this step."""

    def code(self, window: Window, step: float, state: Any, held: float | None) -> CodedWindow:
        """Parts whose size moves in jumps, as H.264's does between QPs, take any `held` step instead."""


class _WindowTrial(NamedTuple):
    step: float
    gops: list[Gop]
    state: Any
    packets: list[Packet]
    size: int
    cuttable: float
    """How many of its bytes may be cut."""


def _clamped(step: float) -> float:
    return min(max(step, FINEST_STEP), COARSEST_STEP)


def _rescaled(step: float, size: float, wanted: float) -> float:
    """The step that the rate model expects to turn `size` bytes into `wanted`, at most 8 times off."""
    return _clamped(step * min(max((max(size, 1) / max(wanted, 1)) ** (1 / _SIZE_POWER), 1 / 8), 8))


class WindowRateControl:
    def __init__(self, header: Header, options: Options, clip: Clip, coder: WindowCoder) -> None:
        self.header, self.options, self.clip, self.coder = header, options, clip, coder
        self.delivery = options.delivery
        gops = min(max(_WINDOW_BYTES // (GOP_LENGTH * header.format.frame_bytes), 1), _WINDOW_GOPS)
        self.length = GOP_LENGTH if options.cbr else GOP_LENGTH * gops
        self.tail = _CBR_TAIL if options.cbr else min(self.length, 2 * GOP_LENGTH)
        """If fewer frames than this would be left at the clip's end, they join the last window."""
        self._stream: int | None = None
        check_rate(header, self.delivery)

    def _read(self) -> Iterator[Window]:
        frames, waiting = iter(self.clip), list[Frame]()
        for start in itertools.count(0, self.length):
            waiting += itertools.islice(frames, self.length + self.tail - len(waiting))
            if len(waiting) < self.length + self.tail:
                self.header = replace(self.header, frames=start + len(waiting))
                yield Window(start, waiting, None)
                return
            yield Window(start, waiting[: self.length], waiting[self.length])
            del waiting[: self.length]

    def _budget(self, frames: int) -> float:
        return budget(self.header, self.options.bitrate or 0, frames)

    def packets(self) -> Iterator[Packet]:
        return (packet for _, packets in self.windows() for packet in packets)

    def windows(self) -> Iterator[tuple[Any, list[Packet]]]:
        """For each window, the coder's state after it, and its packets."""
        step = _DEFAULT_STEP * self.options.coarseness
        state = None
        cuttable = 0.0
        depth = _CBR_DEPTH * self._budget(self.length) if self.options.cbr else math.inf
        bucket = LeakyBucket(self._budget(1), depth)
        for window in self._read():
            if not self.options.bitrate:
                trial = self._try(window, step, state, held=None)
                packets = trial.packets
            else:
                share, whole = (self._budget(len(window.frames) + n) for n in (0, window.start))
                due = bucket.available(len(window.frames))
                if window.following is None:
                    least, most = due - _UNDER * whole, due + _OVER * whole
                else:
                    least = due - _SURPLUS * share
                    most = due + _DEBT * self._budget(self.tail)
                # Cutting is cheaper than coding again, so the last window aims high.
                target = due * (1 + cuttable * (window.following is None) * _OVERSHOOT)
                step = _rescaled(step if window.start else self._first_step(window), share, target)
                trial = self._search(window, step, state, least, most)
                packets = self._cut(trial, most)
                cuttable = trial.cuttable / max(trial.size, 1)
                bucket.spend(len(window.frames), size_of(packets))
                step = _rescaled(trial.step, trial.size, share)
            state = trial.state
            self._stream = packets[0].stream if packets else self._stream
            yield state, packets

    def _first_step(self, window: Window) -> float:
        def probe(step: float) -> tuple[None, float]:
            return None, _rescaled(step, self.coder.estimate(window, step), self._budget(1))

        return settle_step(probe, _DEFAULT_STEP, octaves=0.3, tries=4)[1]

    def _pack(self, gops: list[Gop], share: float) -> list[Packet]:
        """Packets of the `share` of the bytes with the steepest R-D slopes (PCRD)."""
        stream = self._stream or stream_id(self.header, self.delivery, digest_of(gops[0])) or 1
        packetiser = Packetiser(self.header, stream, self.options.mtu, hints=False)
        curve = sum((gop.curve for gop in gops), EMPTY_CURVE)
        slope_index = curve.slope_index(share * curve.total)
        sizes = (each.curve.total if share == 1 else each.curve.bytes_at(slope_index) for each in gops)
        pairs = zip(gops, sizes, strict=True)
        return [packet for gop, size in pairs for packet in packetiser.pack(gop, (0, size)).packets]

    def _try(self, window: Window, step: float, state: Any, held: float | None) -> _WindowTrial:
        coded = self.coder.code(window, step, state, held)
        first = window.start // GOP_LENGTH
        gops = [
            Gop(first + n, min(len(window.frames) - n * GOP_LENGTH, GOP_LENGTH), codestreams)
            for n, codestreams in enumerate(coded.codestreams)
        ]
        packets = self._pack(gops, 1)
        base_layer = float(index_of_slope(BASE_LAYER_SLOPE)) + 1
        cuttable = _CUT_SHARE * sum(each.curve.total - each.curve.bytes_at(base_layer) for each in gops)
        return _WindowTrial(step, gops, coded.state, packets, size_of(packets), cuttable)

    def _search(self, window: Window, step: float, state: Any, least: float, most: float) -> _WindowTrial:
        """A trial of at least `least` bytes that can be cut to `most`, or the nearest to that."""

        def code(held: float | None, fineness: float) -> tuple[_WindowTrial, float]:
            trial = self._try(window, 2**-fineness, state, held)
            return trial, max(min(trial.size, most), trial.size - trial.cuttable)

        bounds = -math.log2(COARSEST_STEP), -math.log2(FINEST_STEP)
        held = None
        for tries in (_TRIES, 2 * _TRIES):
            coder, start = functools.partial(code, held), -math.log2(step)
            under, over = fit_size(
                coder, start, bounds, (least, most), _SIZE_POWER, True, _STEP_RESOLUTION, tries
            )
            if under and (under.size >= least or under.result.step <= FINEST_STEP):
                return under.result
            # The last window prefers too large, which can be cut, as no later one can spend a surplus.
            nearest = next(filter(None, (under, over) if window.following else (over, under))).result
            # If the budget lies within a jump, stay below it, and let the other parts spend the rest.
            step, held = nearest.step, under.result.step if under and over else None
        return nearest

    def _cut(self, trial: _WindowTrial, most: float) -> list[Packet]:
        """The trial's packets, truncated if need be to at most `most` bytes."""

        def pack(share: float) -> tuple[list[Packet], int]:
            return (packets := self._pack(trial.gops, share)), size_of(packets)

        if trial.size <= most:
            return trial.packets
        start, wanted = 0.996 * most / trial.size, (0.99 * most, most)
        under, _ = fit_size(pack, start, (0, 1), wanted, slope=trial.size, resolution=1 / trial.size)
        return under.result if under else self._pack(trial.gops, 0)
