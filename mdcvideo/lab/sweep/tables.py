"""The tables of a sweep's config: typed access to their keys, and lists as grids of values."""

from __future__ import annotations

import contextlib
import itertools
import math
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from fnmatch import fnmatchcase
from typing import Any, NamedTuple

from mdcvideo.errors import SettingsError
from mdcvideo.schemes.options import parse_assignments, unknown_name
from mdcvideo.spelling import canonical, parse_number

Table = dict[str, Any]

MAX_MEASUREMENTS = 1_000_000
RATE_KEYS = ("bitrate", "quality", "bpp", "crf")
_SET = "set."


@contextlib.contextmanager
def within(place: object) -> Iterator[None]:
    """Prefix any SettingsError with its place in the config, and respell its flags as config keys."""
    try:
        yield
    except SettingsError as error:
        message = str(error).replace("--set ", _SET).replace(" --", " ").removeprefix("--")
        raise SettingsError(f"{place}: {message}") from None


def check_keys(table: Table, valid: Iterable[str]) -> None:
    names = list(valid)
    for key in table:
        if key not in names:
            raise unknown_name("key", key, names)


def listed(value: object, key: str) -> list[Any]:
    """The values of a key that takes one or several."""
    values = value if isinstance(value, list) else [value]
    if not values:
        raise SettingsError(f"{key} is an empty list; give a value, or leave the key out")
    return values


def text(value: object, key: str) -> str:
    if not isinstance(value, str) or not value.strip():
        raise SettingsError(f"{key} {value!r} is not text; give some, in quotes")
    return value


def texts(table: Table, key: str, default: tuple[str, ...] = ()) -> tuple[str, ...]:
    return tuple(text(each, key) for each in listed(table[key], key)) if key in table else default


def label_in(table: Table) -> str | None:
    return text(table["label"], "label") if "label" in table else None


def plain(name: str) -> str:
    """A name with its control characters and non-UTF-8 bytes replaced, so that any file can hold it."""
    return "".join("\ufffd" if unicodedata.category(each) in ("Cc", "Cs") else each for each in name)


def subtables(table: Table, key: str) -> Iterator[tuple[str, Table]]:
    """Each table under a key, with its name for error messages."""
    values = table.get(key, [])
    for number, each in enumerate(values if isinstance(values, list) else [values], 1):
        if not isinstance(each, dict):
            raise SettingsError(f"{key} {each!r} is not a table; start each one with a line [[{key}]]")
        yield f"[[{key}]] {number}", each


def matches(name: str, patterns: Iterable[str]) -> bool:
    """Whether a name equals or matches any of the glob patterns, ignoring case."""
    return any(name == each or fnmatchcase(name.lower(), each.lower()) for each in patterns)


class Point(NamedTuple):
    """A point of a table's parameter grid: one value from each of its lists."""

    label: str
    family: str
    """The label without `key`, which is shared by the points that differ only in that key."""
    key: str
    """The swept key, the x axis of plots: the table's last list of numbers. Empty if there is none."""
    value: float | None
    flags: Table
    named: frozenset[str] = frozenset()
    """The keys that the label shows."""


def grid(table: Table, name: str, label: str | None) -> list[Point]:
    """Every combination of a table's values. With no `label`, each is labelled by `name` and all its keys."""
    lists = {key: listed(value, key) for key, value in flat(table).items()}
    if math.prod(map(len, lists.values())) > MAX_MEASUREMENTS:
        raise SettingsError(f"its lists make over {MAX_MEASUREMENTS} combinations")
    swept = [key for key, values in lists.items() if len(values) > 1]
    along = next((key for key in reversed(swept) if None not in map(_number, lists[key])), "")
    shown, points = swept if label else list(lists), []
    for values in itertools.product(*lists.values()):
        chosen = dict(zip(lists, values, strict=True))
        words = {key: f"{key.removeprefix(_SET)} {_spelled(chosen[key])}" for key in shown}
        whole, family = (
            plain(", ".join(filter(None, [label or name, *(words[key] for key in words if key != omitted)])))
            for omitted in ("", along)
        )
        points.append(
            Point(whole, family, along, _number(chosen.get(along)), nested(chosen), frozenset(shown))
        )
    return points


def assignments(flags: Mapping[str, Any]) -> str:
    """Flags as `key=value` words."""
    return " ".join(f"{key}={_spelled(value)}" for key, value in flat(flags).items())


def flat(flags: Mapping[str, Any]) -> Table:
    """Flags with each key of their `set` as a key "set.KEY"."""
    own = parse_assignments(flags.get("set", {}), "set")
    others = {canonical(key): flags[key] for key in flags if key != "set"}
    return others | {_SET + key: own[key] for key in own}


def nested(keys: Table) -> Table:
    """The inverse of `flat`."""
    own = {canonical(key.removeprefix(_SET)): value for key, value in keys.items() if key.startswith(_SET)}
    flags = {key: value for key, value in keys.items() if not key.startswith(_SET)}
    return flags | {"set": own} if own else flags


def _spelled(value: object) -> str:
    if isinstance(value, list):
        return " + ".join(map(_spelled, value))
    if isinstance(value, float):
        return f"{value:g}"
    return str(value).lower() if isinstance(value, bool) else str(value)


def _number(value: object) -> float | None:
    try:
        return parse_number(value)
    except SettingsError:
        return None
