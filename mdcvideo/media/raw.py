"""The format of raw YUV, which has no header: from the flags, else from the file's name."""

from __future__ import annotations

import re
from fractions import Fraction
from pathlib import PurePath
from typing import TypeVar

from mdcvideo.errors import MediaError
from mdcvideo.media.format import VideoFormat
from mdcvideo.media.layout import NAMED_LAYOUTS, PixelLayout, find_layout, planar_name, stored_bytes
from mdcvideo.media.request import DEFAULT_FPS, ReadRequest
from mdcvideo.spelling import NAMED_SIZES, parse_fps

_SUFFIXES = {"yuv", "raw", "cif", "qcif", "sif", "y", "gray", "grey", *NAMED_LAYOUTS}
_UNNAMED_SIZES = ((416, 240), (640, 360), (720, 480), (720, 576), (832, 480), (1024, 768))
_COMMON_SIZES = (*NAMED_SIZES.values(), *_UNNAMED_SIZES)
_COMMON_RATES = ("15", "20", "24", "25", "30", "50", "60", "100", "120")
_SIZE = r"(?<![0-9])([1-9][0-9]{0,8})[x\N{MULTIPLICATION SIGN}]([1-9][0-9]{0,8})(?![0-9])"
_NAMED_SIZE = rf"(?<![a-z0-9])({'|'.join(NAMED_SIZES)})(?![a-z])"
_RATE = r"([1-9][0-9]{0,3}(?:\.[0-9]{1,3})?)"

_Hint = TypeVar("_Hint")


def has_raw_suffix(name: str) -> bool:
    return PurePath(name).suffix.lower().lstrip(".") in _SUFFIXES


def names_a_size(name: str) -> bool:
    return bool(_sizes(PurePath(name).name.lower()))


def describe(name: str, request: ReadRequest, length: int | None) -> tuple[VideoFormat, PixelLayout, str]:
    """The format and layout of a raw input of `length` bytes, and a warning that says what was assumed."""
    text = PurePath(name).name.lower()
    size = request.size or _only(_sizes(text), name, "--size")
    fps = request.fps or _only(_rates(text), name, "--fps")
    layout = request.layout or _only(_layouts(text), name, "--pix-fmt")
    if size is None and request.like is None:
        advice = size_advice(length, layout or PixelLayout()) if length else ""
        raise MediaError(f"{name} is raw video of unknown size; give --size WxH{advice}")
    other = request.like.format if request.like else VideoFormat(1, 1, DEFAULT_FPS)
    width, height = size or (other.width, other.height)
    chosen = layout or PixelLayout(other.chroma, other.depth)
    try:
        format = VideoFormat(width, height, fps or other.fps, chosen.chroma, chosen.depth, range=chosen.range)
    except MediaError as error:
        raise MediaError(f"{name}: {error}") from None
    facts = (
        ("--size", request.size, size, f"{width}x{height}"),
        ("--fps", request.fps, fps, f"{float(format.fps):.5g} frames/s"),
        ("--pix-fmt", request.layout, layout, _layout_name(chosen)),
    )
    fallback = f"as in {request.like.name}" if request.like else "by default"
    origins: dict[str, list[str]] = {}
    for _, given, found, value in facts:
        if not given:
            origins.setdefault("from its name" if found else fallback, []).append(value)
    assumed = " and ".join(f"{', '.join(values)} {origin}" for origin, values in origins.items())
    flags = ", ".join(flag for flag, given, _, _ in facts if not given)
    return format, chosen, f"raw video, taken as {assumed} (override with {flags})" if flags else ""


def size_advice(length: int, layout: PixelLayout) -> str:
    """A suffix for a message, listing the common sizes that divide `length` bytes into whole frames."""
    formats = (VideoFormat(*size, chroma=layout.chroma, depth=layout.depth) for size in _COMMON_SIZES)
    fitting = [f"{each.width}x{each.height}" for each in formats if length % stored_bytes(each, layout) == 0]
    return f" (sizes that would fit: {', '.join(fitting)})" if fitting else " (no common size would fit)"


def _only(hints: set[_Hint], name: str, flag: str) -> _Hint | None:
    """The single value that the file's name suggests for a flag, or None. Several are an error."""
    if len(hints) > 1:
        raise MediaError(f"the name {name} suggests more than one {flag}; give the flag")
    return next(iter(hints), None)


def _sizes(text: str) -> set[tuple[int, int]]:
    spelled_out = {(int(width), int(height)) for width, height in re.findall(_SIZE, text)}
    return spelled_out or {NAMED_SIZES[word] for word in re.findall(_NAMED_SIZE, text)}


def _rates(text: str) -> set[Fraction]:
    """From `30fps`, `50Hz` or `1080p25`, else the test sequences' `1920x1080_50`."""
    rates = re.findall(rf"(?<![0-9]){_RATE}[ _-]?(?:fps|hz)(?![a-z])", text)
    rates = rates or re.findall(rf"(?:720|1080|2160)p{_RATE}(?![a-z0-9])", text)
    rates = rates or re.findall(rf"[0-9]x[0-9]+[_@p]({'|'.join(_COMMON_RATES)})(?![a-z0-9])", text)
    return {parse_fps(f"{rate[:2]}.{rate[2:]}" if rate in ("2997", "5994") else rate) for rate in rates}


def _layouts(text: str) -> set[PixelLayout]:
    words = re.findall(r"[a-z0-9]+", re.sub(_SIZE, " ", text))
    # The first word is the title, and 400 is far more often a bit rate or a frame count.
    words = [word for word in words[1:] if word != "400"] + [w for w in words[:1] if w in NAMED_LAYOUTS]
    named = {layout for word in words if (layout := find_layout(re.sub(r"^p(?=4)", "", word)))}
    depths = {int(depth) for depth in re.findall(r"(?<![0-9])(8|10|12|14|16)[ _-]?b(?:its?)?(?![a-z])", text)}
    if not depths:
        return named
    return {
        layout._replace(depth=depth) if layout.order == "y.u.v" else layout
        for layout in named or {PixelLayout()}
        for depth in depths
    }


def _layout_name(layout: PixelLayout) -> str:
    if layout.order == "y.u.v":
        name = planar_name(layout.chroma, layout.depth)
        return name.replace("le", "be") if layout.big_endian else name
    return next(name for name, known in NAMED_LAYOUTS.items() if known == layout)
