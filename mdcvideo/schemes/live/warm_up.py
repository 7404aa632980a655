"""Loads or compiles the kernels on a tiny picture, so that no stall falls on a live one."""

from __future__ import annotations

import functools

import numpy as np

from mdcvideo.media.format import VideoFormat
from mdcvideo.media.picture import Geometry, to_frame
from mdcvideo.motion.coding import encode_field
from mdcvideo.motion.field import BOTH, MotionModel, still_field
from mdcvideo.rate.layers import Protector
from mdcvideo.schemes.live.decoder import FrameDecoder
from mdcvideo.schemes.live.rate_control import Budget, StepControl
from mdcvideo.schemes.live.scheme import expected_paths
from mdcvideo.schemes.live.syntax import FrameHeader, FrameParts
from mdcvideo.stream import reed_solomon

_SIDE = 32


@functools.cache
def warm_up_decoder(chroma: str = "420", depth: int = 8) -> None:
    decoder = FrameDecoder(Geometry.of(VideoFormat(_SIDE, _SIDE, chroma=chroma, depth=depth)))
    motion = encode_field(still_field((_SIDE, _SIDE), BOTH, MotionModel(ratio=1)))
    references = decoder.decode(decoder.initial, bytes(FrameParts(FrameHeader(), motion, bytes(8))))
    to_frame(references.previous.picture, depth)
    reed_solomon.recover(np.zeros((1, 1), np.uint8), [1])


@functools.cache
def warm_up_encoder(preset: str = "medium", chroma: str = "420", depth: int = 8) -> None:
    from mdcvideo.schemes.live.encoder import FrameEncoder

    warm_up_decoder(chroma, depth)
    video = VideoFormat(_SIDE, _SIDE, chroma=chroma, depth=depth)
    encoder, references = FrameEncoder(video, preset, StepControl()), None
    protector = Protector(expected_paths([1.0], 0.1), mtu=1200, framing=0)
    # Each frame is unlike the one before, so that the search also chooses intra blocks.
    for level in (0, video.peak, video.peak // 2):
        frame = tuple(np.full(shape, level, video.dtype) for shape in video.shapes)
        references = encoder.encode(
            frame, references, Budget(500, 0, 1000), protector, refresh=False
        ).references
