"""Opus, a frame of 20 ms at a time, by the libopus in PyAV. Importing PyAV is slow, so import this late."""

from __future__ import annotations

import contextlib
from typing import Any

import av
import numpy as np

from mdcvideo.media.soundtrack import SAMPLE_RATE, Samples, silence
from mdcvideo.stream.sound import FRAME_SAMPLES, FRAME_SECONDS

_HELD_FRAMES, _FADED_FRAMES = 3, 5
"""A loss is concealed at full level for this many frames, and then fades to silence over this many."""
_FRAME_COUNT_BITS = 3
_LAYOUTS = {1: "mono", 2: "stereo"}


def _context(mode: Any, channels: int) -> Any:
    context: Any = av.CodecContext.create("libopus", mode)
    context.sample_rate, context.layout, context.format = SAMPLE_RATE, _LAYOUTS[channels], "s16"
    return context


class OpusEncoder:
    """Every frame has the same size, so the rate is known beforehand and no lengths need be stored."""

    def __init__(self, channels: int, frame_bytes: int) -> None:
        self._context, self._layout = _context("w", channels), _LAYOUTS[channels]
        self._context.bit_rate = round(8 * frame_bytes / FRAME_SECONDS)
        self._context.options = {"vbr": "off", "frame_duration": "20"}
        self._time = 0

    def encode(self, samples: Samples) -> bytes:
        frame = av.AudioFrame.from_ndarray(samples.reshape(1, -1), format="s16", layout=self._layout)
        frame.sample_rate, frame.pts = SAMPLE_RATE, self._time
        self._time += FRAME_SAMPLES
        (packet,) = self._context.encode(frame)
        return bytes(packet)


class OpusDecoder:
    def __init__(self, channels: int) -> None:
        self._context, self._channels = _context("r", channels), channels
        self._empty_frame = b""
        """The last frame's first byte alone, which asks libopus to conceal one like it (RFC 6716, 3.2.1)."""
        self._lost = 0

    def decode(self, frame: bytes | None) -> Samples:
        """Always 20 ms. A frame that is missing or invalid is concealed."""
        if frame and (samples := self._decode(frame)) is not None:
            self._empty_frame, self._lost = bytes([frame[0] & ~_FRAME_COUNT_BITS]), 0
            return samples
        self._lost += 1
        # Left to itself, libopus would go on with a hiss for as long as the loss lasts.
        left = _HELD_FRAMES + _FADED_FRAMES - self._lost
        if left < 0 or not self._empty_frame or (samples := self._decode(self._empty_frame)) is None:
            return silence(FRAME_SAMPLES, self._channels)
        gains = np.linspace(left + 1, left, FRAME_SAMPLES) / _FADED_FRAMES
        return np.asarray(samples * gains.clip(max=1)[:, None], np.int16)

    def _decode(self, frame: bytes) -> Samples | None:
        with contextlib.suppress(av.FFmpegError):
            decoded = self._context.decode(av.Packet(frame))
            if [each.samples for each in decoded] == [FRAME_SAMPLES]:
                samples: Samples = decoded[0].to_ndarray().reshape(FRAME_SAMPLES, self._channels)
                return samples
        return None
