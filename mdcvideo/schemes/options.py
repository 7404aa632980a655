"""What a user asks of an encode: the flags that schemes share, and a scheme's own `--set` keys."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

from mdcvideo.errors import SettingsError
from mdcvideo.motion.field import CELL, SMALL_CELL, MotionModel
from mdcvideo.rate.protection import Delivery
from mdcvideo.schemes.entry_points import FILTER_GROUP, load, offered
from mdcvideo.spelling import canonical, nearest, parse_bitrate, parse_bool, parse_number
from mdcvideo.stream.header import Header
from mdcvideo.stream.packet import DEFAULT_MTU, MAX_DESCRIPTIONS, MAX_MTU, MIN_MTU
from mdcvideo.temporal.filters import FILTERS, TemporalFilter
from mdcvideo.temporal.plan import MAX_LEVELS

Table = TypeVar("Table")

_DEFAULT_QUALITY = 50
DEFAULT_LOSS = 0.1
PRESETS = ("fast", "medium", "slow")
MAX_KEY_INTERVAL = 4096
_SET_UPS: dict[str, dict[str, object]] = {"thesis": {"filter": "haar", "levels": 3, "mtu": 1500}}
"""The flags of each preset that is a publication's set-up. A scheme's `presets` has its `--set` keys."""
_MAX_KBPS = 1e8
_FEC_ALIASES = {"true": "auto", "on": "auto", "false": "off"}


@dataclass(frozen=True)
class Allowed:
    """The values that a key takes."""

    text: str
    parse: Callable[[object, str], Any]


def between(low: float, high: float, whole: bool = False) -> Allowed:
    def parse(value: object, name: str) -> float:
        number = parse_number(value, name)
        if whole and number != int(number):
            raise SettingsError(f"{name} {value} is not a whole number")
        if not low <= number <= high:
            raise SettingsError(f"{name} {value} is outside {low:g} to {high:g}")
        return int(number) if whole else number

    return Allowed(f"{low:g} to {high:g}", parse)


def one_of(*choices: object, aliases: Mapping[str, object] | None = None) -> Allowed:
    spellings = {str(choice): choice for choice in choices}

    def parse(value: object, name: str) -> object:
        known = {**spellings, **(aliases or {})}
        if (spelled := canonical(str(value)).removesuffix(".0")) not in known:
            raise SettingsError(f"{name} {value!r} is none of {', '.join(spellings)}")
        return known[spelled]

    return Allowed(" | ".join(spellings), parse)


def _parse_rate(value: object, name: str) -> float:
    return float(between(0, _MAX_KBPS).parse(parse_bitrate(value, name), name))


def _parse_filter(value: object, name: str) -> TemporalFilter:
    if isinstance(value, TemporalFilter):
        return value
    key = canonical(str(value)).removesuffix(".0")
    key = {"53": "5/3", "5-3": "5/3"}.get(key, key)
    if key in FILTERS:
        return FILTERS[key]
    if key not in offered(FILTER_GROUP):
        raise SettingsError(f"{name} {value!r} is none of {', '.join([*FILTERS, *offered(FILTER_GROUP)])}")
    return load(FILTER_GROUP, key, TemporalFilter)


SWITCH = Allowed("true | false", parse_bool)


def setting(default: Any, allowed: Allowed, meaning: str = "") -> Any:
    """A field of a frozen dataclass of settings, which `parse_table` fills and `mdc schemes` lists."""
    return field(default=default, metadata={"allowed": allowed, "meaning": meaning})


def unknown_name(what: str, name: str, valid: Iterable[str]) -> SettingsError:
    names = list(valid)
    guess = nearest(name, names)
    advice = f"did you mean {guess}?" if guess else f"there are: {', '.join(names) or 'none'}"
    return SettingsError(f"unknown {what} {name!r}; {advice}")


def parse_table(kind: type[Table], values: Mapping[str, object], what: str, prefix: str) -> Table:
    """Parse user-typed `values` into the settings dataclass `kind`. A value of None keeps the default.

    In error messages, `what` names the kind of key and `prefix` goes before a key.
    """
    fields = {canonical(each.name): each for each in dataclasses.fields(kind)}  # type: ignore[arg-type]
    parsed = {}
    for key, value in values.items():
        if (name := canonical(str(key))) not in fields:
            raise unknown_name(what, key, fields)
        if value is not None:
            parsed[fields[name].name] = fields[name].metadata["allowed"].parse(value, prefix + name)
    return kind(**parsed)


def parse_assignments(value: object, name: str = "--set") -> dict[str, object]:
    """A dictionary of `--set` keys, from a mapping or from strings of the form KEY=VALUE."""
    if isinstance(value, Mapping):
        return {canonical(str(key)): item for key, item in value.items()}
    pairs = [str(text).partition("=") for text in (value if isinstance(value, list | tuple) else [value])]
    for key, equals, _ in pairs:
        if not equals:
            raise SettingsError(f"{name} {key!r} is not of the form KEY=VALUE")
    return {canonical(key): item for key, _, item in pairs}


@dataclass(frozen=True)
class Options:
    """The flags of `mdc encode`. None leaves the choice to the scheme."""

    scheme: str = setting("tunable", Allowed("", lambda value, _: canonical(str(value))))
    bitrate: float | None = setting(None, Allowed("kbit/s", _parse_rate))
    quality: float | None = setting(None, between(0, 100))
    lossless: bool = setting(False, SWITCH)
    redundancy: float | None = setting(None, between(0, 1))
    loss: float | None = setting(None, between(0, 0.9))
    descriptions: int | None = setting(None, between(1, MAX_DESCRIPTIONS, whole=True))
    filter: TemporalFilter | None = setting(None, Allowed("NAME", _parse_filter))
    levels: int | None = setting(None, between(1, MAX_LEVELS, whole=True))
    key_interval: int | None = setting(None, between(2, MAX_KEY_INTERVAL, whole=True))
    preset: str = setting("medium", one_of(*PRESETS, *_SET_UPS))
    mtu: int = setting(DEFAULT_MTU, between(MIN_MTU, MAX_MTU, whole=True))
    fec: str | None = setting(None, one_of("auto", "equal", "off", aliases=_FEC_ALIASES))
    cbr: bool = setting(False, SWITCH)
    set: Mapping[str, object] | None = setting(None, Allowed("KEY=VALUE", parse_assignments))

    def __post_init__(self) -> None:
        if len(given := [f"--{name}" for name in ("bitrate", "quality", "lossless") if self.gives(name)]) > 1:
            raise SettingsError(f"{' and '.join(given)} exclude each other; give one")
        if self.cbr and not self.bitrate:
            raise SettingsError("--cbr needs a --bitrate")

    @classmethod
    def parse(cls, values: Mapping[str, object]) -> Options:
        given = {canonical(str(key)): value for key, value in values.items() if value is not None}
        set_up = _SET_UPS.get(canonical(str(given.get("preset"))), {})
        return parse_table(cls, {**values, **set_up, **given}, "option", "--")

    @property
    def effort(self) -> str:
        """One of `PRESETS`: how hard the encoder tries."""
        return self.preset if self.preset in PRESETS else "medium"

    @property
    def coarseness(self) -> float:
        """What `--quality` multiplies a scheme's default quantiser step by; 0 for `--lossless`."""
        if self.lossless:
            return 0.0
        return 1.0 if self.quality is None else float(2 ** ((_DEFAULT_QUALITY - self.quality) / 10))

    @property
    def delivery(self) -> Delivery:
        return Delivery(self.bitrate, self.mtu, self.cbr)

    def planned_loss(self, descriptions: int) -> float | None:
        """The packet loss that the shared UEP plans for, if any."""
        by_default = self.redundancy is None and (descriptions > 1 or self.fec == "auto")
        return DEFAULT_LOSS if self.loss is None and by_default else self.loss

    def protected(self, header: Header) -> Header:
        """`header` with the redundancy, loss and parity asked for, for a scheme that uses the shared UEP."""
        loss = self.planned_loss(header.descriptions)
        return dataclasses.replace(
            header,
            redundancy=None if self.redundancy is None else round(1000 * self.redundancy),
            loss=None if loss is None else round(1000 * loss),
            parity=loss is not None and self.fec != "off",
        )

    def gives(self, name: str) -> bool:
        """Whether the user set this flag."""
        value = getattr(self, name)
        return value is not None and value is not False


PRECISIONS = ("quarter", "half", "full")
BLOCKS = (8, 16, 32, 64, SMALL_CELL)
OVERLAPS = (0, 8, 16)
"""The values of the motion settings, in the order in which headers number them."""


@dataclass(frozen=True)
class MotionSettings:
    precision: str = setting("quarter", one_of(*PRECISIONS[::-1]), "precision of motion vectors, in pixels")
    smallest_block: int = setting(8, one_of(*sorted(BLOCKS)), "smallest motion block, in pixels")
    overlap: int = setting(16, one_of(*OVERLAPS), "pixels over which motion blocks blend")

    @property
    def motion_fields(self) -> dict[str, Any]:
        """These three settings by name, as a header's parameters have them."""
        return {each.name: getattr(self, each.name) for each in dataclasses.fields(MotionSettings)}


def motion_model(precision: str, smallest_block: int, overlap: int) -> MotionModel:
    cell = min(smallest_block, CELL)
    fractional_bits = PRECISIONS[::-1].index(precision)
    return MotionModel(fractional_bits, (smallest_block // cell).bit_length() - 1, overlap, cell=cell)
