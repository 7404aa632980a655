"""Frames and their format."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mdcvideo.errors import MediaError, SettingsError
from mdcvideo.spelling import parse_fps, parse_whole

Frame = tuple[NDArray[Any], ...]
"""The planes Y, U and V, or Y alone: 2-D arrays of uint8, or of uint16 above 8 bits."""

MAX_SIDE = 16384
MAX_PIXELS = 8192 * 8192
MAX_FRAMES = 10_000_000

# Streams store an index into each of these, so they may only grow at the end.
CHROMAS = ("420", "422", "444", "mono")
SITINGS = ("jpeg", "mpeg2", "paldv")
FIELD_ORDERS = ("progressive", "top", "bottom", "mixed", "unknown")
RANGES = ("unknown", "limited", "full")

UNSPECIFIED = 2
"""The ITU-T H.273 code for a matrix, primaries or transfer function that is not known."""

MAX_MASTERING_DISPLAY = (50_000,) * 8 + (2**31 - 1,) * 2
MAX_CONTENT_LIGHT = (65535, 65535)

_ANY = -(2**63), 2**63
"""For a field whose own check has a better message."""
_WHOLE_FIELDS = dict.fromkeys(("width", "height", "depth"), _ANY)
_WHOLE_FIELDS |= dict.fromkeys(("matrix", "primaries", "transfer"), (0, 255))
_TUPLE_FIELDS = {
    "aspect": (2**63, 2**63),
    "mastering_display": MAX_MASTERING_DISPLAY,
    "content_light": MAX_CONTENT_LIGHT,
}


def _whole_numbers(given: Any, name: str, limits: tuple[int, ...]) -> tuple[int, ...]:
    values = given.tolist() if isinstance(given, np.ndarray) else given
    if not isinstance(values, tuple | list) or len(values) != len(limits):
        raise SettingsError(f"{name} {given!r} is not {len(limits)} whole numbers")
    return tuple(parse_whole(value, name, 0, limit) for value, limit in zip(values, limits, strict=True))


@dataclass(frozen=True)
class VideoFormat:
    """The geometry of a video, and the metadata that a stream preserves."""

    width: int
    height: int
    fps: Fraction = Fraction(30)
    chroma: str = "420"
    depth: int = 8
    siting: str = "jpeg"
    aspect: tuple[int, int] = (0, 0)
    """Width to height of one sample; (0, 0) where not known."""
    field_order: str = "progressive"
    range: str = "unknown"
    matrix: int = UNSPECIFIED
    primaries: int = UNSPECIFIED
    transfer: int = UNSPECIFIED
    mastering_display: tuple[int, ...] | None = None
    """SMPTE ST 2086: x and y of green, blue, red and white, in units of 0.00002; then the highest and the
    lowest luminance, in units of 0.0001 cd/m2."""
    content_light: tuple[int, ...] | None = None
    """MaxCLL and MaxFALL, in cd/m2."""

    def __post_init__(self) -> None:
        self._normalise_numbers()
        size = f"{self.width} x {self.height}"
        if min(self.width, self.height) < 1:
            raise MediaError(f"a picture of {size} is empty")
        if max(self.width, self.height) > MAX_SIDE or self.width * self.height > MAX_PIXELS:
            raise MediaError(f"{size} is over the limit of {MAX_SIDE} a side and {MAX_PIXELS} pixels")
        if self.fps <= 0:
            raise MediaError(f"a frame rate of {self.fps} is not above 0")
        if not 8 <= self.depth <= 16:
            raise MediaError(f"{self.depth} bits a sample is outside 8 to 16")
        choices = {"chroma": CHROMAS, "siting": SITINGS, "field_order": FIELD_ORDERS, "range": RANGES}
        for name, allowed in choices.items():
            if str(getattr(self, name)) not in allowed:
                raise MediaError(f"{name} {getattr(self, name)!r} is none of {', '.join(allowed)}")

    def _normalise_numbers(self) -> None:
        """Accept any type of number, such as the floats that OpenCV gives for a size and a rate."""
        values: dict[str, object] = {}
        for name, (low, high) in _WHOLE_FIELDS.items():
            if type(value := getattr(self, name)) is not int or not low <= value <= high:
                values[name] = parse_whole(value, name, low, high)
        if type(self.fps) is not Fraction:
            values["fps"] = parse_fps(self.fps)
        for name, limits in _TUPLE_FIELDS.items():
            if (value := getattr(self, name)) is not None or name == "aspect":
                values[name] = _whole_numbers(value, name, limits)
        for name, value in values.items():
            object.__setattr__(self, name, value)

    @property
    def subsampling(self) -> tuple[tuple[int, int], ...]:
        """For each plane, log2 of its subsampling (down, across)."""
        if self.chroma == "mono":
            return ((0, 0),)
        chroma = {"420": (1, 1), "422": (0, 1), "444": (0, 0)}[self.chroma]
        return (0, 0), chroma, chroma

    @property
    def shapes(self) -> tuple[tuple[int, int], ...]:
        """For each plane, (rows, columns). Chroma rounds up."""
        return tuple((-(-self.height >> down), -(-self.width >> across)) for down, across in self.subsampling)

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(np.uint8 if self.depth == 8 else np.uint16)

    @property
    def peak(self) -> int:
        return (1 << self.depth) - 1

    @property
    def frame_bytes(self) -> int:
        return sum(rows * columns for rows, columns in self.shapes) * self.dtype.itemsize
