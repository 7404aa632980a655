"""A multiple description video codec: any one description is watchable, and all together are best.

The names in `__all__` are the public API; the modules under this one, but for `plugins`, are internal.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from mdcvideo.errors import MdcError, MdcWarning, MediaError, OutputError, SettingsError, StreamError
from mdcvideo.version import __version__

if TYPE_CHECKING:
    from mdcvideo.api.comparison import Comparison, compare
    from mdcvideo.api.decoding import Decoded, decode
    from mdcvideo.api.encoding import encode
    from mdcvideo.api.extraction import extract
    from mdcvideo.api.frame_sender import FrameSender, open_sender
    from mdcvideo.api.images import DecodedImage, EncodedImage, decode_image, encode_image
    from mdcvideo.api.info import StreamInfo, info
    from mdcvideo.api.inspection import ByteCount, Inspection, inspect
    from mdcvideo.api.received import Received
    from mdcvideo.api.receiving import Receiver, receive
    from mdcvideo.api.results import Encoded
    from mdcvideo.api.sending import Sent, send
    from mdcvideo.api.subbands import MotionField, Subband
    from mdcvideo.api.transform import Decomposition, TemporalSubband, analyse, synthesise
    from mdcvideo.api.transmission import Transmitted, transmit
    from mdcvideo.lab.sweep.function import SweepError, SweepRows, sweep
    from mdcvideo.media.camera import Camera, open_camera
    from mdcvideo.media.clip import Clip
    from mdcvideo.media.format import Frame, VideoFormat
    from mdcvideo.media.reading import open_clip
    from mdcvideo.temporal.filters import TemporalFilter
    from mdcvideo.transport.status import LinkStatus, PathStatus

__all__ = [
    "ByteCount",
    "Camera",
    "Clip",
    "Comparison",
    "Decoded",
    "DecodedImage",
    "Decomposition",
    "Encoded",
    "EncodedImage",
    "Frame",
    "FrameSender",
    "Inspection",
    "LinkStatus",
    "MdcError",
    "MdcWarning",
    "MediaError",
    "MotionField",
    "OutputError",
    "PathStatus",
    "Received",
    "Receiver",
    "Sent",
    "SettingsError",
    "StreamError",
    "StreamInfo",
    "Subband",
    "SweepError",
    "SweepRows",
    "TemporalFilter",
    "TemporalSubband",
    "Transmitted",
    "VideoFormat",
    "__version__",
    "analyse",
    "compare",
    "decode",
    "decode_image",
    "encode",
    "encode_image",
    "extract",
    "info",
    "inspect",
    "open_camera",
    "open_clip",
    "open_sender",
    "receive",
    "send",
    "sweep",
    "synthesise",
    "transmit",
]

# Imported on first use, so that `mdc --help` need not load NumPy.
_MODULE_EXPORTS = {
    "api.decoding": ("Decoded", "decode"),
    "api.encoding": ("encode",),
    "api.extraction": ("extract",),
    "api.frame_sender": ("FrameSender", "open_sender"),
    "api.results": ("Encoded",),
    "api.images": ("DecodedImage", "EncodedImage", "decode_image", "encode_image"),
    "api.info": ("StreamInfo", "info"),
    "api.inspection": ("ByteCount", "Inspection", "inspect"),
    "api.subbands": ("MotionField", "Subband"),
    "api.received": ("Received",),
    "api.receiving": ("Receiver", "receive"),
    "api.sending": ("Sent", "send"),
    "api.transform": ("Decomposition", "TemporalSubband", "analyse", "synthesise"),
    "temporal.filters": ("TemporalFilter",),
    "api.transmission": ("Transmitted", "transmit"),
    "api.comparison": ("Comparison", "compare"),
    "lab.sweep.function": ("SweepError", "SweepRows", "sweep"),
    "media.camera": ("Camera", "open_camera"),
    "media.clip": ("Clip",),
    "media.format": ("Frame", "VideoFormat"),
    "media.reading": ("open_clip",),
    "transport.status": ("LinkStatus", "PathStatus"),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for module, names in _MODULE_EXPORTS.items():
            if name in names:
                return getattr(importlib.import_module(f"mdcvideo.{module}"), name)
        raise AttributeError(f"module 'mdcvideo' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
