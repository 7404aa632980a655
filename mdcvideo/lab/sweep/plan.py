"""Expands an experiment and its clips into the list of encodes and measurements to run."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import Any

from mdcvideo.errors import MediaError, SettingsError
from mdcvideo.lab.peers.codecs import X264
from mdcvideo.lab.peers.systems import PEERS
from mdcvideo.lab.report.results import CENTRAL
from mdcvideo.lab.report.summary import grouped
from mdcvideo.lab.sweep.air import AirRate, on_the_air
from mdcvideo.lab.sweep.clips import ClipSource
from mdcvideo.lab.sweep.coders import SchemeCoder, SweepCoder
from mdcvideo.lab.sweep.experiment import AUTO, Experiment, Series
from mdcvideo.lab.sweep.holding import Curve, held_across, held_defaults, inequalities
from mdcvideo.lab.sweep.jobs import Condition, Recipe
from mdcvideo.lab.sweep.links import Link, takes
from mdcvideo.lab.sweep.live_coders import LiveCoder
from mdcvideo.lab.sweep.tables import (
    MAX_MEASUREMENTS,
    Table,
    assignments,
    flat,
    matches,
    nested,
    within,
)
from mdcvideo.lab.vmaf import MIN_VMAF_SIDE
from mdcvideo.media.format import VideoFormat
from mdcvideo.schemes.registry import image_scheme_named, plugin_fingerprint, scheme_named
from mdcvideo.stream.packet import LETTERS

_RATE_LADDER = (16, 32, 64, 125, *(250 << step for step in range(12)))
_CIF_RUNG = _RATE_LADDER.index(250)
_CIF_PIXEL_RATE = 352 * 288 * 30
_RATE_EXPONENT = 0.8
"""Larger pictures need fewer bits for each pixel."""
_AUTO_RATES = 4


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


def suitable_rates(format: VideoFormat) -> tuple[int, ...]:
    """Four rates an octave apart, in kbit/s: from 250 for CIF at 30 frames/s, and otherwise by pixel rate."""
    octaves = _RATE_EXPONENT * math.log2(format.width * format.height * format.fps / _CIF_PIXEL_RATE)
    first = min(max(_CIF_RUNG + round(octaves), 0), len(_RATE_LADDER) - _AUTO_RATES)
    return _RATE_LADDER[first : first + _AUTO_RATES]


def plan(experiment: Experiment, sources: Sequence[ClipSource]) -> list[PlannedEncode]:
    """List and validate every encode, before any work starts."""
    if experiment.live and experiment.stills:
        raise SettingsError(f"{experiment.name}: [live] is for video, and this sweep is of stills")
    encodes, count = [], 0
    for source in sources:
        with source.opened() as clip:
            format = clip.format
        with within(experiment.name):
            if experiment.vmaf and min(format.width, format.height) < MIN_VMAF_SIDE:
                raise SettingsError(f"vmaf needs {MIN_VMAF_SIDE} pixels a side, and {source.name} has fewer")
            for encode in _ClipPlan(experiment, source, format):
                encodes.append(encode)
                if (count := count + len(encode.rows)) > MAX_MEASUREMENTS:
                    raise SettingsError(f"the sweep is over the limit of {MAX_MEASUREMENTS} measurements")
    if not encodes:
        names = ", ".join(source.name for source in sources)
        raise SettingsError(f"{experiment.name}: the clips key of no [[scheme]] fits {names}")
    used = {row.columns.get("channel") for each in encodes for row in each.rows}
    for link in experiment.links:
        if link.rates and link.point.label not in used:
            with within(f"{experiment.name}: [[channel]] {link.point.label}"):
                raise SettingsError("no encode has the rate that at names")
    return encodes


@dataclass(frozen=True)
class _ClipPlan:
    """The encodes of one clip."""

    experiment: Experiment
    source: ClipSource
    format: VideoFormat

    def __iter__(self) -> Iterator[PlannedEncode]:
        chosen = [each for each in self.experiment.series if matches(self.source.name, each.clips)]
        if len({each.point.label for each in chosen}) < len(chosen):
            raise SettingsError(f"two [[scheme]] tables for {self.source.name} have one label; change one")
        curves = [self._curve(series) for series in chosen]
        held = self._held(chosen, curves)
        unequal = [""] * len(chosen)
        if self._is_plain_video:
            settings = [curve.resolved(own) for curve, own in zip(curves, held, strict=True)]
            unequal = inequalities(settings, [series.point.named for series in chosen])
        radio = [link for link in self.experiment.links if link.channel.model]
        on_radio = [each for each in chosen if any(takes(link, each.channels) for link in radio)]
        schemes_on_radio = any(each.scheme not in PEERS for each in on_radio)
        for series, own, note in zip(chosen, held, unequal, strict=True):
            if schemes_on_radio and series.scheme in PEERS and series in on_radio:
                # A scheme's receiver keeps the sound part of a packet with bit errors.
                note = ", ".join(filter(None, [note, "drops damaged packets"]))
            with _within_curve(series):
                yield from self._encodes(series, own, note)

    @property
    def _is_plain_video(self) -> bool:
        return not self.experiment.stills and not self.experiment.live

    def _curve(self, series: Series) -> Curve:
        with _within_curve(series):
            flags, coder = series.point.flags | self._targets(series)[0], self._recipe(series).coder
            self._checked(coder, flags)
            return Curve(flat(flags), coder.resolved)

    def _checked(self, coder: SweepCoder | LiveCoder, flags: Table) -> int:
        try:
            return coder.check(flags, self.format)
        except MediaError as error:
            raise SettingsError(f"{self.source.name}: {error}") from None

    def _recipe(self, series: Series) -> Recipe:
        experiment = self.experiment
        return Recipe(
            series.scheme, {}, experiment.stills, experiment.live, plugin_fingerprint(series.scheme)
        )

    def _targets(self, series: Series) -> list[Table]:
        """For each of its encodes, the rate key and its value, if it has any."""
        rates = series.rates or self.source.rates or self.experiment.rates
        if rates.get("bitrate") == [AUTO]:
            ladder = suitable_rates(self.format)
            # Each rate is measured on every channel and seed, so with channels there is only one.
            rates = {"bitrate": ladder[2:3] if self.experiment.links else ladder}
        return [{key: value} for key, values in rates.items() for value in values] or [{}]

    def _held(self, chosen: Sequence[Series], curves: Sequence[Curve]) -> list[Table]:
        """The keys to add to each series' flags."""
        held: list[Table] = [{} for _ in chosen]
        holding = [n for n, series in enumerate(chosen) if series.hold]
        if self._is_plain_video:
            across = held_across([curves[n] for n in holding], self.experiment.held)
            for n, own in zip(holding, across, strict=True):
                held[n] |= own

        def table_of(n: int) -> tuple[str, str, str]:
            # A preset is itself a choice of defaults, so nothing is held between two of them.
            return chosen[n].place, chosen[n].scheme, str(curves[n].flags.get("preset"))

        for table in grouped(holding, table_of).values():
            shared = held_defaults([curves[n].plus(held[n]) for n in table])
            for n in table:
                held[n] |= shared
        return held

    def _encodes(self, series: Series, held: Table, unequal: str) -> Iterator[PlannedEncode]:
        experiment, source, point = self.experiment, self.source, series.point
        base = self._recipe(series)
        coder = base.coder
        links = [link for link in experiment.links if takes(link, series.channels)]
        flags = nested(flat(point.flags) | held)
        if experiment.live and not links:
            raise SettingsError("in a live sweep it needs a channel; leave out channels = false")
        if any(link.erase for link in links) and not (
            experiment.stills and image_scheme_named(series.scheme).erasable
        ):
            raise SettingsError(
                f"scheme {base.scheme} has no erase; choose its channels with the key channels"
            )
        if links and series.scheme in PEERS and PEERS[series.scheme].codec == X264:
            # In practice H.264 is always sent over a lossy network with one slice in each packet.
            flags["set"] = {"slices": True} | flags.get("set", {})
        targets = self._targets(series)
        for number, rate in enumerate(targets):
            recipe = replace(base, flags=flags | rate)
            descriptions = self._checked(coder, recipe.flags)
            for link in links:
                with within(f"[[channel]] {link.point.label}"):
                    if link.channel.timing:
                        link.channel.timing.check(descriptions, spare=not experiment.live)
                    if rule := link.channel.packets:
                        rule.check(scheme_named(coder.name) if isinstance(coder, SchemeCoder) else None)
            control, target = next(iter(rate.items()), ("", None))
            resolved = {key: value for key, value in coder.resolved(recipe.flags).items() if key != control}
            columns: Table = {"clip": source.name, "label": point.label, "scheme": series.scheme}
            columns |= {"settings": assignments(flags), "control": control, "target": target}
            columns |= {"family": point.family, "swept": point.key, "swept_value": point.value}
            columns |= {"resolved": assignments(resolved), "held": assignments(held), "unequal": unequal}
            # A live report shows each label at its best rate, which is not known yet.
            featured = bool(experiment.live) or number == (len(targets) - 1) // 2
            clean = () if experiment.live else _clean_rows(series, descriptions)
            by_air: dict[AirRate | None, list[PlannedRow]] = {None: list(clean)}
            for link in (link for link in links if not link.rates or target in link.rates):
                air = None
                if link.channel.model and series.hold and control == "bitrate" and target:
                    channel, air = on_the_air(link.channel, target)
                    link = replace(link, channel=channel)
                by_air.setdefault(air, []).extend(_lossy_rows(link, experiment.seeds))
            for air, own in (each for each in by_air.items() if each[1]):
                rows = (
                    PlannedRow(
                        columns | row.columns,
                        replace(row.condition, vmaf=experiment.vmaf),
                        featured and row.featured,
                    )
                    for row in own
                )
                yield PlannedEncode(source, replace(recipe, air=air), tuple(rows))


def _within_curve(series: Series) -> AbstractContextManager[None]:
    return within(f"{series.place} ({series.point.label})")


def _clean_rows(series: Series, descriptions: int) -> Iterator[PlannedRow]:
    """The rows without a channel: central decoding, and each side that was asked for."""
    letters = LETTERS[:descriptions]
    yield PlannedRow({"side": CENTRAL}, Condition(), True)
    asked = letters if series.sides is None else series.sides
    for number, side in enumerate(side for side in asked if set(side) < set(letters)):
        yield PlannedRow({"side": side}, Condition(side), number < 2)


def _lossy_rows(link: Link, seeds: Sequence[int]) -> Iterator[PlannedRow]:
    label, family, key, value, *_ = link.point
    columns = {"channel": label, "channel_family": family, "channel_swept": key, "channel_value": value}
    for seed in seeds if link.is_random else seeds[:1]:
        yield PlannedRow(
            columns | {"side": CENTRAL, "seed": seed if link.is_random else None},
            Condition(
                channel=replace(link.channel, seed=seed),
                erase=link.erase,
                one_way=link.one_way,
                lost_frames=link.lost_frames,
            ),
            link.featured and seed == seeds[0],
        )
