"""Reads and validates a sweep's config. docs/sweeps.md is the reference for its keys."""

from __future__ import annotations

import contextlib
import dataclasses
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

from mdcvideo.config import config_from, read_config
from mdcvideo.errors import SettingsError
from mdcvideo.lab.report.deltas import label_named
from mdcvideo.lab.report.results import METRICS, Reference
from mdcvideo.lab.sweep.clips import ClipRule, Reading
from mdcvideo.lab.sweep.links import Link, read_links, takes
from mdcvideo.lab.sweep.live_coders import LiveSetup
from mdcvideo.lab.sweep.overrides import Overrides
from mdcvideo.lab.sweep.tables import (
    RATE_KEYS,
    Point,
    Table,
    check_keys,
    grid,
    label_in,
    listed,
    plain,
    subtables,
    text,
    texts,
    within,
)
from mdcvideo.media.format import MAX_FRAMES
from mdcvideo.media.output import StrPath
from mdcvideo.rate.parity import MAX_LOSS
from mdcvideo.schemes.options import Options, between, one_of, parse_table, unknown_name
from mdcvideo.schemes.registry import VIDEO_SCHEMES, scheme_named
from mdcvideo.spelling import canonical, parse_bitrate, parse_bool, parse_number, parse_path
from mdcvideo.stream.files import parse_side
from mdcvideo.stream.packet import LETTERS

AUTO = "auto"
"""As a `bitrate`: rates that suit each clip."""
DEFAULT_SEEDS = 5
MAX_SEEDS = 10_000
_DEFAULT_CONFIG = Path(__file__).with_name("default.toml")
_SHARED_FLAGS = ("mtu", "preset")
_HELD_FLAGS = ("key-interval", "loss")
_TOP_KEYS = (
    *("hold", *_HELD_FLAGS),
    *("title", "note", "clips", "input", "clip", "scheme", "channel", "reference", "seeds", "sides"),
    *("vmaf", "metric", "anchor", "picture", "stills", "live", "folder", *RATE_KEYS[:3], *_SHARED_FLAGS),
)
_READING_KEYS = [canonical(each.name) for each in dataclasses.fields(Reading)]


@dataclass(frozen=True)
class Series:
    """A scheme or peer with one choice of settings: a curve over the rates."""

    place: str
    """Its table's name in error messages, such as "[[scheme]] 2"."""
    scheme: str
    point: Point
    rates: Table
    """One of `RATE_KEYS` and its values, or nothing if the table names no rate."""
    sides: tuple[str, ...] | None
    """None stands for each description alone."""
    clips: tuple[str, ...]
    channels: tuple[str, ...]
    """`clips` and `channels` hold glob patterns of the names that it runs on."""
    hold: bool
    """Whether defaults that would differ from other curves' are held equal."""


@dataclass(frozen=True)
class Experiment:
    name: str
    """What error messages call it."""
    config: Table
    """With the overrides written in."""
    folder: Path
    """Where its relative paths start."""
    title: str
    note: str
    clips: tuple[Path, ...]
    reading: Table
    rules: tuple[ClipRule, ...]
    rates: Table
    series: tuple[Series, ...]
    held: Table
    """The key interval and the planned loss of every curve that sets none, if the config names them."""
    links: tuple[Link, ...]
    seeds: tuple[int, ...]
    references: tuple[Reference, ...]
    vmaf: bool
    metric: str
    anchor: str | None
    picture: int | None
    stills: bool
    live: LiveSetup | None
    """Set if this is a live sweep."""


def read_experiment(
    source: StrPath | Mapping[str, object] | None, overrides: Overrides | None = None
) -> Experiment:
    """Read a config's file or dictionary, or the built-in one."""
    given: Table
    if isinstance(source, Mapping):
        file, name, given = Path("Sweep"), "the config", config_from(source)
    else:
        file = _DEFAULT_CONFIG if source is None else Path(parse_path(source, "the config"))
        name, given = "the default sweep" if source is None else str(source), read_config(file)
    overrides = overrides or Overrides()
    with within(name):
        check_keys(given, _TOP_KEYS)
        config = {"title": file.stem} | overrides.applied_to(given)
        folder = file.parent / Path(text(config.get("folder", "."), "folder")).expanduser()
        reading = config.get("input", {})
        with within("[input]"):
            if not isinstance(reading, dict):
                raise SettingsError("it must be one table; name the files in clips")
            Reading.parse(reading)
        Options.parse({key: config[key] for key in _SHARED_FLAGS if key in config})
        series = tuple(_series(config))
        if overrides.schemes:
            series = tuple(dataclasses.replace(each, place="scheme") for each in series)
            if not label_named(str(config.get("anchor")), overrides.schemes):
                config.pop("anchor", None)
        live = _live(config)
        links = tuple(read_links(config, folder, live))
        _check_labels(series, links)
        vmaf = parse_bool(config.get("vmaf", False), "vmaf")
        metric = one_of(*map(canonical, METRICS)).parse(config.get("metric", "psnr-y"), "metric")
        picture = config.get("picture")
        if stills := parse_bool(config.get("stills", False), "stills") or _gives_bpp(given):
            config["stills"] = True
        return Experiment(
            name=name,
            config=config,
            folder=folder,
            title=plain(text(config["title"], "title")),
            note=plain(" ".join(" ".join(texts(config, "note")).split())),
            clips=tuple(folder / Path(each).expanduser() for each in texts(config, "clips")),
            reading=reading,
            rules=tuple(_rules(config)),
            rates=parse_rates(config),
            series=series,
            held=_held(config, is_plain_video=not stills and not live),
            links=links,
            seeds=parse_seeds(config.get("seeds", DEFAULT_SEEDS)),
            references=tuple(_references(config, series, links)),
            vmaf=vmaf or metric == "vmaf",
            metric=metric.replace("-", "_"),
            anchor=_anchor(config, series),
            picture=None if picture is None else between(0, MAX_FRAMES, whole=True).parse(picture, "picture"),
            stills=stills,
            live=live,
        )


def _held(config: Table, is_plain_video: bool) -> Table:
    given = {key: config[key] for key in _HELD_FLAGS if key in config}
    if given and not (is_plain_video and parse_bool(config.get("hold", True), "hold")):
        cause = "at the top level is not for stills, [live] or hold = false"
        raise SettingsError(f"{next(iter(given))} {cause}; give it in a [[scheme]]")
    options = Options.parse(given)
    between(0, MAX_LOSS).parse(options.loss or 0, "loss")
    return {key: getattr(options, key.replace("-", "_")) for key in given}


def _gives_bpp(config: Table) -> bool:
    tables = [table for key in ("clip", "scheme") for _, table in subtables(config, key)]
    return any("bpp" in table for table in (config, *tables))


def _live(config: Table) -> LiveSetup | None:
    if "live" not in config:
        return None
    with within("[live]"):
        if not isinstance(config["live"], dict):
            raise SettingsError("it must be one table; write a line [live], and below it deadline = 150")
        if not config.get("channel"):
            raise SettingsError("it needs a network; add a line [[channel]], and below it delay = 25")
        return parse_table(LiveSetup, config["live"], "key", "")


def parse_rates(table: Table) -> Table:
    """The table's one rate key with its sorted values, which are empty if the key is `false`."""
    given = [key for key in RATE_KEYS if key in table]
    if len(given) > 1:
        raise SettingsError(f"{' and '.join(given)} exclude each other; give one")
    if table.get("bitrate") == AUTO:
        return {"bitrate": [AUTO]}
    rates = {}
    for key in given:
        parse = parse_bitrate if key == "bitrate" else parse_number
        values = [] if table[key] is False else listed(table[key], key)
        rates[key] = sorted({parse(each, key) for each in values})
    return rates


def parse_seeds(value: object) -> tuple[int, ...]:
    """The seeds, from a count or a list."""
    if not isinstance(value, list):
        return tuple(range(between(1, MAX_SEEDS, whole=True).parse(value, "seeds")))
    seed = between(0, 1 << 31, whole=True)
    return tuple(dict.fromkeys(seed.parse(each, "seeds") for each in listed(value, "seeds")))


def _sides(value: object) -> tuple[str, ...] | None:
    if isinstance(value, bool):
        return None if value else ()
    sides = (parse_side(text(each, "sides")) for each in listed(value, "sides"))
    return tuple(dict.fromkeys("".join(LETTERS[each] for each in sorted(side)) for side in sides))


def _rules(config: Table) -> Iterable[ClipRule]:
    for place, table in subtables(config, "clip"):
        with within(place):
            check_keys(table, ("match", "name", *_READING_KEYS, *RATE_KEYS[:3]))
            reading = {key: table[key] for key in _READING_KEYS if key in table}
            Reading.parse(reading)
            name = text(table["name"], "name") if "name" in table else None
            rule = ClipRule(texts(table, "match", ("*",)), name, reading, parse_rates(table))
        yield rule


def _with_shared(name: str, flags: Table, shared: Table) -> Table:
    """A curve's flags over the config's. A top-level `preset` passes by a scheme that has one speed."""
    if "preset" in shared and name in VIDEO_SCHEMES:
        # The plan meets any error in the flags again, and can say in which curve.
        with contextlib.suppress(SettingsError):
            if not scheme_named(name).has_effort(Options.parse(flags)):
                shared = {key: value for key, value in shared.items() if key != "preset"}
    return shared | flags


def _series(config: Table) -> Iterable[Series]:
    own_keys = ("name", "label", "sides", "clips", "channels", "hold", *RATE_KEYS)
    shared = {key: config[key] for key in _SHARED_FLAGS if key in config}
    sides = config.get("sides", True)
    _sides(sides)
    hold_all = parse_bool(config.get("hold", True), "hold")
    if not config.get("scheme"):
        raise SettingsError('it has no scheme; add a line [[scheme]], and below it name = "tunable"')
    for place, table in subtables(config, "scheme"):
        with within(place):
            if "name" not in table or "scheme" in table:
                raise SettingsError('it needs the name of a scheme or peer, as in name = "tunable"')
            names, label = texts(table, "name"), label_in(table)
            flags = {key: value for key, value in table.items() if key not in own_keys}
            rates: Table = parse_rates(table) or ({"bitrate": []} if table.get("lossless") is True else {})
            own_sides, clips = _sides(table.get("sides", sides)), texts(table, "clips", ("*",))
            channels = () if table.get("channels") is False else texts(table, "channels", ("*",))
            hold, found = parse_bool(table.get("hold", hold_all), "hold"), []
            for name in names:
                for point in grid(flags, name, f"{name}, {label}" if label and names[1:] else label):
                    point = point._replace(flags=_with_shared(canonical(name), point.flags, shared))
                    found.append(
                        Series(place, canonical(name), point, rates, own_sides, clips, channels, hold)
                    )
        yield from found


def _check_labels(series: tuple[Series, ...], links: tuple[Link, ...]) -> None:
    labels = [("scheme", each.point.label, each.clips) for each in series]
    labels += [("channel", link.point.label, ()) for link in links]
    for (kind, label, _), count in Counter(labels).items():
        if count > 1:
            raise SettingsError(f"[[{kind}]]: {label!r} occurs {count} times; give each its own label")
    for each in series:
        for pattern in each.channels:
            if pattern != "*" and not any(takes(link, [pattern]) for link in links):
                with within(each.place):
                    raise unknown_name("channel", pattern, [link.point.label for link in links])


def _anchor(config: Table, series: tuple[Series, ...]) -> str | None:
    labels = [each.point.label for each in series]
    if "anchor" not in config:
        return None
    if not (anchor := label_named(text(config["anchor"], "anchor"), labels)):
        raise unknown_name("anchor", config["anchor"], labels)
    return anchor


def _references(config: Table, series: tuple[Series, ...], links: tuple[Link, ...]) -> Iterable[Reference]:
    points = [each.point for each in series] + [link.point for link in links]
    swept = dict.fromkeys(each.key for each in points if each.key)
    channels = [name for link in links for name in (link.point.label, link.point.family)]
    for place, table in subtables(config, "reference"):
        with within(place):
            check_keys(table, ("label", "clips", "against", "x", "central", "side", "channel", "at"))
            against = canonical(text(table.get("against", "rate"), "against"))
            against = "rate" if against in ("bitrate", "bpp") else against
            if against not in ("rate", "side", *swept):
                raise unknown_name("value of against:", against, ("rate", "side", *swept))
            if "channel" in table and text(table["channel"], "channel") not in channels:
                raise unknown_name("channel", table["channel"], dict.fromkeys(channels))
            numbers = {
                key: [parse_number(each, key) for each in listed(table[key], key)]
                for key in ("x", "central", "side")
                if key in table
            }
            if len(numbers) < 2 or ("x" in numbers) == (against == "side"):
                raise SettingsError('give x with central or side; or against = "side" with central and side')
            if len(set(map(len, numbers.values()))) > 1:
                lengths = ", ".join(f"{key} has {len(values)}" for key, values in numbers.items())
                raise SettingsError(f"its lists must be equally long, and {lengths}")
            reference = Reference(
                plain(label_in(table) or "paper"),
                list(texts(table, "clips", ("*",))),
                against,
                numbers.get("x", []),
                numbers.get("central", []),
                numbers.get("side", []),
                table.get("channel", ""),
                parse_number(table["at"], "at") if "at" in table else None,
            )
        yield reference
