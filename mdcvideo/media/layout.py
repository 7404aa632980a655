"""Pixel formats: how the samples of an uncompressed frame are laid out (planar, semi-planar or packed)."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mdcvideo.errors import SettingsError
from mdcvideo.media.format import Frame, VideoFormat
from mdcvideo.spelling import nearest


class PixelLayout(NamedTuple):
    chroma: str = "420"
    depth: int = 8
    order: str = "y.u.v"
    """The components as stored. A dot separates planes; those within a plane are interleaved."""
    shift: int = 0
    """Unused bits below each sample."""
    big_endian: bool = False
    range: str = "unknown"


_PACKED_ORDERS = ("yuyv", "uyvy", "yvyu")
NAMED_LAYOUTS = {
    "i420": PixelLayout(),
    "iyuv": PixelLayout(),
    "i422": PixelLayout("422"),
    "i444": PixelLayout("444"),
    "yv12": PixelLayout(order="y.v.u"),
    "yv16": PixelLayout("422", order="y.v.u"),
    "yv24": PixelLayout("444", order="y.v.u"),
    "nv12": PixelLayout(order="y.uv"),
    "nv21": PixelLayout(order="y.vu"),
    "nv16": PixelLayout("422", order="y.uv"),
    "nv24": PixelLayout("444", order="y.uv"),
    "p010": PixelLayout(depth=10, order="y.uv", shift=6),
    "p010le": PixelLayout(depth=10, order="y.uv", shift=6),
    "yuy2": PixelLayout("422", order="yuyv"),
    **{order + end: PixelLayout("422", order=order) for order in _PACKED_ORDERS for end in ("", "422")},
    "y800": PixelLayout("mono"),
}
_PLANAR = re.compile(r"(?:(?:yuv(j)?)?(420|422|444|400)p?|gr[ae]y|mono)(8|9|10|12|14|16)?(le|be)?")
_EXAMPLES = ("yuv420p", "yuv422p", "yuv444p", "gray", "yuv420p10le", "yv12", "nv12", "nv21", "yuyv", "uyvy")


def find_layout(name: str) -> PixelLayout | None:
    """The layout that FFmpeg or a FourCC calls `name`; None if it is unknown or unsupported."""
    name = name.strip().lower()
    if match := _PLANAR.fullmatch(name):
        full, chroma, depth, endian = match.groups()
        chroma = "mono" if chroma in (None, "400") else chroma
        span = "full" if full else "unknown"
        return PixelLayout(chroma, int(depth or 8), big_endian=endian == "be", range=span)
    return NAMED_LAYOUTS.get(name)


def parse_layout(name: str) -> PixelLayout:
    layout = find_layout(name)
    if layout is None:
        guess = nearest(name, [*_EXAMPLES, *NAMED_LAYOUTS])
        advice = f"did you mean {guess}?" if guess else f"use one such as {', '.join(_EXAMPLES)}"
        raise SettingsError(f"pixel format {name!r} is unknown; {advice}")
    return layout


def planar_name(chroma: str, depth: int) -> str:
    """FFmpeg's name for planar, little-endian samples."""
    return ("gray" if chroma == "mono" else f"yuv{chroma}p") + (f"{depth}le" if depth > 8 else "")


def rawvideo_arguments(format: VideoFormat) -> list[str]:
    """FFmpeg's input options for planar, little-endian frames of a format."""
    return [
        *("-f", "rawvideo", "-pixel_format", planar_name(format.chroma, format.depth)),
        *("-video_size", f"{format.width}x{format.height}", "-framerate", str(format.fps)),
    ]


def stored_bytes(format: VideoFormat, layout: PixelLayout) -> int:
    """The size of one frame. Packed rows hold whole pairs of pixels, even at an odd width."""
    if "." in layout.order:
        return format.frame_bytes
    return format.height * format.shapes[1][1] * 4


def unpack(stored: NDArray[np.uint8], format: VideoFormat, layout: PixelLayout) -> Frame:
    """Contiguous planes from one frame's bytes; planar ones are views of `stored`."""
    samples: NDArray[Any] = stored
    if format.depth > 8:
        samples = stored.view(">u2" if layout.big_endian else "<u2").astype(np.uint16, copy=False)
    if layout.shift:
        samples >>= layout.shift
    luma_size = format.height * format.width
    if format.chroma == "mono":
        return (samples.reshape(format.shapes[0]),)
    if "." not in layout.order:
        rows = samples.reshape(format.height, -1)
        y, u, v = (layout.order.index(component) for component in "yuv")
        return rows[:, y::2][:, : format.width].copy(), rows[:, u::4].copy(), rows[:, v::4].copy()
    luma = samples[:luma_size].reshape(format.shapes[0])
    if layout.order.count(".") == 2:
        first, second = samples[luma_size:].reshape(2, *format.shapes[1])
    else:
        first, second = (samples[luma_size + start :: 2].reshape(format.shapes[1]).copy() for start in (0, 1))
    return (luma, first, second) if layout.order[2] == "u" else (luma, second, first)
