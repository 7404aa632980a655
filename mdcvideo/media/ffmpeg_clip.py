"""Clips that FFmpeg decodes: rotated upright, at a constant frame rate, with sample values unchanged."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mdcvideo.errors import MediaError
from mdcvideo.media.ffmpeg import Ffmpeg
from mdcvideo.media.ffmpeg_input import FfmpegInput
from mdcvideo.media.format import Frame, VideoFormat
from mdcvideo.media.probe import probe
from mdcvideo.media.request import ReadRequest, RequestedClip
from mdcvideo.media.source import ByteSource
from mdcvideo.media.timestamps import STAMPED_FRAMES, stamps
from mdcvideo.media.timing import Timed, at_constant_rate


class FfmpegClip(RequestedClip):
    def __init__(self, input: FfmpegInput, request: ReadRequest) -> None:
        super().__init__(input.name, request)
        self._input = input
        self._children: set[Ffmpeg] = set()
        self.rereadable = not input.is_pipe
        try:
            self._probe = probe(input, request.track)
        except BaseException:
            input.close()
            raise
        self._conversion = self._probe.conversion.to_yuv(request.layout)
        self.format = replace(self._conversion.format, fps=self.frame_rate(self._probe.fps))
        for note in (*input.notes, *self._probe.notes):
            self.warn(note)
        self.warn_of_unused_flags()

    def match_colour(self, other: VideoFormat) -> None:
        """If the source is RGB, convert it with the matrix and range of `other`. Call it before reading."""
        self._conversion = self._conversion.to_yuv(like=other)
        self.format = replace(self._conversion.format, fps=self.format.fps)

    def __iter__(self) -> Iterator[Frame]:
        if note := self._conversion.note:
            self.warn(note)
        if self._probe.fps and self._probe.has_timestamps:
            return self.select(at_constant_rate(self._decode(), self._probe.fps, self.warn))
        return self.select(picture.frame for picture in self._decode())

    def close(self) -> None:
        while self._children:
            self._children.pop().close()
        self._input.close()

    def _decode(self) -> Iterator[Timed]:
        track, conversion = self._probe.track, self._conversion
        # A pipe may be slow for reasons of its own, so only a file is held to the time limit.
        watch, whole = not self._input.is_pipe, True
        output = [*track.filtered(conversion.filters), *STAMPED_FRAMES]
        with self._input.start(output, self._probe.decoder, last=True) as child:
            self._children.add(child)
            source = ByteSource(self.name, child.stdout)
            lines = stamps(source)
            while True:
                stored = np.empty(conversion.frame_bytes, np.uint8)
                with child.watched(watch):
                    if not (stamp := next(lines, None)):
                        break
                    if not (whole := source.read_into(stored.data) == len(stored)):
                        break
                self._warn_of_damage(child)
                frame, was_transparent = conversion.frame(stored)
                if was_transparent:
                    self.warn("its alpha channel is left out, and what is transparent is laid over white")
                yield Timed(stamp.start * stamp.tick, stamp.duration * stamp.tick, frame)
            with child.watched():
                failure = child.finish() or self._input.failure
            self._children.discard(child)
        if failure or not whole:
            cause = failure or "FFmpeg stopped in mid-frame"
            raise MediaError(f"cannot read {self.name} to its end: {cause}")
        self._warn_of_damage(child)

    def _warn_of_damage(self, child: Ffmpeg) -> None:
        if child.errors:
            self.warn("it is damaged or cut short; reading what FFmpeg can recover")
        if child.picture_changed:
            self.warn("the picture's size or format changes midway; later frames are converted to the first")
