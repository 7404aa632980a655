"""Probes an input from FFmpeg's log: its format, and the filters that deliver its samples unchanged."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from fractions import Fraction

from mdcvideo.media import colour
from mdcvideo.media.format import UNSPECIFIED, VideoFormat
from mdcvideo.media.layout import PixelLayout, find_layout, planar_name
from mdcvideo.spelling import nearest_ntsc_rate, parse_fps

PROBE_ARGUMENTS = ("-map", "0:V:0", "-vf", "showinfo", "-frames:v", "1", "-f", "null", "-")

_MAX_RGB_DEPTH = 12
# Variable-rate video keeps its nominal frame rate if nominal / average lies in this range.
_MIN_FPS_RATIO, _MAX_FPS_RATIO = 0.95, 3
_TEXT_DEMUXERS = ("tty", "bin", "xbin", "adf", "idf")
_ELEMENTARY_STREAMS = ("h264", "hevc", "vvc", "m4v", "obu", "av1")
_RGB = re.compile(r"rgb|bgr|gbr|pal8|bayer|xyz")
_FIRST_FRAME = r"^n: *0 .* fmt:(\w+) .*sar:(\d+)/(\d+) s:(\d+)x(\d+) i:(\w)"


@dataclass(frozen=True)
class Probe:
    format: VideoFormat
    stated_fps: Fraction | None
    filters: str
    """The filter chain that delivers frames in `format`, at a constant rate."""
    notes: tuple[str, ...]
    """What is converted or left out."""


def read_probe(log: list[str], rgb_layout: PixelLayout | None) -> Probe | None:
    """Interpret the log of a run with `PROBE_ARGUMENTS`; None if it shows no picture.

    RGB becomes `rgb_layout`, or else 4:4:4.
    """
    text = "\n".join(log)
    demuxer = _find(r"^Input #0, (.+?), from ", text)
    frame = re.search(_FIRST_FRAME, text, re.MULTILINE)
    if not frame or demuxer in _TEXT_DEMUXERS:
        return None
    pixels, width, height = frame[1], int(frame[4]), int(frame[5])
    sitings = {location: siting for siting, location in colour.CHROMA_LOCATIONS.items()}
    aspect = int(frame[2]), int(frame[3])
    layout = _planar_layout(pixels)
    format = VideoFormat(
        width,
        height,
        chroma=layout.chroma,
        depth=layout.depth,
        siting=sitings.get(_find(r"^n: *0 .* cl:(\w+)", text), "jpeg"),
        aspect=Fraction(*aspect).as_integer_ratio() if all(aspect) else (0, 0),
        field_order={"T": "top", "B": "bottom"}.get(frame[6], "progressive"),
        range={"tv": "limited", "pc": "full"}.get(_find(r"^color_range:(\w+)", text), layout.range),
        matrix=colour.MATRICES.get(_find(r"^color_range.* color_space:(\S+)", text), UNSPECIFIED),
        primaries=colour.PRIMARIES.get(_find(r"^color_range.* color_primaries:(\S+)", text), UNSPECIFIED),
        transfer=colour.TRANSFERS.get(_find(r"^color_range.* color_trc:(\S+)", text), UNSPECIFIED),
    )
    format, filters, notes = _conversion(pixels, format, rgb_layout)
    streams = re.findall(r"^  Stream #0:\d+\S*: (\w+): (.*)", text.partition("\nStream mapping:")[0], re.M)
    videos = [details for kind, details in streams if kind == "Video" and "(attached pic)" not in details]
    if any(kind == "Audio" for kind, _ in streams):
        notes.append("audio is left out")
    if len(videos) > 1:
        notes.append(f"only the first of {len(videos)} video tracks is read")
    fps = _frame_rate(demuxer, text, videos[0] if videos else "")
    if fps and demuxer not in _ELEMENTARY_STREAMS:
        filters.insert(0, f"fps={fps}")
    return Probe(format, fps, ",".join(filters), tuple(notes))


def _find(pattern: str, text: str) -> str:
    match = re.search(pattern, text, re.MULTILINE)
    return match[1] if match else ""


def _frame_rate(demuxer: str, text: str, stream: str) -> Fraction | None:
    # For stills, and for an elementary stream without timing information, FFmpeg invents 25 frames/s.
    if demuxer == "image2" or demuxer.endswith("_pipe") or demuxer == "mjpeg" or " 1200k tbr" in stream:
        return None
    nominal = _find(r"^config in time_base: \S+ frame_rate: ([1-9]\d*/[1-9]\d*)", text)
    average = _find(r" ((?!0(?:\.0+)? )\d+(?:\.\d+)?) fps\b", stream)
    if demuxer not in _ELEMENTARY_STREAMS:
        if average and not _MIN_FPS_RATIO <= Fraction(nominal or 0) / Fraction(average) <= _MAX_FPS_RATIO:
            return parse_fps(average)
        # A clip too short to have an average may be given the rate of its fields.
        seconds = Fraction(_find(r"^n: *0 .* duration_time:([\d.]+) ", text) or 0)
        if not average and nominal and round(seconds * Fraction(nominal), 2) == 2:
            return Fraction(nominal) / 2
    if not nominal:
        return None
    # Matroska keeps a frame's length in nanoseconds, which turns 60000/1001 into 19001/317.
    return nearest_ntsc_rate(Fraction(nominal)) or Fraction(nominal)


def _planar_layout(pixels: str) -> PixelLayout:
    """The planar layout that holds all the samples of one of FFmpeg's pixel formats."""
    if layout := find_layout(pixels.replace("yuva", "yuv")):
        return layout
    depth = int(_find(r"\dp(9|1[0246])", pixels) or (16 if pixels.endswith(("le", "be")) else 8))
    if pixels.startswith(("gray", "ya", "mono")):
        return PixelLayout("mono", depth)
    if _RGB.search(pixels):
        return PixelLayout("444", 8 if re.search(r"565|555|444", pixels) else min(depth, _MAX_RGB_DEPTH))
    return PixelLayout("420" if "410" in pixels else "422" if "411" in pixels else "444", depth)


def _conversion(
    pixels: str, format: VideoFormat, rgb_layout: PixelLayout | None
) -> tuple[VideoFormat, list[str], list[str]]:
    """The delivered format, the filters that make it, and notes for the user."""
    notes = ["transparency is left out"] if pixels.startswith(("yuva", "ya")) else []
    if _RGB.search(pixels):
        chroma, depth = rgb_layout[:2] if rgb_layout else (format.chroma, format.depth)
        span = "full" if chroma == "mono" else "limited"
        format = replace(format, chroma=chroma, depth=depth, range=span, matrix=colour.BT601, siting="jpeg")
        target = planar_name(chroma, depth)
        notes.append(f"RGB is converted to {target} (BT.601, {span} range)")
        scale = f"scale=out_color_matrix=bt601:out_range={span}:flags=bicubic+accurate_rnd+bitexact"
        return format, [scale, f"format={target}"], notes
    target = planar_name(format.chroma, format.depth)
    if target == pixels.replace("yuvj", "yuv"):
        return format, [f"format={pixels}"], notes
    if find_layout(pixels.replace("yuva", "yuv")) is None:
        notes.append(f"{pixels} is converted to {target}")
    span = "full" if format.range == "full" or format.chroma == "mono" else "limited"
    return format, [f"scale=in_range={span}:out_range={span}", f"format={target}"], notes
