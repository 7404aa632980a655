"""HDR10 static metadata, as FFmpeg prints and takes it."""

from __future__ import annotations

import re
from typing import Any

from mdcvideo.media.format import MAX_CONTENT_LIGHT, MAX_MASTERING_DISPLAY, VideoFormat

_CHROMATICITY_UNITS, _LUMINANCE_UNITS = 50_000, 10_000
_NUMBER = r"(\d+\.\d+)"
_POINTS = " ".join(rf"{name}\({_NUMBER}[, ]+{_NUMBER}\)" for name in ("r", "g", "b", "wp"))
_DISPLAY = re.compile(rf"Mastering display metadata: .*{_POINTS} min_\w+={_NUMBER}, max_\w+={_NUMBER}")
_LIGHT = re.compile(r"Content light level metadata: MaxCLL=(\d+), MaxFALL=(\d+)")


def read_hdr(log: str) -> dict[str, Any]:
    """The fields of `VideoFormat` that the `showinfo` filter's log gives."""
    fields = {}
    if found := _DISPLAY.search(log):
        *points, least, most = map(float, found.groups())
        red, others = points[:2], points[2:]
        values = [round(each * _CHROMATICITY_UNITS) for each in (*others[:4], *red, *others[4:])]
        values += [round(each * _LUMINANCE_UNITS) for each in (most, least)]
        fields["mastering_display"] = tuple(map(min, values, MAX_MASTERING_DISPLAY))
    if found := _LIGHT.search(log):
        fields["content_light"] = tuple(map(min, map(int, found.groups()), MAX_CONTENT_LIGHT))
    return fields


def hdr_arguments(format: VideoFormat) -> list[str]:
    """FFmpeg's input options that attach a format's HDR metadata to the frames."""
    arguments = []
    if display := format.mastering_display:
        arguments += ["-mastering_display", "G({},{})B({},{})R({},{})WP({},{})L({},{})".format(*display)]
    if light := format.content_light:
        arguments += ["-content_light", "{},{}".format(*light)]
    return arguments
