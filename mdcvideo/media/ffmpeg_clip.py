"""Clips that FFmpeg decodes: rotated upright, at a constant frame rate, with sample values unchanged."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mdcvideo.errors import MediaError
from mdcvideo.media.ffmpeg import Ffmpeg
from mdcvideo.media.ffmpeg_input import FfmpegInput
from mdcvideo.media.format import Frame
from mdcvideo.media.layout import PixelLayout, unpack
from mdcvideo.media.probe import PROBE_ARGUMENTS, Probe, read_probe
from mdcvideo.media.request import ReadRequest, RequestedClip
from mdcvideo.media.source import ByteSource


class NotVideoError(MediaError):
    """FFmpeg finds no picture in the input."""


class FfmpegClip(RequestedClip):
    def __init__(self, input: FfmpegInput, request: ReadRequest) -> None:
        super().__init__(input.name, request)
        self._input = input
        self._children: set[Ffmpeg] = set()
        self.rereadable = not input.is_pipe
        try:
            probe = self._probe()
        except BaseException:
            input.close()
            raise
        self._filters = probe.filters
        self.format = replace(probe.format, fps=self.frame_rate(probe.stated_fps))
        for note in (*input.notes, *probe.notes):
            self.warn(note)
        self.warn_of_unused_flags()

    def __iter__(self) -> Iterator[Frame]:
        return self.select(self._decode())

    def close(self) -> None:
        while self._children:
            self._children.pop().close()
        self._input.close()

    def _probe(self) -> Probe:
        with self._input.start(PROBE_ARGUMENTS) as child, child.watched(not self._input.is_pipe):
            failure = child.finish()
        if any("not on whitelist" in error for error in child.errors):
            raise MediaError(f"{self.name} is a playlist that points beyond local files; it is not followed")
        try:
            probe = read_probe(child.log, self.request.layout)
        except MediaError as error:
            raise MediaError(f"{self.name}: {error}") from None
        # FFmpeg can misdetect any data, raw YUV included, as some format and decode a broken picture.
        misdetected = child.errors and any("misdetection possible" in line for line in child.log)
        if probe and not misdetected:
            return probe
        if any("matches no streams" in error for error in child.errors):
            raise NotVideoError(f"{self.name} has no video track")
        raise NotVideoError(f"cannot read {self.name} as video: {failure or 'it holds no picture'}")

    def _decode(self) -> Iterator[Frame]:
        output = ["-map", "0:V:0", "-vf", self._filters, "-fps_mode", "passthrough", "-f", "rawvideo", "-"]
        layout = PixelLayout(self.format.chroma, self.format.depth)
        # A pipe may be slow for reasons of its own, so only a file is held to the time limit.
        watch = not self._input.is_pipe
        with self._input.start(output) as child:
            self._children.add(child)
            frames = ByteSource(self.name, child.stdout)
            while True:
                stored = np.empty(self.format.frame_bytes, np.uint8)
                with child.watched(watch):
                    filled = frames.read_into(stored.data)
                if filled < len(stored):
                    break
                self._warn_of_damage(child)
                yield unpack(stored, self.format, layout)
            with child.watched():
                failure = child.finish() or self._input.failure
            self._children.discard(child)
        if failure or filled:
            cause = failure or "FFmpeg stopped in mid-frame"
            raise MediaError(f"cannot read {self.name} to its end: {cause}")
        self._warn_of_damage(child)

    def _warn_of_damage(self, child: Ffmpeg) -> None:
        if child.errors:
            self.warn("it is damaged or cut short; reading what FFmpeg can recover")
        if child.picture_changed:
            self.warn("the picture's size or format changes midway; later frames are converted to the first")
