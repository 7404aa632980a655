"""How FFmpeg's pictures become frames of one planar format, with no transparency."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mdcvideo.media import colour
from mdcvideo.media.ffmpeg import has_filter
from mdcvideo.media.format import Frame, VideoFormat
from mdcvideo.media.layout import PixelLayout, find_layout, planar_name, unpack

_MAX_RGB_DEPTH = 12
_RGB = re.compile(r"rgb|bgr|gbr|pal8|bayer|xyz")
_ALPHA = re.compile(r"yuva|ya\d|yaf|rgba|bgra|argb|abgr|gbrap|pal8|ayuv|vuya|uyva")
_SCALER_MATRICES = {1: "bt709", 4: "fcc", 5: "bt601", colour.BT601: "bt601", 7: "smpte240m", 9: "bt2020"}
_MATRIX_NAMES = {"bt709": "BT.709", "fcc": "FCC", "bt601": "BT.601", "smpte240m": "240M", "bt2020": "BT.2020"}
_SCALER_FLAGS = "flags=bicubic+accurate_rnd+bitexact"


def planar_layout(pixels: str) -> PixelLayout:
    """The planar layout that holds all the samples of one of FFmpeg's pixel formats."""
    if layout := find_layout(pixels.replace("yuva", "yuv")):
        return layout
    stated = re.search(r"\dp(9|1[0246])", pixels)
    depth = int(stated[1]) if stated else 16 if pixels.endswith(("le", "be")) else 8
    if pixels.startswith(("gray", "ya", "mono")):
        return PixelLayout("mono", depth)
    if _RGB.search(pixels):
        return PixelLayout("444", 8 if re.search(r"565|555|444", pixels) else min(depth, _MAX_RGB_DEPTH))
    return PixelLayout("420" if "410" in pixels else "422" if "411" in pixels else "444", depth)


@dataclass(frozen=True)
class Conversion:
    pixels: str
    """FFmpeg's name for the pixel format of the source's first picture."""
    format: VideoFormat
    """Of the frames that it gives."""
    codec: str
    premultiplied: bool

    @property
    def is_rgb(self) -> bool:
        return bool(_RGB.search(self.pixels))

    @property
    def has_alpha(self) -> bool:
        return bool(_ALPHA.match(self.pixels))

    def to_yuv(self, layout: PixelLayout | None = None, like: VideoFormat | None = None) -> Conversion:
        """Choose what RGB becomes: `layout`, in the matrix and range of `like` or else BT.601 limited."""
        if not self.is_rgb:
            return self
        chroma, depth = layout[:2] if layout else (self.format.chroma, self.format.depth)
        matrix = like.matrix if like and like.matrix in _SCALER_MATRICES else colour.BT601
        span = "full" if chroma == "mono" or (like and like.range == "full") else "limited"
        format = replace(self.format, chroma=chroma, depth=depth, range=span, matrix=matrix, siting="jpeg")
        return replace(self, format=format)

    @property
    def note(self) -> str | None:
        """What to tell the user, unless the samples are unchanged."""
        format = self.format
        target = planar_name(format.chroma, format.depth)
        if self.is_rgb:
            matrix = _MATRIX_NAMES[_SCALER_MATRICES[format.matrix]]
            return f"RGB is converted to {target} ({matrix}, {format.range} range)"
        is_planar = find_layout(self.pixels.replace("yuva", "yuv")) is not None
        return None if is_planar else f"{self.pixels} is converted to {target}"

    @property
    def _delivered(self) -> VideoFormat:
        """The planes that FFmpeg writes before any alpha plane. It has alpha for only some formats."""
        format = self.format
        if not self.has_alpha:
            return format
        chroma = "444" if format.chroma == "mono" else format.chroma
        exists = format.depth in (8, 10) or (format.depth == 12 and chroma != "420")
        return replace(format, chroma=chroma, depth=format.depth if exists else 16)

    @property
    def filters(self) -> str:
        """The filter chain. It names all of the first picture's format, so that later ones are converted."""
        format, delivered = self.format, self._delivered
        target = planar_name(delivered.chroma, delivered.depth)
        scale = [f"scale={format.width}:{format.height}", _SCALER_FLAGS]
        if format.chroma == "mono" and not self.is_rgb:
            scale.append("in_range=full:out_range=full")
        else:
            scale.append(f"out_range={'full' if format.range == 'full' else 'limited'}")
        if format.matrix in _SCALER_MATRICES and (self.is_rgb or format.chroma != "mono"):
            scale.append(f"out_color_matrix={_SCALER_MATRICES[format.matrix]}")
        if self.has_alpha:
            target = target.replace("yuv", "yuva") + ":alpha_modes=straight" * self.premultiplied
        chain = f"{':'.join(scale)},format={target}"
        # The H.264 decoder stays with a "J" format after a change to limited range. Only zscale sees past it.
        is_sticky = self.codec == "h264" and self.pixels.startswith("yuvj") and has_filter("zscale")
        return f"zscale=range=full,{chain}" if is_sticky else chain

    @property
    def frame_bytes(self) -> int:
        """How many bytes FFmpeg writes for each picture."""
        delivered = self._delivered
        return delivered.frame_bytes + self.has_alpha * replace(delivered, chroma="mono").frame_bytes

    def frame(self, stored: NDArray[np.uint8]) -> tuple[Frame, bool]:
        """The frame in FFmpeg's bytes, laid over white; and whether any of it was transparent."""
        format, delivered = self.format, self._delivered
        colours, rest = np.split(stored, [delivered.frame_bytes])
        planes = unpack(colours, delivered, PixelLayout(delivered.chroma, delivered.depth))
        if not self.has_alpha:
            return planes, False
        (alpha,) = unpack(rest, replace(delivered, chroma="mono"), PixelLayout("mono", delivered.depth))
        planes = planes[: len(format.shapes)]
        if shift := delivered.depth - format.depth:
            planes = tuple((plane >> shift).astype(format.dtype) for plane in planes)
        # Deepening 8-bit alpha may leave its low bits empty.
        if alpha.min() >= 255 << delivered.depth - 8:
            return planes, False
        return _over_white(planes, alpha / np.float32(delivered.peak), format), True


def _over_white(frame: Frame, opacity: NDArray[Any], format: VideoFormat) -> Frame:
    white = colour.from_rgb(np.full((1, 1, 3), 255, np.uint8), replace(format, width=1, height=1))
    planes = []
    for plane, level, subsampling in zip(frame, white, format.subsampling, strict=True):
        share = colour.subsampled(opacity, *subsampling)
        planes.append(np.rint(share * plane + (1 - share) * level).astype(format.dtype))
    return tuple(planes)
