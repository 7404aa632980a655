"""Hands the sound of a receiver's runs to its file and its viewers."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING

from mdcvideo.errors import MdcWarning
from mdcvideo.media.format import VideoFormat
from mdcvideo.media.soundtrack import Samples, TimedSoundtrack, sample_at
from mdcvideo.transport.receiver import Buffer

if TYPE_CHECKING:
    from mdcvideo.sound.receiving import RunSound


class ReceivedSound:
    """The first run settles the channels, as it does the picture's format."""

    def __init__(
        self, first: Buffer, video: VideoFormat, latency: float, to_file: bool, played: bool
    ) -> None:
        """Nothing is decoded unless it goes `to_file`, or is `played` by a viewer."""
        self._channels, self._fps, self._latency = first.sound.channels, video.fps, latency
        self.track = TimedSoundtrack(self._channels, video.fps) if self._channels else None
        self._to_file, self._wanted = to_file, to_file or played
        self._buffer = first.sound
        self._run: RunSound | None = None
        self.concealed_seconds = 0.0

    def begin_run(self, buffer: Buffer, start: int) -> None:
        self._buffer, header = buffer.sound, buffer.header
        if not (self._wanted and buffer.sound.channels):
            return
        if not self._channels:
            message = "the sender restarted with sound, which is left out as the outputs began without it"
            warnings.warn(message, MdcWarning, stacklevel=2)
            return
        from mdcvideo.sound.receiving import RunSound

        track, fps = self.track if self._to_file else None, header.output_format.fps
        self._run = RunSound(self._channels, fps, start >> header.time_shift, self._latency, track)

    def advance(self, number: int | None) -> None:
        """Go on by a frame, which has this number in the output; None if it is left out."""
        packets = self._buffer.take()
        if self._run:
            self._run.advance(packets, None if number is None else sample_at(number, self._fps))

    def take_fresh(self) -> tuple[float, Samples] | None:
        return self._run.take_fresh() if self._run else None

    def end_run(self) -> None:
        if self._run:
            self._run.finish(self._buffer.take())
            self.concealed_seconds += self._run.concealed_seconds
        self._run = None
