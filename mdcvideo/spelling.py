"""Parses numbers, sizes and names as people type them, on a command line or in a config file."""

from __future__ import annotations

import difflib
import math
import numbers
import os
import re
from collections.abc import Iterable
from decimal import Decimal
from fractions import Fraction
from typing import Any

from mdcvideo.errors import SettingsError

NAMED_SIZES = {
    "sqcif": (128, 96),
    "qcif": (176, 144),
    "qvga": (320, 240),
    "sif": (352, 240),
    "cif": (352, 288),
    "vga": (640, 480),
    "4cif": (704, 576),
    "720p": (1280, 720),
    "1080p": (1920, 1080),
    "2160p": (3840, 2160),
}
MAX_FPS_TERM = 2**31 - 1
"""The largest numerator or denominator of a frame rate: Y4M readers hold them in 32 bits."""

_NTSC_RATES = tuple(Fraction(whole * 1000, 1001) for whole in (15, 24, 30, 48, 60, 120, 240))
_NTSC_TOLERANCE = 0.005
_DECIMAL = re.compile(r"[+-]?(\d+(_\d+)*\.?\d*|\.\d+)(e[+-]?\d+)?", re.ASCII | re.IGNORECASE)
_BITRATE = re.compile(r"(.*?)\s*(?:([kmg])(?:bps|b/s|bit/s|bits/s|bit)?)?", re.IGNORECASE | re.DOTALL)
_KILOBITS = {"k": 1, "m": 1_000, "g": 1_000_000}
_SIZE = re.compile(r"(\d{1,9})\s*[x\N{MULTIPLICATION SIGN}*:]\s*(\d{1,9})", re.ASCII)
_RATIO = re.compile(r"(\d{1,18})\s*[/:]\s*(\d{1,18})", re.ASCII)
_BOOLEANS = {"true": True, "yes": True, "on": True, "1": True}
_BOOLEANS |= {"false": False, "no": False, "off": False, "0": False}


def canonical(name: str) -> str:
    """The normal form of a name: lower case, with `-` between its words."""
    return name.strip().lower().replace("_", "-")


def nearest(name: str, valid: Iterable[str]) -> str | None:
    """The valid name that `name` is most likely a misspelling of, if any is close."""
    spellings = {canonical(candidate): candidate for candidate in valid}
    matches = difflib.get_close_matches(canonical(name), spellings, n=1)
    return spellings[matches[0]] if matches else None


def parse_number(value: object, name: str = "value") -> float:
    """A finite number from a number or its text; "10%" is 0.1. Error messages call the value `name`."""
    if isinstance(value, str):
        text = value.strip()
        if text.endswith("%"):
            return _decimal(text[:-1].rstrip(), value, name) / 100
        return _decimal(text, value, name)
    value = _plain(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real | Decimal):
        raise SettingsError(f"{name} {value!r} is not a number")
    try:
        number = float(value)
    except OverflowError:
        raise SettingsError(f"{name} is too large a number") from None
    if not math.isfinite(number):
        raise SettingsError(f"{name} {value!r} is not a finite number")
    return number


def parse_whole(value: object, name: str, low: int, high: int) -> int:
    """A whole number from `low` to `high`, of any type: OpenCV gives sizes and counts as floats."""
    number = value if type(value) is int else parse_number(value, name)
    if number != int(number):
        raise SettingsError(f"{name} {value} is not a whole number")
    if not low <= number <= high:
        raise SettingsError(f"{name} {value} is outside {low} to {high}")
    return int(number)


def parse_path(value: object, name: str) -> str:
    if not isinstance(value, str | os.PathLike):
        raise SettingsError(f"{name} must be a path, not {type(value).__name__}")
    return os.fsdecode(value)


def parse_bool(value: object, name: str = "value") -> bool:
    """True or false, yes or no, on or off, 1 or 0."""
    truth = _BOOLEANS.get(str(value).strip().lower())
    if truth is None:
        raise SettingsError(f"{name} {value!r} is neither true nor false")
    return truth


def parse_bitrate(value: object, name: str = "bitrate") -> float:
    """A rate in kbit/s, from 500, "500k", "1.5M" or "500 kbit/s"."""
    if isinstance(value, str) and (match := _BITRATE.fullmatch(value.strip())):
        if "B/s" in value or "Bps" in value:
            raise SettingsError(f"{name} {value!r} counts bytes; give kbit/s, as in 500, 500k or 1.5M")
        digits, prefix = match.groups("k")
        rate = _decimal(digits, value, name, "a rate in kbit/s, such as 500, 500k or 1.5M")
        rate = parse_number(rate * _KILOBITS[prefix.lower()], name)
    else:
        rate = parse_number(value, name)
    if rate <= 0:
        raise SettingsError(f"{name} {value!r} is not above 0")
    return rate


def parse_size(value: object, name: str = "size") -> tuple[int, int]:
    """(width, height), from such a pair, "352x288" or a name such as "cif"."""
    value = _plain(value)
    if isinstance(value, tuple | list):
        text = "x".join(str(side).removesuffix(".0") for side in value)
    else:
        text = str(value).strip().lower()
    if text in NAMED_SIZES:
        return NAMED_SIZES[text]
    match = _SIZE.fullmatch(text)
    if not match:
        raise SettingsError(f"{name} {value!r} is neither WIDTHxHEIGHT nor one of {', '.join(NAMED_SIZES)}")
    width, height = int(match[1]), int(match[2])
    if min(width, height) < 1:
        raise SettingsError(f"{name} {value!r} is empty; each side must be at least 1")
    return width, height


def parse_fps(value: object, name: str = "fps") -> Fraction:
    """Frames a second, from 30, "30000/1001" or 29.97 (which stands for 30000/1001)."""
    if isinstance(value, Fraction):
        rate = value
    elif isinstance(value, str) and (match := _RATIO.fullmatch(value.strip())):
        if int(match[2]) == 0:
            raise SettingsError(f"{name} {value!r} divides by 0")
        rate = Fraction(int(match[1]), int(match[2]))
    else:
        expected = "a frame rate, such as 30, 29.97 or 30000/1001"
        text = value.strip() if isinstance(value, str) else None
        number = parse_number(value, name) if text is None else _decimal(text, value, name, expected)
        rate = nearest_ntsc_rate(number) or Fraction(number).limit_denominator(100_000)
    if rate <= 0:
        raise SettingsError(f"{name} {value!r} is not above 0")
    if max(rate.numerator, rate.denominator) > MAX_FPS_TERM:
        raise SettingsError(f"{name} {value!r} needs a numerator or denominator over {MAX_FPS_TERM}")
    return rate


def nearest_ntsc_rate(fps: float | Fraction) -> Fraction | None:
    """The rate of the 30000/1001 family that `fps` is a rounding of, if any."""
    return next((rate for rate in _NTSC_RATES if abs(float(rate - fps)) < _NTSC_TOLERANCE), None)


def _plain(value: object) -> object:
    """A NumPy scalar or array as Python's own number or list."""
    return value.tolist() if hasattr(value, "tolist") else value


def _decimal(text: str, shown: object, name: str, expected: str = "a number") -> float:
    text = text.replace("\N{MINUS SIGN}", "-")
    if re.fullmatch(r"[+-]?[\d.]*(,[\d.]+)+", text):
        # "1,500" is 1.5 in some locales and 1500 in others, so refuse it rather than guess.
        raise SettingsError(f"{name} {shown!r} has a comma; write a decimal point, and no thousands mark")
    if _DECIMAL.fullmatch(text) and math.isfinite(number := float(text)):
        return number
    if _DECIMAL.fullmatch(text) or text.lower().lstrip("+-") in ("nan", "inf", "infinity"):
        raise SettingsError(f"{name} {shown!r} is not a finite number")
    raise SettingsError(f"{name} {shown!r} is not {expected}")


def one_or_several(given: object) -> list[Any]:
    """An argument that may be repeated, as a list."""
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str | bytes) else [given]
