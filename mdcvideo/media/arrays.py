"""Clips of NumPy frames."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mdcvideo.errors import MediaError, SettingsError
from mdcvideo.media.clip import Clip
from mdcvideo.media.colour import BT601, from_rgb
from mdcvideo.media.format import CHROMAS, MAX_FRAMES, UNSPECIFIED, Frame, VideoFormat

ArrayFrame = Sequence[NDArray[Any]] | NDArray[Any]
"""A tuple of planes, a grey array of rows x columns, or an array of rows x columns x RGB."""


class ArrayClip(Clip):
    """Frames in memory, or from a generator.

    Without a `format`, the frames must be uint8; they run at 30 frames/s, and RGB becomes 4:4:4.
    RGB is converted with the format's matrix and range, or else BT.601 limited, which `format` then records.
    """

    name = "the frames"

    def __init__(self, frames: Iterable[ArrayFrame], format: VideoFormat | None = None) -> None:
        self._stored: Sequence[ArrayFrame] | NDArray[Any] | None = None
        self._pending: Iterator[ArrayFrame] | None = None
        if isinstance(frames, str | bytes) or not isinstance(frames, Iterable):
            raise MediaError(f"frames must be a sequence or iterable of arrays, not {type(frames).__name__}")
        if not isinstance(format, VideoFormat | None):
            raise SettingsError(f"format must be a VideoFormat, not {type(format).__name__}")
        if isinstance(frames, np.ndarray):
            _check_stack(frames, format)
        rest = iter(frames)
        first = next(rest, None)
        if first is None:
            raise MediaError("there are no frames")
        if isinstance(frames, Sequence | np.ndarray):
            if len(frames) > MAX_FRAMES:
                raise MediaError(f"{len(frames)} frames are over the limit of {MAX_FRAMES}")
            self._stored, self.frame_count = frames, len(frames)
            self.seekable = self.rereadable = True
        else:
            self._pending = chain([first], rest)
        self.format = format or _infer_format(first)
        if _is_rgb(first):
            self.format = _with_rgb_conversion(self.format)
        converted_frame(first, self.format, 0)

    def __iter__(self) -> Iterator[Frame]:
        if self._stored is not None:
            return map(self.frame_at, range(len(self._stored)))
        if self._pending is None:
            raise MediaError("frames from an iterator can be read only once; pass a list")
        pending, self._pending = self._pending, None
        return (converted_frame(frame, self.format, number) for number, frame in enumerate(pending))

    def frame_at(self, index: int) -> Frame:
        if self._stored is None:
            return super().frame_at(index)
        return converted_frame(self._stored[index], self.format, index)


def converted_frame(frame: ArrayFrame, format: VideoFormat, number: int) -> Frame:
    """Frame `number` as planes of the format, after checking that it fits."""
    if isinstance(frame, np.ndarray) and _is_rgb(frame):
        return _from_checked_rgb(frame, format, number)
    planes = checked_frame(_planes(frame, number), format, number)
    # A copy, as the caller may refill its arrays while the encoder still needs them.
    return tuple(np.array(plane, format.dtype, order="C") for plane in planes)


def as_samples(given: Any) -> NDArray[Any]:
    """An array, from anything like one. Nested lists of whole numbers up to 255 become uint8."""
    try:
        samples = np.asarray(given)
    except ValueError:
        raise MediaError("the rows of the picture differ in length") from None
    are_bytes = samples.dtype.kind == "i" and samples.size and samples.min() >= 0 and samples.max() <= 255
    return samples.astype(np.uint8) if isinstance(given, list | tuple) and are_bytes else samples


def checked_frame(frame: Frame, format: VideoFormat, number: int) -> Frame:
    """Return the frame, after checking that its planes have the format's shapes and sample range."""
    shapes = tuple(plane.shape for plane in frame)
    if shapes != format.shapes:
        raise MediaError(
            f"frame {number} has planes of {shapes}, but {format.width}x{format.height} {format.chroma} "
            f"needs {format.shapes} (rows, columns)"
        )
    for plane in frame:
        if plane.dtype.kind not in "ui":
            remedy = f"round it to {format.dtype}, 0 to {format.peak}"
            raise MediaError(f"frame {number} is {plane.dtype}; {remedy}")
        if plane.dtype == np.uint8 and format.depth > 8:
            raise MediaError(f"frame {number} is uint8, but {format.depth}-bit video needs uint16")
        if plane.dtype != np.uint8 and (plane.max() > format.peak or plane.min() < 0):
            raise MediaError(
                f"frame {number} has samples from {plane.min()} to {plane.max()}, outside the "
                f"{format.depth}-bit range of 0 to {format.peak}"
            )
    return frame


def _check_stack(frames: NDArray[Any], format: VideoFormat | None) -> None:
    one_rgb_picture = frames.ndim == 3 and frames.shape[2] == 3 and format is None
    if frames.ndim not in (3, 4) or one_rgb_picture:
        raise MediaError(
            f"an array of shape {frames.shape} is not frames x rows x columns (x RGB); "
            "put a single picture in a list"
        )


def _is_rgb(frame: ArrayFrame) -> bool:
    return isinstance(frame, np.ndarray) and frame.ndim == 3 and frame.shape[2] == 3


def _planes(frame: ArrayFrame, number: int) -> Frame:
    if isinstance(frame, np.ndarray):
        planes = (frame[..., 0] if frame.shape[2:] == (1,) else frame,)
    else:
        planes = tuple(frame) if isinstance(frame, tuple | list) else ()
    if len(planes) in (1, 3) and all(isinstance(plane, np.ndarray) and plane.ndim == 2 for plane in planes):
        return planes
    found = f"an array of shape {frame.shape}" if isinstance(frame, np.ndarray) else type(frame).__name__
    raise MediaError(
        f"frame {number} ({found}) is not a tuple of Y, U and V arrays, a 2-D grey array, "
        "or an array of rows x columns x RGB"
    )


def _infer_format(frame: ArrayFrame) -> VideoFormat:
    planes = (frame[..., 0],) * 3 if isinstance(frame, np.ndarray) and _is_rgb(frame) else _planes(frame, 0)
    if planes[0].dtype.kind in "ui" and planes[0].dtype != np.uint8:
        raise MediaError(f"the depth of {planes[0].dtype} frames is not known; pass a VideoFormat with it")
    height, width = planes[0].shape
    shapes = tuple(plane.shape for plane in planes)
    for chroma in ("444", *CHROMAS):
        if (format := VideoFormat(width, height, chroma=chroma)).shapes == shapes:
            return format
    raise MediaError(f"planes of {shapes} are not 4:2:0, 4:2:2 or 4:4:4; chroma sizes round up")


def _with_rgb_conversion(format: VideoFormat) -> VideoFormat:
    default_range = "full" if format.chroma == "mono" else "limited"
    return replace(
        format,
        matrix=BT601 if format.matrix == UNSPECIFIED else format.matrix,
        range=default_range if format.range == "unknown" else format.range,
    )


def _from_checked_rgb(rgb: NDArray[Any], format: VideoFormat, number: int) -> Frame:
    if rgb.dtype not in (np.uint8, np.uint16):
        raise MediaError(f"frame {number} is {rgb.dtype}; RGB must be uint8, or uint16 with white at 65535")
    if rgb.shape[:2] != (format.height, format.width):
        size = f"{rgb.shape[1]}x{rgb.shape[0]}"
        raise MediaError(f"frame {number} is {size}, but the video is {format.width}x{format.height}")
    return from_rgb(rgb, format)
