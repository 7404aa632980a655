"""Reads Mahimahi's traces of capacity. Each line is a millisecond at which 1500 bytes can leave."""

from __future__ import annotations

import codecs
import os
from array import array

from mdcvideo.channel.link import DeliveryTrace
from mdcvideo.channel.trace import MAX_TRACE_BYTES
from mdcvideo.config import read_small_file
from mdcvideo.errors import SettingsError

_MAX_DIGITS = 9
"""Eleven days. A longer number is most likely a date, and the path would deliver nothing until then."""
_SHOWN_CHARACTERS = 30
_FORMAT = "each line of a Mahimahi trace is a millisecond, counted from 0, at which 1500 bytes can leave"


def read_delivery_trace(path: str | os.PathLike[str]) -> DeliveryTrace:
    content = read_small_file(path, "capacity trace", MAX_TRACE_BYTES)
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = content.decode("utf-16" if wide else "utf-8-sig", "replace").replace("\r\r\n", "\n")
    slots, latest = array("d"), 0
    for number, line in enumerate(text.splitlines(), 1):
        if not (word := line.partition("#")[0].strip()):
            continue
        if not (word.isascii() and word.isdigit()):
            cause = f"{word[:_SHOWN_CHARACTERS]!r} is not a whole number"
        elif len(word) > _MAX_DIGITS:
            cause = f"{word[:_SHOWN_CHARACTERS]} has over {_MAX_DIGITS} digits"
        elif int(word) < latest:
            cause = f"the time falls from {latest} to {word}"
        else:
            latest = int(word)
            slots.append(latest / 1000)
            continue
        raise SettingsError(f"{path}, line {number}: {cause}; {_FORMAT}")
    if not latest:
        raise SettingsError(f"{path} holds no time above 0; {_FORMAT}")
    return DeliveryTrace(slots)
