"""The schemes by name. A scheme's module is imported only when it is used."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any, cast

from mdcvideo.errors import SettingsError, StreamError
from mdcvideo.schemes.options import unknown_name
from mdcvideo.schemes.scheme import BaseScheme, Scheme
from mdcvideo.spelling import canonical

if TYPE_CHECKING:
    from mdcvideo.schemes.stills.scheme import ImageScheme

VIDEO_SCHEMES = {
    "tunable": (0, "mdcvideo.schemes.tunable.scheme"),
    "single": (1, "mdcvideo.schemes.tunable.scheme"),
    "r": (2, "mdcvideo.schemes.banks.filter_banks"),
    "md1": (3, "mdcvideo.schemes.banks.filter_banks"),
    "md2": (4, "mdcvideo.schemes.banks.filter_banks"),
    "md3": (5, "mdcvideo.schemes.banks.filter_banks"),
    "4b-1mv": (6, "mdcvideo.schemes.banks.filter_banks"),
    "4b-2mv": (7, "mdcvideo.schemes.banks.filter_banks"),
    "split": (8, "mdcvideo.schemes.banks.split"),
    "pursuit": (9, "mdcvideo.schemes.pursuit.scheme"),
    "hdvc": (10, "mdcvideo.schemes.distributed.hybrid"),
    "mddvc": (11, "mdcvideo.schemes.distributed.hybrid"),
    "prism": (12, "mdcvideo.schemes.distributed.prism"),
    "slep": (13, "mdcvideo.schemes.distributed.slep"),
    "live": (14, "mdcvideo.schemes.live.scheme"),
}
"""Each scheme's code in stream headers, and the module that has it among its `SCHEMES`."""

ALIASES = {"d1": "md1", "d2": "md2", "d3": "md3"}

RATE_SCALABLE = range(9)
"""The codes of the schemes that `mdc extract` can cut: embedded, and numbered by `codestream_number`."""
FRAME_RATE_SCALABLE = {0: 0, 1: 0} | dict.fromkeys(range(2, 8), 2)
"""The codes of those whose frame rate it can divide, each with log2 of the frames that a GOP must keep."""

IMAGE_SCHEMES = {
    "tunable": (16, "mdcvideo.schemes.stills.tunable"),
    "single": (17, "mdcvideo.schemes.stills.tunable"),
    "shifted": (18, "mdcvideo.schemes.stills.shifted"),
    "synthesis": (19, "mdcvideo.schemes.stills.synthesis"),
}
"""Likewise for stills."""

_Table = dict[str, tuple[int, str]]


def _load(table: _Table, name: str) -> Any:
    return next(each for each in importlib.import_module(table[name][1]).SCHEMES if each.name == name)


def _name_of(table: _Table, code: int) -> str | None:
    return next((name for name, (known, _) in table.items() if known == code), None)


def scheme_named(name: str) -> Scheme:
    key = ALIASES.get(canonical(name), canonical(name))
    if key in IMAGE_SCHEMES and key not in VIDEO_SCHEMES:
        raise SettingsError(f"scheme {key} is for stills; use `mdc image encode`")
    if key not in VIDEO_SCHEMES:
        raise unknown_name("scheme", name, VIDEO_SCHEMES)
    return cast(Scheme, _load(VIDEO_SCHEMES, key))


def image_scheme_named(name: str) -> ImageScheme:
    if canonical(name) not in IMAGE_SCHEMES:
        raise unknown_name("image scheme", name, IMAGE_SCHEMES)
    return cast("ImageScheme", _load(IMAGE_SCHEMES, canonical(name)))


def is_still_code(code: int) -> bool:
    return _name_of(IMAGE_SCHEMES, code) is not None


def scheme_name(code: int) -> str:
    """The name for a header's scheme code, without importing the scheme."""
    return _name_of(VIDEO_SCHEMES, code) or _name_of(IMAGE_SCHEMES, code) or f"number {code}"


def any_scheme_coded(code: int) -> BaseScheme:
    """The video or image scheme that a header's code stands for."""
    for table in (VIDEO_SCHEMES, IMAGE_SCHEMES):
        if name := _name_of(table, code):
            return cast(BaseScheme, _load(table, name))
    raise StreamError(f"the stream is of scheme number {code}, which this mdc does not have; upgrade it")


def scheme_coded(code: int) -> Scheme:
    if is_still_code(code):
        raise StreamError("the stream holds a still image, not a video; decode it with `mdc image decode`")
    return cast(Scheme, any_scheme_coded(code))


def image_scheme_coded(code: int) -> ImageScheme:
    if _name_of(VIDEO_SCHEMES, code):
        raise StreamError("the stream holds a video, not a still image; decode it with `mdc decode`")
    return cast("ImageScheme", any_scheme_coded(code))
