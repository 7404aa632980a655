"""The bodies of datagrams: hellos, rows of live frames, and reports. docs/protocol.md is the specification.

Times are in seconds here, and in milliseconds or ticks on the wire. Every `parse` raises Malformed.
"""

from __future__ import annotations

import itertools
import struct
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from mdcvideo.errors import MediaError
from mdcvideo.stream.bits import Malformed, read_varints, varints
from mdcvideo.stream.header import Header
from mdcvideo.stream.packet import OtherVersion
from mdcvideo.transport.datagrams import MAX_PATHS

PROTOCOL_VERSION = 2
FRAME_MODULUS = TIME_MODULUS = 1 << 16
TICK, TICK_MODULUS = 0.00025, 1 << 32
"""The unit of arrival times, in seconds."""
WHOLE = 1 << 27
"""As a frame's used length: all that was sent."""
MAX_ARRIVALS, MAX_RUNS, MAX_REPORTED_FRAMES = 64, 12, 256
_LIVE, _REPAIRS, _ENDED = 1, 2, 4
_CHANNELS_SHIFT = 3
_HELLO = struct.Struct(">BBQ8sIHHH")
_ROW = struct.Struct(">HH")
_REPORT = struct.Struct(">IHHHBB")
_ARRIVALS = struct.Struct(">BIB")
ROW_PREFIX_BYTES = _ROW.size


def unwrapped(value: int, near: int, modulus: int) -> int:
    """The number closest to `near` that is `value` modulo `modulus`."""
    return near + (value - near + modulus // 2) % modulus - modulus // 2


def timestamp(now: float) -> int:
    return int(1000 * now) % TIME_MODULUS


def _milliseconds(seconds: float) -> int:
    return min(max(round(1000 * seconds), 0), TIME_MODULUS - 1)


def _fields(layout: struct.Struct, body: bytes, at: int = 0) -> tuple[int, ...]:
    if len(body) < at + layout.size:
        raise Malformed("a message is cut short")
    return layout.unpack_from(body, at)


class Hello(NamedTuple):
    """Announces a run, keeps a path alive, and probes a dark one."""

    header: Header
    started: int
    """When the run began, in milliseconds of Unix time."""
    echo: bytes
    """The identifier of the receiver that the sender hears, or zeros. A recording cannot have it."""
    frame: int = 0
    """The number of the next live frame, modulo 2**32."""
    timestamp: int = 0
    round_trip: float = 0.0
    """The least round-trip time of this path; 0 if it is not known."""
    coding_time: float = 0.0
    live: bool = False
    """Whether the run sends the rows of live frames rather than a stream's packets."""
    repairs: bool = False
    """Whether the sender sends more parity for frames that it learns are short."""
    ended: bool = False
    channels: int = 0
    """Of the sound; 0 if the run has none."""

    def __bytes__(self) -> bytes:
        flags = _LIVE * self.live | _REPAIRS * self.repairs | _ENDED * self.ended
        flags |= self.channels << _CHANNELS_SHIFT
        times = self.timestamp, _milliseconds(self.round_trip), _milliseconds(self.coding_time)
        fields = PROTOCOL_VERSION, flags, self.started, self.echo, self.frame % (1 << 32), *times
        return _HELLO.pack(*fields) + bytes(self.header)

    @classmethod
    def parse(cls, body: bytes) -> Hello:
        if body and body[0] != PROTOCOL_VERSION:
            raise OtherVersion(f"the sender speaks protocol version {body[0]}")
        _, flags, started, _, frame, stamp, round_trip, coding_time = _fields(_HELLO, body)
        try:
            header = Header.parse(body[_HELLO.size :])
        except MediaError as error:
            raise Malformed(str(error)) from None
        times = stamp, round_trip / 1000, coding_time / 1000
        live, repairs, ended = (flags & bit > 0 for bit in (_LIVE, _REPAIRS, _ENDED))
        channels = min(flags >> _CHANNELS_SHIFT & 3, 2)
        return cls(header, started, body[10:18], frame, *times, live, repairs, ended, channels)


class FrameRow(NamedTuple):
    """One row of a live frame (`stream/md_fec.py`)."""

    frame: int
    timestamp: int
    """When the frame's first row was sent, in milliseconds modulo TIME_MODULUS."""
    row: bytes

    def __bytes__(self) -> bytes:
        return _ROW.pack(self.frame % FRAME_MODULUS, self.timestamp) + self.row

    @classmethod
    def parse(cls, body: bytes) -> FrameRow:
        frame, stamp = _fields(_ROW, body)
        return cls(frame, stamp, body[_ROW.size :])


class Arrivals(NamedTuple):
    """What came of a path's latest datagrams."""

    highest: int
    ages: Sequence[int | None]
    """For sequence number `highest` and those before it: the ticks since it came, or None if it has not."""


class Usage(NamedTuple):
    """What the decoder was given of the latest live frames."""

    next_frame: int = 0
    """The first frame that is still open."""
    lengths: Sequence[int] = ()
    """For the frames before it, newest first: the length of the prefix that was used, or WHOLE."""
    hold: float = 0.0
    """How long after the fastest path's delay recent frames were closed."""


class Report(NamedTuple):
    clock: int
    """The receiver's time in ticks, modulo TICK_MODULUS."""
    latency: float
    paths: Mapping[int, Arrivals]
    usage: Usage = Usage()

    def __bytes__(self) -> bytes:
        next_frame, lengths, hold = self.usage
        groups = itertools.islice(itertools.groupby(lengths), MAX_RUNS)
        runs = [(len(list(group)), length + 1 if length < WHOLE else 0) for length, group in groups]
        times = _milliseconds(self.latency), _milliseconds(hold)
        head = _REPORT.pack(
            self.clock % TICK_MODULUS, *times, next_frame % FRAME_MODULUS, len(runs), len(self.paths)
        )
        parts = [head, varints(*itertools.chain(*runs))]
        for path, (highest, ages) in self.paths.items():
            parts += [_ARRIVALS.pack(path, highest, len(ages)), varints(*_differences(ages))]
        return b"".join(parts)

    @classmethod
    def parse(cls, body: bytes) -> Report:
        clock, latency, hold, next_frame, run_count, path_count = _fields(_REPORT, body)
        runs, at = read_varints(body, _REPORT.size, 2 * run_count)
        if sum(runs[::2]) > MAX_REPORTED_FRAMES or path_count > MAX_PATHS:
            raise Malformed("a report has too many frames or paths")
        pairs = zip(runs[::2], runs[1::2], strict=True)
        lengths = [code - 1 if code else WHOLE for count, code in pairs for _ in range(count)]
        paths = {}
        for _ in range(path_count):
            path, highest, count = _fields(_ARRIVALS, body, at)
            codes, at = read_varints(body, at + _ARRIVALS.size, count)
            paths[path] = Arrivals(highest, _ages(codes))
        return cls(clock, latency / 1000, paths, Usage(next_frame, lengths, hold / 1000))


def _differences(ages: Sequence[int | None]) -> list[int]:
    """0 for a missing datagram; else 1 plus the zigzag code of its age less the one before."""
    codes, last = [], 0
    for age in ages:
        codes.append(0 if age is None else 1 + 2 * abs(age - last) - (age < last))
        last = last if age is None else age
    return codes


def _ages(codes: Sequence[int]) -> list[int | None]:
    ages: list[int | None] = []
    last = 0
    for code in codes:
        last += code // 2 if code % 2 else -(code // 2)
        ages.append(last if code else None)
    return ages
