"""The schemes by name. A scheme's module is imported only when it is used."""

from __future__ import annotations

import importlib

from mdcvideo.errors import StreamError
from mdcvideo.schemes.options import unknown_name
from mdcvideo.schemes.scheme import Scheme
from mdcvideo.spelling import canonical

VIDEO_SCHEMES = {
    "tunable": (0, "mdcvideo.schemes.tunable"),
    "single": (1, "mdcvideo.schemes.tunable"),
}
"""Each scheme's code in stream headers, and the module that has it among its `SCHEMES`."""

ALIASES: dict[str, str] = {}


def scheme_named(name: str) -> Scheme:
    key = ALIASES.get(canonical(name), canonical(name))
    if key not in VIDEO_SCHEMES:
        raise unknown_name("scheme", name, VIDEO_SCHEMES)
    schemes: tuple[Scheme, ...] = importlib.import_module(VIDEO_SCHEMES[key][1]).SCHEMES
    return next(scheme for scheme in schemes if scheme.name == key)


def scheme_coded(code: int) -> Scheme:
    for name, (known, _) in VIDEO_SCHEMES.items():
        if known == code:
            return scheme_named(name)
    raise StreamError(f"the stream is of scheme number {code}, which this mdc does not have; upgrade it")
