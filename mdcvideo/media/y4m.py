"""The YUV4MPEG2 format: its header line, and the marker before each frame."""

from __future__ import annotations

import re
from fractions import Fraction
from typing import Any

from mdcvideo.errors import MediaError
from mdcvideo.media.format import SITINGS, UNSPECIFIED, VideoFormat
from mdcvideo.spelling import MAX_FPS_TERM

MAGIC = b"YUV4MPEG2"
FRAME_LINE = b"FRAME\n"
MAX_LINE_BYTES = 65536

_FIELD_ORDERS = {"p": "progressive", "t": "top", "b": "bottom", "m": "mixed", "?": "unknown"}
_COLOUR = re.compile(r"(420)(jpeg|mpeg2|paldv)|(420|422|444|mono)(?:p?(8|9|1[0-6]))?")


def is_frame_line(line: bytes) -> bool:
    """Whether this is a whole FRAME line, with or without parameters."""
    return line.startswith((FRAME_LINE, b"FRAME ")) and line.endswith(b"\n")


def needs_conversion(head: bytes) -> bool:
    """Whether the header names a sampling that only FFmpeg reads."""
    return not {b"C411", b"C444alpha"}.isdisjoint(head.partition(b"\n")[0].split())


def parse_header(line: bytes) -> tuple[VideoFormat, bool]:
    """The format in a header line, and whether the line states the frame rate."""
    if not line.endswith(b"\n"):
        raise MediaError(f"the Y4M header is cut short, or over the limit of {MAX_LINE_BYTES} bytes")
    words = [word.decode("latin-1") for word in line.split()[1:]]
    tags = {word[0]: word[1:] for word in words}
    extensions = dict(word[1:].lower().partition("=")[::2] for word in words if word[0] == "X")
    fields = _sampling(tags.get("C") or extensions.get("yscss") or "420") | _extended_fields(extensions)
    rate = _ratio(tags, "F")
    if all(rate):
        fields["fps"] = Fraction(*rate)
    if all(aspect := _ratio(tags, "A")):
        fields["aspect"] = aspect
    fields["field_order"] = _FIELD_ORDERS.get(tags.get("I", "p"), "unknown")
    return VideoFormat(_side(tags, "W", "width"), _side(tags, "H", "height"), **fields), all(rate)


def header_line(format: VideoFormat) -> bytes:
    """The header for a format. Its extensions are terse, as FFmpeg refuses a long header."""
    # "Mixed" requires a field-order tag on every FRAME line, and none is written.
    order = "unknown" if format.field_order == "mixed" else format.field_order
    words = [
        MAGIC.decode(),
        f"W{format.width} H{format.height} F{format.fps.numerator}:{format.fps.denominator}",
        "I" + next(letter for letter, name in _FIELD_ORDERS.items() if name == order),
        "A{}:{}".format(*format.aspect),
    ]
    if (format.chroma, format.depth) == ("420", 8):
        words.append(f"C420{format.siting}")
    else:
        depth = "" if format.depth == 8 else f"{'' if format.chroma == 'mono' else 'p'}{format.depth}"
        words.append(f"C{format.chroma}{depth}")
        if format.siting != "jpeg":
            words.append(f"XLOC={format.siting}")
    if format.range != "unknown":
        words.append(f"XCOLORRANGE={format.range.upper()}")
    if {format.primaries, format.transfer, format.matrix} != {UNSPECIFIED}:
        words.append(f"XCICP={format.primaries},{format.transfer},{format.matrix}")
    return " ".join(words).encode() + b"\n"


def _side(tags: dict[str, str], letter: str, meaning: str) -> int:
    if letter not in tags:
        raise MediaError(f"the Y4M header gives no {meaning}")
    if not re.fullmatch(r"[0-9]{1,18}", tags[letter]):
        raise MediaError(f"the Y4M header's {meaning} {tags[letter][:20]!r} is not a number of pixels")
    return int(tags[letter])


def _ratio(tags: dict[str, str], letter: str) -> tuple[int, int]:
    match = re.fullmatch(r"([0-9]{1,10})(?::([0-9]{1,10}))?", tags.get(letter, "0:0"))
    if not match or max(ratio := (int(match[1]), int(match[2] or 1))) > MAX_FPS_TERM:
        shown = letter + tags[letter][:30]
        raise MediaError(f"the Y4M tag {shown!r} is not a ratio of whole numbers up to {MAX_FPS_TERM}")
    return ratio


def _sampling(colour: str) -> dict[str, Any]:
    match = _COLOUR.fullmatch(colour.lower())
    if not match:
        raise MediaError(f"the Y4M colour space {colour[:20]!r} is none of 420, 422, 444 and mono")
    return {"chroma": match[1] or match[3], "siting": match[2] or "jpeg", "depth": int(match[4] or 8)}


def _extended_fields(extensions: dict[str, str]) -> dict[str, Any]:
    """What the known X tags say. Anyone may define an X tag, so a malformed one is ignored."""
    fields: dict[str, Any] = {}
    if extensions.get("colorrange") in ("full", "limited"):
        fields["range"] = extensions["colorrange"]
    if extensions.get("loc") in SITINGS:
        fields["siting"] = extensions["loc"]
    match = re.fullmatch(r"([0-9]{1,3}),([0-9]{1,3}),([0-9]{1,3})", extensions.get("cicp", ""))
    if match and max(codes := [int(code) for code in match.groups()]) <= 255:
        fields["primaries"], fields["transfer"], fields["matrix"] = codes
    return fields
