"""The schemes by name, built in or from plug-ins. A scheme's module is imported only when it is used."""

from __future__ import annotations

import hashlib
import importlib
from typing import TYPE_CHECKING, Any, cast

from mdcvideo.errors import SettingsError, StreamError
from mdcvideo.jit.cache import package_files
from mdcvideo.schemes.entry_points import SCHEME_GROUP, load, offered
from mdcvideo.schemes.options import unknown_name
from mdcvideo.schemes.scheme import BaseScheme, Scheme
from mdcvideo.spelling import canonical
from mdcvideo.stream.header import Header
from mdcvideo.stream.scheme_codes import IMAGE_CODES, MAX_NAME_LENGTH, PLUGIN_NAME, VIDEO_CODES

if TYPE_CHECKING:
    from mdcvideo.schemes.stills.scheme import ImageScheme

VIDEO_SCHEMES = {
    **dict.fromkeys(("tunable", "single"), "tunable.scheme"),
    **dict.fromkeys(("r", "md1", "md2", "md3", "4b-1mv", "4b-2mv"), "banks.filter_banks"),
    "split": "banks.split",
    "pursuit": "pursuit.scheme",
    **dict.fromkeys(("hdvc", "mddvc"), "distributed.hybrid"),
    "prism": "distributed.prism",
    "slep": "distributed.slep",
    "live": "live.scheme",
}
"""The built-in schemes, each with the module of this package that has it among its `SCHEMES`."""
IMAGE_SCHEMES = {
    **dict.fromkeys(("tunable", "single"), "stills.tunable"),
    "shifted": "stills.shifted",
    "synthesis": "stills.synthesis",
}
ALIASES = {"d1": "md1", "d2": "md2", "d3": "md3"}


def _built_in(table: dict[str, str], name: str) -> Any:
    module = importlib.import_module(f"mdcvideo.schemes.{table[name]}")
    return {each.name: each for each in module.SCHEMES}[name]


def _name_of(codes: dict[str, int], code: int | str) -> str | None:
    return next((name for name, known in codes.items() if known == code), None)


def _plugin_names() -> list[str]:
    """A plug-in cannot take the place of a built-in scheme."""
    return [name for name in offered(SCHEME_GROUP) if name not in VIDEO_SCHEMES | IMAGE_SCHEMES | ALIASES]


def video_scheme_names() -> list[str]:
    return [*VIDEO_SCHEMES, *_plugin_names()]


def scheme_named(name: str) -> Scheme:
    key = ALIASES.get(canonical(name), canonical(name))
    if key in VIDEO_SCHEMES:
        return cast(Scheme, _built_in(VIDEO_SCHEMES, key))
    if key in IMAGE_SCHEMES:
        raise SettingsError(f"scheme {key} is for stills; use `mdc image encode`")
    if key not in _plugin_names():
        raise unknown_name("scheme", name, video_scheme_names())
    if not PLUGIN_NAME.fullmatch(key):
        raise SettingsError(
            f"the plug-in {key} needs a name of up to {MAX_NAME_LENGTH} letters, digits and hyphens"
        )
    return load(SCHEME_GROUP, key, Scheme)  # type: ignore[type-abstract]


def plugin_fingerprint(name: str) -> str:
    """A hash of the Python source of the package that offers a scheme; empty if it is not a plug-in."""
    if (key := canonical(name)) in VIDEO_SCHEMES or key not in _plugin_names():
        return ""
    module = offered(SCHEME_GROUP)[key][0].module
    importlib.import_module(module)
    return hashlib.sha256(b"".join(file.read_bytes() for file in package_files(module))).hexdigest()


def image_scheme_named(name: str) -> ImageScheme:
    if canonical(name) not in IMAGE_SCHEMES:
        raise unknown_name("image scheme", name, IMAGE_SCHEMES)
    return cast("ImageScheme", _built_in(IMAGE_SCHEMES, canonical(name)))


def is_still_code(code: int | str) -> bool:
    return code in IMAGE_CODES.values()


def scheme_of(header: Header) -> BaseScheme:
    """The video or image scheme that made a stream."""
    code = header.scheme
    if isinstance(code, str):
        if code not in _plugin_names():
            raise StreamError(
                f"the stream is of scheme {code}, a plug-in; install the package that offers it"
            )
        return scheme_named(code)
    if name := _name_of(VIDEO_CODES, code):
        return scheme_named(name)
    if name := _name_of(IMAGE_CODES, code):
        return image_scheme_named(name)
    raise StreamError(f"the stream is of scheme number {code}, which this mdc does not have; upgrade it")


def video_scheme_of(header: Header) -> Scheme:
    if not isinstance(scheme := scheme_of(header), Scheme):
        raise StreamError("the stream holds a still image, not a video; decode it with `mdc image decode`")
    return scheme


def image_scheme_of(header: Header) -> ImageScheme:
    if isinstance(scheme := scheme_of(header), Scheme):
        raise StreamError("the stream holds a video, not a still image; decode it with `mdc decode`")
    return cast("ImageScheme", scheme)
