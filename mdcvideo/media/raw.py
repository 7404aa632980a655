"""The format of raw YUV, which has no header: from the flags, else from the file's name."""

from __future__ import annotations

from typing import TypeVar

from mdcvideo.errors import MediaError
from mdcvideo.media import raw_names
from mdcvideo.media.format import MAX_SIDE, VideoFormat
from mdcvideo.media.layout import NAMED_LAYOUTS, PixelLayout, planar_name, stored_bytes
from mdcvideo.media.raw_names import Size
from mdcvideo.media.raw_samples import RawSamples
from mdcvideo.media.request import DEFAULT_FPS, ReadRequest
from mdcvideo.media.source import ByteSource
from mdcvideo.spelling import NAMED_SIZES

_UNNAMED_SIZES = ((416, 240), (640, 360), (720, 480), (720, 486), (720, 576), (832, 480), (1024, 768))
_COMMON_SIZES = (*NAMED_SIZES.values(), *_UNNAMED_SIZES)
_SHORTEST_FIRST = ("mono", "420", "422", "444")

_Hint = TypeVar("_Hint")


def describe(name: str, request: ReadRequest, length: int | None) -> tuple[VideoFormat, PixelLayout, str]:
    """The format and layout of a raw input of `length` bytes, and a warning that says what was assumed."""
    other = request.like.format if request.like else VideoFormat(1, 1, DEFAULT_FPS)
    usual = PixelLayout(other.chroma, other.depth)
    fps = request.fps or _only(raw_names.rates(name), name, "--fps")
    layout = request.layout or _named_layout(name, usual, ambiguous=request.like is None)
    chosen = layout or usual
    size = request.size or _named_size(name, request, chosen, length)
    if size is None and request.like is None:
        advice = size_advice(length, chosen) if length else ""
        raise MediaError(f"{name} is raw video of unknown size; give --size WxH{advice}")
    width, height = size or (other.width, other.height)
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


def check_samples(source: ByteSource, request: ReadRequest, format: VideoFormat, layout: PixelLayout) -> None:
    """Refuse a size or pixel format that no flag gave, if the bytes speak against it."""
    samples = RawSamples(source, stored_bytes(format, layout))
    if not request.layout and (likelier := _likelier_layout(source.name, samples, format, layout)):
        raise MediaError(
            f"{source.name} would be read as {_layout_name(layout)}, but its samples look like "
            f"{likelier.depth}-bit {_layout_name(likelier)}; give --pix-fmt, or put the right one in its name"
        )
    if not request.size and source.path and (size := _likelier_size(source, samples, format, layout)):
        raise MediaError(
            f"{source.name} would be read as {format.width}x{format.height}, but it looks like "
            f"{size[0]}x{size[1]}, which its name can also mean; give --size"
        )


def size_advice(length: int, layout: PixelLayout) -> str:
    """A suffix for a message, listing the common sizes that divide `length` bytes into whole frames."""
    fitting = [f"{size[0]}x{size[1]}" for size in _COMMON_SIZES if length % _frame_bytes(size, layout) == 0]
    return f" (sizes that would fit: {', '.join(fitting)})" if fitting else " (no common size would fit)"


def _only(hints: set[_Hint], name: str, flag: str) -> _Hint | None:
    """The single value that the file's name suggests for a flag, or None. Several are an error."""
    if len(hints) > 1:
        raise MediaError(f"the name {name} suggests more than one {flag}; give the flag")
    return next(iter(hints), None)


def _frame_bytes(size: Size, layout: PixelLayout) -> int:
    return stored_bytes(VideoFormat(*size, chroma=layout.chroma, depth=layout.depth), layout)


def _named_size(name: str, request: ReadRequest, layout: PixelLayout, length: int | None) -> Size | None:
    """Of several sizes in a name, that of the other clip, or else the only one that gives whole frames."""
    sizes = raw_names.sizes(name)
    if len(sizes) > 1:
        if request.like and (size := (request.like.format.width, request.like.format.height)) in sizes:
            return size
        possible = {size for size in sizes if max(size) <= MAX_SIDE}
        sizes = {size for size in possible if length and length % _frame_bytes(size, layout) == 0} or sizes
    return _only(sizes, name, "--size")


def _named_layout(name: str, usual: PixelLayout, *, ambiguous: bool) -> PixelLayout | None:
    """The layout that a name states, with the sampling or depth of `usual` where it states only one."""
    layouts, depths, unsupported = raw_names.pixel_tags(name, ambiguous=ambiguous)
    layout = _only(layouts, name, "--pix-fmt")
    depths |= {layout.depth} - {8} if layout else set()
    depth = _only(depths, name, "--pix-fmt")
    if layout and layout.order != "y.u.v" and depth not in (None, layout.depth):
        unsupported.append(f"{depth}-bit {_layout_name(layout)}")
    if unsupported:
        raise MediaError(
            f"the name {name} says {unsupported[0]}, a pixel format that mdc does not read raw; "
            "convert it to Y4M, or give --pix-fmt if the name means something else"
        )
    return (layout or usual)._replace(depth=depth) if depth else layout


def _likelier_layout(
    name: str, samples: RawSamples, format: VideoFormat, layout: PixelLayout
) -> PixelLayout | None:
    if "." not in layout.order:
        return None
    if layout.depth == 8 and (depth := samples.depth()):
        return PixelLayout(layout.chroma, depth)
    size = format.width, format.height
    period = _frame_bytes(size, layout)
    for rival in (PixelLayout(chroma, layout.depth) for chroma in _SHORTEST_FIRST):
        if samples.favours(_frame_bytes(size, rival), period):
            return rival
    # Two frames of 4:2:0 are as long as one of 4:4:4, so they repeat at its period too.
    plain = _named_layout(name, PixelLayout(), ambiguous=False) or PixelLayout()
    shorter = _frame_bytes(size, plain)
    return plain if shorter < period and period % shorter == 0 and samples.repeats(shorter) else None


def _likelier_size(
    source: ByteSource, samples: RawSamples, format: VideoFormat, layout: PixelLayout
) -> Size | None:
    period = stored_bytes(format, layout)
    for size in raw_names.other_sizes(source.name):
        if max(size) > MAX_SIDE:
            continue
        rival = _frame_bytes(size, layout)
        if samples.favours(rival, period) or (source.size % period and source.size % rival == 0):
            return size
    # Rows x columns, as NumPy gives a shape.
    width, height, sample = format.width, format.height, format.dtype.itemsize
    if width < height and "." in layout.order and samples.favours(height * sample, width * sample):
        return height, width
    return None


def _layout_name(layout: PixelLayout) -> str:
    if layout.order == "y.u.v":
        name = planar_name(layout.chroma, layout.depth)
        return name.replace("le", "be") if layout.big_endian else name
    return next(name for name, known in NAMED_LAYOUTS.items() if known == layout)
