"""Reads the `[[channel]]` tables of a sweep's config."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from mdcvideo.channel.loss import Channel
from mdcvideo.channel.timing import Timing
from mdcvideo.errors import SettingsError
from mdcvideo.lab.lost_frames import parse_lost_frames
from mdcvideo.lab.sweep.live_coders import LiveSetup
from mdcvideo.lab.sweep.tables import (
    Point,
    Table,
    check_keys,
    grid,
    label_in,
    listed,
    matches,
    subtables,
    text,
    texts,
    within,
)
from mdcvideo.schemes.options import between
from mdcvideo.spelling import parse_bitrate, parse_bool
from mdcvideo.stream.packet import LETTERS

_RANDOM_KEYS = ("loss", "burst", "trace", "model", "set", "erase", "packets")
_TIMING_KEYS = ("capacity", "delay", "queue", "latency")
_DEADLINE_MARGIN = 0.01
"""In seconds. A receiver knows the fastest path's delay only roughly, and looks at its clock in steps."""


@dataclass(frozen=True)
class Link:
    """A channel with one choice of settings."""

    point: Point
    channel: Channel
    erase: float
    one_way: bool
    is_random: bool
    featured: bool
    """Whether the report shows its frames."""
    lost_frames: str
    rates: tuple[float, ...] = ()
    """The targets of the encodes that it runs on; empty for all."""


def read_links(config: Table, folder: Path, live: LiveSetup | None) -> Iterator[Link]:
    for place, table in subtables(config, "channel"):
        with within(place):
            check_keys(
                table, (*_RANDOM_KEYS, "outage", *_TIMING_KEYS, "one-way", "lost-frames", "label", "at")
            )
            flags = {key: value for key, value in table.items() if key not in ("label", "at")}
            rates = (
                tuple(parse_bitrate(each, "at") for each in listed(table["at"], "at"))
                if "at" in table
                else ()
            )
            if not flags:
                raise SettingsError("say what the network does, as in loss = 0.1")
            if "one-way" in flags and not live:
                raise SettingsError("one-way is for a live sweep; add a line [live]")
            if live and (unfit := sorted(flags.keys() & {"model", "set", "erase", "packets"})):
                raise SettingsError(f"a live sweep takes no {unfit[0]}; it loses whole packets, as by loss")
            points, found = grid(flags, "", label_in(table)), []
            for point in points:
                family = [each for each in points if each.family == point.family]
                found.append(
                    replace(_link(point, point is family[len(family) // 2], folder, live), rates=rates)
                )
        yield from found


def _link(point: Point, featured: bool, folder: Path, live: LiveSetup | None) -> Link:
    given = dict(point.flags)
    if "trace" in given:
        given["trace"] = folder / Path(text(given["trace"], "trace")).expanduser()
    if "outage" in given:
        given["outage"] = texts(given, "outage")
    erase = between(0, 1).parse(given.pop("erase", 0), "erase")
    one_way = parse_bool(given.pop("one-way", False), "one-way")
    way = given.pop("lost-frames", None)
    timing = Timing.parse(**{key: given.pop(key, None) for key in _TIMING_KEYS}, folder=folder)
    channel = Channel.parse(**given, timing=timing)
    if live:
        channel = _for_live(channel, live, "latency" in point.flags)
    is_random = not point.flags.keys().isdisjoint(_RANDOM_KEYS)
    return Link(point, channel, erase, one_way, is_random, featured, parse_lost_frames(way, channel))


def _for_live(channel: Channel, live: LiveSetup, has_latency: bool) -> Channel:
    """The channel with its timing filled in. By default the receiver waits as long as the deadline allows."""
    for outage in channel.outages:
        if (last := max(outage.paths)) >= live.paths:
            raise SettingsError(f"outage names path {LETTERS[last]}, and [live] has paths = {live.paths}")
    timing = channel.timing or Timing()
    if (spare := live.deadline / 1000 - min(timing.delays)) <= 0:
        raise SettingsError(
            f"no frame can cross a delay of {1000 * min(timing.delays):g} ms by the deadline of "
            f"{live.deadline:g} ms; give a later one under [live]"
        )
    latency = timing.latency if has_latency else max(spare - _DEADLINE_MARGIN, 0)
    return replace(channel, timing=replace(timing, latency=latency))


def takes(link: Link, patterns: Iterable[str]) -> bool:
    """Whether a link's label, or its family's, matches any of the patterns."""
    return any(matches(name, patterns) for name in (link.point.label, link.point.family))
