"""Clips that FFmpeg decodes: rotated upright, at a constant frame rate, with sample values unchanged."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.errors import MediaError, SettingsError
from mdcvideo.media.ffmpeg import Ffmpeg
from mdcvideo.media.ffmpeg_input import FfmpegInput
from mdcvideo.media.format import Frame, VideoFormat
from mdcvideo.media.probe import probe
from mdcvideo.media.request import ReadRequest, RequestedClip
from mdcvideo.media.soundtrack import Soundtrack, sample_at
from mdcvideo.media.source import ByteSource
from mdcvideo.media.timestamps import AS_DECODED, STAMPED_FRAMES, stamps
from mdcvideo.media.timing import Timed, at_constant_rate
from mdcvideo.media.tracks import SOUND_LEFT_OUT

if TYPE_CHECKING:
    from mdcvideo.media.ffmpeg_sound import InputSound

_Stored = tuple[Fraction, Fraction, Array]
"""A picture's start and duration in seconds, and its bytes."""


class FfmpegClip(RequestedClip):
    def __init__(self, input: FfmpegInput, request: ReadRequest) -> None:
        super().__init__(input.name, request)
        self._input = input
        self._children: set[Ffmpeg] = set()
        self._sound: InputSound | None = None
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

    def soundtrack(self, live: bool = False) -> Soundtrack | None:
        if not self._probe.sound:
            return None
        from mdcvideo.media.ffmpeg_sound import InputSound

        if (own := self._probe.fps) and own != self.format.fps:
            raise SettingsError(
                f"--fps would put the sound of {self.name} out of step; leave it or --audio out"
            )
        self._sound = InputSound(self._input, self._probe.sound, self.format.fps, self.request.skip, live)
        if self.rereadable:
            self._children.add(self._sound.start_apart(self._probe.track, self._probe.decoder, self.warn))
        return self._sound.track

    def __iter__(self) -> Iterator[Frame]:
        if self._probe.sound and not self._sound:
            self.warn(SOUND_LEFT_OUT)
        if note := self._conversion.note:
            self.warn(note)
        if self._probe.fps and self._probe.has_timestamps:
            placed = self._sound.follow if self._sound else lambda _: None
            frames = at_constant_rate(self._decode(), self._probe.fps, self.warn, placed)
        else:
            frames = (picture.frame for picture in self._decode())
        return self._to_end_of_sound(frames, sound) if (sound := self._piped_sound) else self.select(frames)

    @property
    def _piped_sound(self) -> InputSound | None:
        """The sound, if it comes with the pictures."""
        return None if self.rereadable else self._sound

    def _to_end_of_sound(self, frames: Iterator[Frame], sound: InputSound) -> Iterator[Frame]:
        """The last frame's sound comes after it, so `--frames` must read on, for up to a second."""
        yield from self.select(frames)
        end = sample_at(self.request.frames or 0, self.format.fps)
        for _ in islice(frames, math.ceil(self.format.fps)):
            if sound.track.reached >= end:
                break

    def close(self) -> None:
        while self._children:
            self._children.pop().close()
        self._input.close()

    def _decode(self) -> Iterator[Timed]:
        track, conversion = self._probe.track, self._conversion
        # A pipe may be slow for reasons of its own, so only a file is held to the time limit.
        watch, sound = not self._input.is_pipe, self._piped_sound
        output = track.filtered(conversion.filters)
        output += [*AS_DECODED, *sound.arguments] if sound else STAMPED_FRAMES
        whole = True
        with self._input.start(output, self._probe.decoder, last=True) as child:
            self._children.add(child)
            pictures = self._beside_sound(child, sound) if sound else self._stamped(child)
            while True:
                with child.watched(watch):
                    if not (picture := next(pictures, None)):
                        break
                start, duration, stored = picture
                if not (whole := len(stored) == conversion.frame_bytes):
                    break
                self._warn_of_damage(child)
                frame, was_transparent = conversion.frame(stored)
                if was_transparent:
                    self.warn("its alpha channel is left out, and what is transparent is laid over white")
                yield Timed(start, duration, frame)
            with child.watched():
                failure = child.finish() or self._input.failure
            self._children.discard(child)
        if failure or not whole:
            cause = failure or "FFmpeg stopped in mid-frame"
            raise MediaError(f"cannot read {self.name} to its end: {cause}")
        self._warn_of_damage(child)

    def _stamped(self, child: Ffmpeg) -> Iterator[_Stored]:
        source = ByteSource(self.name, child.stdout)
        for stamp in stamps(source):
            stored = np.empty(self._conversion.frame_bytes, np.uint8)
            count = source.read_into(stored.data)
            yield stamp.start * stamp.tick, stamp.duration * stamp.tick, stored[:count]

    def _beside_sound(self, child: Ffmpeg, sound: InputSound) -> Iterator[_Stored]:
        for piece in sound.pictures(child):
            yield piece.start, 1 / self.format.fps, np.array(piece.data, np.uint8)

    def _warn_of_damage(self, child: Ffmpeg) -> None:
        if child.errors:
            self.warn("it is damaged or cut short; reading what FFmpeg can recover")
        if child.picture_changed:
            self.warn("the picture's size or format changes midway; later frames are converted to the first")
