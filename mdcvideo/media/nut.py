"""Raw pictures and sound in one pipe, from FFmpeg, in its NUT container."""

from __future__ import annotations

import contextlib
import io
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import av
import numpy as np

from mdcvideo.media.soundtrack import SAMPLE_RATE, Samples

_NO_LOOK_AHEAD = {"probesize": "32", "analyzeduration": "1", "fpsprobesize": "0"}


class Piece(NamedTuple):
    """A picture's samples, or a block of sound."""

    is_sound: bool
    start: Fraction
    """In seconds."""
    data: memoryview

    def samples(self, channels: int) -> Samples:
        return np.frombuffer(self.data, "<i2").reshape(-1, channels)


def sound_arguments(stream: str, channels: int, wait: float) -> list[str]:
    """FFmpeg's output options that add a stream's sound to a video output, and write both for `pieces`.

    A picture is held for up to `wait` seconds, so that the sound before it comes first.
    """
    return [
        *("-map", f"0:{stream}", "-ar", str(SAMPLE_RATE), "-ac", str(channels), "-c:a", "pcm_s16le"),
        *("-max_interleave_delta", str(max(round(1e6 * wait), 1)), "-max_muxing_queue_size", "1000"),
        *("-f", "nut", "-write_index", "0", "-flush_packets", "1", "pipe:1"),
    ]


def pieces(pipe: io.FileIO) -> Iterator[Piece]:
    """All that FFmpeg writes. If that is cut short it just ends: FFmpeg's own status tells why."""
    with (
        contextlib.suppress(av.FFmpegError),
        av.open(pipe, "r", format="nut", options=_NO_LOOK_AHEAD) as container,
    ):
        for packet in container.demux():
            if packet.size and packet.pts is not None and packet.time_base:
                yield Piece(packet.stream.type == "audio", packet.pts * packet.time_base, memoryview(packet))
