"""Expands an experiment and its clips into the list of encodes and measurements to run."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from mdcvideo.errors import MediaError, SettingsError
from mdcvideo.lab.peers.codecs import X264
from mdcvideo.lab.peers.systems import PEERS
from mdcvideo.lab.report.results import CENTRAL
from mdcvideo.lab.sweep.clips import ClipSource
from mdcvideo.lab.sweep.experiment import Experiment, Series
from mdcvideo.lab.sweep.jobs import Condition, Recipe
from mdcvideo.lab.sweep.links import Link, takes
from mdcvideo.lab.sweep.tables import MAX_MEASUREMENTS, Table, assignments, matches, within
from mdcvideo.lab.vmaf import MIN_VMAF_SIDE
from mdcvideo.media.format import VideoFormat
from mdcvideo.schemes.registry import image_scheme_named
from mdcvideo.stream.packet import LETTERS


@dataclass(frozen=True)
class PlannedRow:
    """A row of the results, before it is measured."""

    columns: dict[str, Any]
    condition: Condition
    featured: bool
    """Whether the report shows its frames."""


@dataclass(frozen=True)
class PlannedEncode:
    """One encode of one clip, and the rows that are to be measured from it."""

    source: ClipSource
    recipe: Recipe
    rows: tuple[PlannedRow, ...]


def plan(experiment: Experiment, sources: Sequence[ClipSource], rates: Table) -> list[PlannedEncode]:
    """List and validate every encode, before any work starts. `rates` replaces those of the config."""
    if experiment.live and experiment.stills:
        raise SettingsError(f"{experiment.path}: [live] is for video, and this sweep is of stills")
    encodes, count = [], 0
    for source in sources:
        with source.opened() as clip:
            format = clip.format
        with within(experiment.path):
            if experiment.vmaf and min(format.width, format.height) < MIN_VMAF_SIDE:
                raise SettingsError(f"vmaf needs {MIN_VMAF_SIDE} pixels a side, and {source.name} has fewer")
            chosen = [each for each in experiment.series if matches(source.name, each.clips)]
            if len({each.point.label for each in chosen}) < len(chosen):
                raise SettingsError(f"two [[scheme]] tables for {source.name} have one label; change one")
            for series in chosen:
                # `bitrate = false` means that the series takes no rate from anywhere.
                no_rate = series.rates and not any(series.rates.values())
                fallback = rates or series.rates or source.rates or experiment.rates
                wanted = series.rates if no_rate else fallback
                with within(f"{series.place} ({series.point.label})"):
                    for encode in _encodes(experiment, source, format, series, wanted):
                        encodes.append(encode)
                        if (count := count + len(encode.rows)) > MAX_MEASUREMENTS:
                            raise SettingsError(
                                f"the sweep is over the limit of {MAX_MEASUREMENTS} measurements"
                            )
    if not encodes:
        names = ", ".join(source.name for source in sources)
        raise SettingsError(f"{experiment.path}: the clips key of no [[scheme]] fits {names}")
    return encodes


def _encodes(
    experiment: Experiment, source: ClipSource, format: VideoFormat, series: Series, rates: Table
) -> Iterator[PlannedEncode]:
    point = series.point
    base = Recipe(series.scheme, {}, experiment.stills, experiment.live)
    coder = base.coder
    links = [link for link in experiment.links if takes(link, series.channels)]
    flags = dict(point.flags)
    if experiment.live and not links:
        raise SettingsError("in a live sweep it needs a channel; leave out channels = false")
    if any(link.erase for link in links) and not (
        experiment.stills and image_scheme_named(series.scheme).erasable
    ):
        raise SettingsError(f"scheme {series.scheme} has no erase; choose its channels with the key channels")
    if links and series.scheme in PEERS and PEERS[series.scheme].codec == X264:
        # In practice H.264 is always sent over a lossy network with one slice in each packet.
        flags["set"] = {"slices": True} | flags.get("set", {})
    targets = [(key, value) for key, values in rates.items() for value in values] or [("", None)]
    for number, (control, target) in enumerate(targets):
        recipe = replace(base, flags=flags | ({control: target} if control else {}))
        try:
            descriptions = coder.check(recipe.flags, format)
        except MediaError as error:
            raise SettingsError(f"{source.name}: {error}") from None
        for link in links:
            with within(f"[[channel]] {link.point.label}"):
                if link.channel.timing:
                    link.channel.timing.check(descriptions, spare=not experiment.live)
        columns: Table = {"clip": source.name, "label": point.label, "scheme": series.scheme}
        columns |= {"settings": assignments(flags), "control": control, "target": target}
        columns |= {"family": point.family, "swept": point.key, "swept_value": point.value}
        # A live report shows each label at its best rate, which is not known yet.
        featured = bool(experiment.live) or number == (len(targets) - 1) // 2
        rows = []
        clean = () if experiment.live else _clean_rows(series, descriptions)
        for row in (*clean, *_lossy_rows(links, experiment.seeds)):
            condition = replace(row.condition, vmaf=experiment.vmaf)
            rows.append(PlannedRow(columns | row.columns, condition, featured and row.featured))
        yield PlannedEncode(source, recipe, tuple(rows))


def _clean_rows(series: Series, descriptions: int) -> Iterator[PlannedRow]:
    """The rows without a channel: central decoding, and each side that was asked for."""
    letters = LETTERS[:descriptions]
    yield PlannedRow({"side": CENTRAL}, Condition(), True)
    asked = letters if series.sides is None else series.sides
    for number, side in enumerate(side for side in asked if set(side) < set(letters)):
        yield PlannedRow({"side": side}, Condition(side), number == 0)


def _lossy_rows(links: Sequence[Link], seeds: Sequence[int]) -> Iterator[PlannedRow]:
    for link in links:
        label, family, key, value, _ = link.point
        columns = {"channel": label, "channel_family": family, "channel_swept": key, "channel_value": value}
        for seed in seeds if link.is_random else seeds[:1]:
            yield PlannedRow(
                columns | {"side": CENTRAL, "seed": seed if link.is_random else None},
                Condition(channel=replace(link.channel, seed=seed), erase=link.erase, one_way=link.one_way),
                link.featured and seed == seeds[0],
            )
