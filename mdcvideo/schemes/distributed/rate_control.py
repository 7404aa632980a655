"""Rate control for schemes that must settle their step before they code: a window of frames at a time.

A window is coded at the step that the last one suggests, and again if it misses its bytes by
much. What it leaves or owes passes to the next, and the last is fitted closely.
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
from mdcvideo.rate.packetiser import Cut, Packetiser
from mdcvideo.rate.search import fit_size, settle_step
from mdcvideo.schemes.options import Options
from mdcvideo.stream.header import Header
from mdcvideo.stream.packet import Packet

GOP_LENGTH = 16
"""The frames in a GOP."""
FINEST_STEP, COARSEST_STEP = 4, 1 << 17
_DEFAULT_STEP = 400
_WINDOW_BYTES, _WINDOW_GOPS = 5 << 20, 4
"""A window is as long as these allow, since each starts FFmpeg."""
_LIVE_TAIL = 4
_UNDER, _OVER = 0.024, 0.007
"""How far the whole clip may miss its rate."""
_LEFT, _OWED = 0.25, 0.2
"""The shares of its bytes that a window may leave to the next, or take from it."""
_CBR_DEPTH = 0.5
"""At a constant rate, the windows' worth of unspent bytes that may be carried over."""
_HIGH_AIM = 0.6
_CUT_SHARE = 0.5
"""Of the bytes that are not vital, the most that is cut rather than coded again."""
_TRIES, _STEP_RESOLUTION = 8, 0.003
"""The codings of one window, and the octaves of step below which they stop."""
_SIZE_POWER = 1.1
"""Bytes go about as the step to minus this power."""


class Window(NamedTuple):
    start: int
    frames: list[Frame]
    following: Frame | None
    """The next window's first frame; None at the clip's end."""

    @property
    def gops(self) -> int:
        return -(-len(self.frames) // GOP_LENGTH)


class Draft(NamedTuple):
    codestreams: list[list[Codestream]]
    """For each GOP."""
    carried: Any = None
    """What the coder needs of this window for the next."""


class WindowCoder(Protocol):
    def estimate(self, window: Window, step: float) -> float:
        """Cheaply, about how many bytes a frame takes."""

    def code(self, window: Window, step: float, carried: Any, pliant: bool) -> Draft:
        """`pliant` asks it to do without whatever cannot follow a rate closely."""


class _Trial(NamedTuple):
    step: float
    gops: list[Gop]
    carried: Any
    packets: list[Packet]
    size: int
    spare: float
    """The bytes that may be cut."""


def _limited(step: float) -> float:
    return min(max(step, FINEST_STEP), COARSEST_STEP)


def _rescaled(step: float, size: float, wanted: float) -> float:
    return _limited(step * min(max((max(size, 1) / max(wanted, 1)) ** (1 / _SIZE_POWER), 1 / 8), 8))


class WindowRateControl:
    def __init__(self, header: Header, options: Options, clip: Clip, coder: WindowCoder) -> None:
        self.header, self.options, self.clip, self.coder = header, options, clip, coder
        self.delivery = options.delivery
        gops = min(max(_WINDOW_BYTES // (GOP_LENGTH * header.format.frame_bytes), 1), _WINDOW_GOPS)
        self.length = GOP_LENGTH if options.cbr else GOP_LENGTH * gops
        self.tail = _LIVE_TAIL if options.cbr else min(self.length, 2 * GOP_LENGTH)
        """A shorter remainder joins the window before it."""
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
        """For each, what its coder carries on, and its packets."""
        step = _DEFAULT_STEP * self.options.coarseness
        carried = None
        spare = 0.0
        depth = _CBR_DEPTH * self._budget(self.length) if self.options.cbr else math.inf
        bucket = LeakyBucket(self._budget(1), depth)
        for window in self._read():
            if not self.options.bitrate:
                trial = self._try(window, step, carried, pliant=False)
                packets = trial.packets
            else:
                share, whole = (self._budget(len(window.frames) + n) for n in (0, window.start))
                due = bucket.available(len(window.frames))
                if window.following is None:
                    least, most = due - _UNDER * whole, due + _OVER * whole
                else:
                    least = due - _LEFT * share
                    most = due + _OWED * self._budget(self.tail)
                # Cutting is cheaper than coding again, so the last window aims high.
                aim = due * (1 + spare * (window.following is None) * _HIGH_AIM)
                step = _rescaled(step if window.start else self._first_step(window), share, aim)
                trial = self._search(window, step, carried, least, most)
                packets = self._cut(trial, most)
                spare = trial.spare / max(trial.size, 1)
                bucket.spend(len(window.frames), size_of(packets))
                step = _rescaled(trial.step, trial.size, share)
            carried = trial.carried
            self._stream = packets[0].stream if packets else self._stream
            yield carried, packets

    def _first_step(self, window: Window) -> float:
        def probe(step: float) -> tuple[None, float]:
            return None, _rescaled(step, self.coder.estimate(window, step), self._budget(1))

        return settle_step(probe, _DEFAULT_STEP, octaves=0.3, tries=4)[1]

    def _pack(self, gops: list[Gop], share: float) -> list[Packet]:
        """The packets of the steepest `share` of the bytes."""
        stream = self._stream or stream_id(self.header, self.delivery, digest_of(gops[0])) or 1
        packetiser = Packetiser(self.header, stream, self.options.mtu, hints=False)
        curve = sum((gop.curve for gop in gops), EMPTY_CURVE)
        slope_index = curve.slope_index(share * curve.total)
        sizes = (each.curve.total if share == 1 else each.curve.bytes_at(slope_index) for each in gops)
        pairs = zip(gops, sizes, strict=True)
        return [packet for gop, size in pairs for packet in packetiser.pack(gop, Cut(0, 0, size)).packets]

    def _try(self, window: Window, step: float, carried: Any, pliant: bool) -> _Trial:
        draft = self.coder.code(window, step, carried, pliant)
        first = window.start // GOP_LENGTH
        gops = [
            Gop(first + n, min(len(window.frames) - n * GOP_LENGTH, GOP_LENGTH), codestreams)
            for n, codestreams in enumerate(draft.codestreams)
        ]
        packets = self._pack(gops, 1)
        vital = float(index_of_slope(BASE_LAYER_SLOPE)) + 1
        spare = _CUT_SHARE * sum(each.curve.total - each.curve.bytes_at(vital) for each in gops)
        return _Trial(step, gops, draft.carried, packets, size_of(packets), spare)

    def _search(self, window: Window, step: float, carried: Any, least: float, most: float) -> _Trial:
        """A trial of at least `least` bytes that can be cut to `most`, or the nearest to that."""

        def code(pliant: bool, fineness: float) -> tuple[_Trial, float]:
            trial = self._try(window, 2**-fineness, carried, pliant)
            return trial, max(min(trial.size, most), trial.size - trial.spare)

        bounds = -math.log2(COARSEST_STEP), -math.log2(FINEST_STEP)
        for pliant in (False, True):
            under, over = fit_size(
                functools.partial(code, pliant),
                -math.log2(step),
                bounds,
                (least, most),
                _SIZE_POWER,
                True,
                _STEP_RESOLUTION,
                _TRIES * (1 + pliant),
            )
            if under and (under.size >= least or under.result.step <= FINEST_STEP):
                return under.result
            # The last window can be cut further, but has no later one to make up a shortfall.
            nearest = next(filter(None, (under, over) if window.following else (over, under))).result
            step = nearest.step
        return nearest

    def _cut(self, trial: _Trial, most: float) -> list[Packet]:
        def pack(share: float) -> tuple[list[Packet], int]:
            return (packets := self._pack(trial.gops, share)), size_of(packets)

        if trial.size <= most:
            return trial.packets
        under, _ = fit_size(
            pack,
            0.996 * most / trial.size,
            (0, 1),
            (0.99 * most, most),
            trial.size,
            resolution=1 / trial.size,
        )
        return under.result if under else self._pack(trial.gops, 0)
