"""Reads timestamps from FFmpeg, in its `framecrc` format: a line of text for each packet or picture."""

from __future__ import annotations

from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

from mdcvideo.errors import MediaError
from mdcvideo.media.ffmpeg_input import FfmpegInput
from mdcvideo.media.source import ByteSource
from mdcvideo.media.timing import constant_rate, is_regular
from mdcvideo.media.tracks import Track

AS_DECODED = ("-fps_mode", "passthrough", "-enc_time_base", "filter", "-c:v", "rawvideo")
STAMPED_TEE = ("-f", "tee", "[f=framecrc:flush_packets=1]pipe:1|[f=rawvideo:flush_packets=1]pipe:1")
STAMPED_FRAMES = (*AS_DECODED, *STAMPED_TEE)
"""Output options that give each picture's line and then its samples."""

_NO_TIME = -(1 << 63)
_LINE_BYTES = 1 << 16
_SCANNED_BYTES, _SCANNED_PACKETS = 1 << 28, 100_000
_SAMPLED_PICTURES = 120
_PIPED_PICTURES = 30


class Stamp(NamedTuple):
    """Times are in ticks, each of `tick` seconds."""

    tick: Fraction
    start: int
    duration: int
    size: int


def stamps(source: ByteSource) -> Iterator[Stamp]:
    """The lines of a source. The caller may read samples from it between them."""
    tick = Fraction(1)
    while (line := source.read_line(_LINE_BYTES)).endswith(b"\n"):
        try:
            if line.startswith(b"#tb"):
                tick = Fraction(line.split()[-1].decode())
            if line.startswith(b"#"):
                continue
            _, decoded_at, shown_at, duration, size = map(int, line.split(b",")[:5])
        except (ValueError, ZeroDivisionError):
            raise MediaError(f"cannot read {source.name}: FFmpeg's output is not understood") from None
        yield Stamp(tick, decoded_at if shown_at == _NO_TIME else shown_at, duration, size)


def _scan(input: FfmpegInput, track: Track, options: tuple[str, ...], count: int) -> list[float]:
    """The rising times, in seconds, of the start of a track."""
    times, scanned = [], 0
    output = ["-map", f"0:{track.stream}", *options, "-frames:v", str(count), "-f", "framecrc", "-"]
    with input.start(output) as child, child.watched(not input.is_pipe):
        for stamp in stamps(ByteSource(input.name, child.stdout)):
            times.append(stamp.start * stamp.tick.numerator / stamp.tick.denominator)
            if (scanned := scanned + stamp.size) > _SCANNED_BYTES:
                break
    return sorted(times)


def packet_times(input: FfmpegInput, track: Track, count: int = _SCANNED_PACKETS) -> list[float]:
    """The times of a track's packets, which takes no decoding."""
    return _scan(input, track, ("-c", "copy"), count)


def _picture_times(input: FfmpegInput, track: Track, count: int) -> list[float]:
    return _scan(input, track, ("-vf", "scale=2:2:flags=neighbor", *AS_DECODED), count)


def measured_rate(input: FfmpegInput, track: Track, stated: Fraction, is_doubtful: bool) -> Fraction:
    """The constant frame rate that suits a track's timestamps.

    Measuring holds up a live source, so a pipe is measured only if its stated rate `is_doubtful`.
    """
    if input.is_live:
        return constant_rate(_picture_times(input, track, _PIPED_PICTURES), stated) if is_doubtful else stated
    times = packet_times(input, track)
    if is_regular(times, stated):
        return stated
    # A packet may also be one field, or a reference that is never shown.
    pictures = _picture_times(input, track, _SAMPLED_PICTURES)
    if 1 < len(pictures) <= len(times):
        spans = times[len(pictures) - 1] - times[0], pictures[-1] - pictures[0]
        if abs(spans[0] - spans[1]) <= spans[1] / len(pictures):
            return constant_rate(times, stated)
    return constant_rate(pictures, stated)
