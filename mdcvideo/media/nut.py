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
_SOUND_LEAD = 60
"""Seconds that are added to the sound's times in a live pipe, where FFmpeg holds back what is latest."""


class Piece(NamedTuple):
    """A picture's samples, or a block of sound."""

    channels: int
    """0 for a picture."""
    start: Fraction
    """In seconds."""
    data: memoryview

    @property
    def samples(self) -> Samples:
        return np.frombuffer(self.data, "<i2").reshape(-1, self.channels)


def sound_arguments(stream: str, channels: int | None, live: bool) -> list[str]:
    """FFmpeg's output options that add a stream's sound to a video output, and write both for `pieces`.

    With no `channels`, mono stays mono. Unless it is `live`, a picture waits for the sound before it.
    """
    layout = ("-ac", str(channels)) if channels else ("-af", "aformat=channel_layouts=mono|stereo")
    lead = ("-bsf:a", f"setts=pts=PTS+{_SOUND_LEAD}/TB:dts=DTS+{_SOUND_LEAD}/TB") if live else ()
    return [
        *("-map", f"0:{stream}", "-ar", str(SAMPLE_RATE), *layout, "-c:a", "pcm_s16le", *lead),
        *("-max_interleave_delta", "1" if live else "2000000", "-max_muxing_queue_size", "1000"),
        *("-f", "nut", "-write_index", "0", "-flush_packets", "1", "pipe:1"),
    ]


def pieces(pipe: io.FileIO, live: bool) -> Iterator[Piece]:
    """All that FFmpeg writes. If that is cut short it just ends: FFmpeg's own status tells why."""
    with (
        contextlib.suppress(av.FFmpegError),
        av.open(pipe, "r", format="nut", options=_NO_LOOK_AHEAD) as container,
    ):
        for packet in container.demux():
            if packet.size and packet.pts is not None and packet.time_base:
                channels = (
                    len(packet.stream.layout.channels) if isinstance(packet.stream, av.AudioStream) else 0
                )
                lead = _SOUND_LEAD if live and channels else 0
                yield Piece(channels, packet.pts * packet.time_base - lead, memoryview(packet))
