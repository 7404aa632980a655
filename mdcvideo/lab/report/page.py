"""report.html: one page that needs no other file and no network."""

from __future__ import annotations

import base64
import hashlib
from collections.abc import Mapping, Sequence
from importlib import resources
from typing import Any, NamedTuple

import jinja2

from mdcvideo.lab.report.charts import Chart, featured, heading
from mdcvideo.lab.report.deltas import Delta
from mdcvideo.lab.report.results import CONFIG, LIVE_COLUMNS, METRICS, Results, Row
from mdcvideo.lab.report.style import Palette
from mdcvideo.lab.report.summary import Mean, by_rate, grouped, label_of

Plot = tuple[Chart, str]
"""A chart and its SVG element."""

_RATE_SLACK = 1.03
"""A stream whose rate is over this multiple of its target cannot be marked as best."""


class Cell(NamedTuple):
    value: str
    margin: str = ""
    best: bool = False
    rate: str = ""
    """Its own rate, if a channel has added parity."""


class Ranking(NamedTuple):
    """The table for one rate: a row for each label, and a column for central, side and each channel."""

    rate: str
    columns: list[str]
    rows: list[tuple[str, float, list[Cell | None]]]
    """The label, its real rate and its cells."""


def rankings(means: Sequence[Mean], metric: str) -> list[Ranking]:
    digits, tables = _digits(metric), []
    for rate, together in by_rate(means).items():
        ordered = sorted(together, key=lambda mean: bool(mean.first.channel))
        columns = grouped(ordered, lambda mean: (bool(mean.first.channel), mean.reception))
        clean = {label: own[0] for label, own in grouped(ordered, label_of).items()}
        labels = {label: mean.rate for label, mean in clean.items()}
        cells: list[dict[str, Cell]] = []
        for own in columns.values():
            rivals = [mean for mean in own if _keeps_to_its_rate(clean[label_of(mean)])]
            best = max((round(mean.value(metric), digits) for mean in rivals), default=None)
            cells.append({})
            for mean in own:
                value = round(mean.value(metric), digits)
                wins = len(own) > 1 and value == best and mean in rivals
                rate_here = f"{mean.rate:.4g}" if mean.rate > _RATE_SLACK * _planned(mean, labels) else ""
                cells[-1][label_of(mean)] = Cell(
                    f"{value:.{digits}f}", _spread(mean, metric), wins, rate_here
                )
        rows = [(label, real, [column.get(label) for column in cells]) for label, real in labels.items()]
        tables.append(Ranking(rate, [heading(how) for _, how in columns], rows))
    return tables


def live_tables(means: Sequence[Mean], metric: str) -> dict[str, list[tuple[Mean, Cell]]]:
    """For each channel of a live sweep, every label at every rate. They share the paths, so all compete."""
    digits, tables = _digits(metric), {}
    live = (mean for mean in means if all(map(mean.has, LIVE_COLUMNS)))
    for channel, own in grouped(live, lambda mean: mean.reception).items():
        values = [round(mean.value(metric), digits) for mean in own]
        tables[heading(channel)] = [
            (mean, Cell(f"{value:.{digits}f}", _spread(mean, metric), len(own) > 1 and value == max(values)))
            for mean, value in zip(own, values, strict=True)
        ]
    return tables


def _planned(mean: Mean, clean_rates: Mapping[str, float]) -> float:
    """The rate that a reader takes a cell to have."""
    return max(clean_rates[label_of(mean)], mean.first.target or 0 if mean.first.control == "bitrate" else 0)


def rate_unit(means: Sequence[Mean]) -> str:
    return "bit/pixel" if means and means[0].first.control == "bpp" else "kbit/s"


def _digits(metric: str) -> int:
    return 4 if metric == "ssim_y" else 2


def _spread(mean: Mean, metric: str) -> str:
    margin = mean.margin(metric)
    return "" if margin is None else f"{margin:.{_digits(metric)}f}"


def _keeps_to_its_rate(mean: Mean) -> bool:
    """Whether an encode met a rate target. Constant quality or CRF gives unequal rates, and is not ranked."""
    first = mean.first
    if first.control not in ("bitrate", "bpp") or not first.target:
        return False
    return mean.rate <= _RATE_SLACK * first.target


def delta_table(deltas: Sequence[Delta]) -> tuple[list[Delta], dict[str, list[Delta | None]]]:
    """One clip's table: a delta from each column, for its heading, and the cells of each label."""
    columns = grouped(deltas, lambda each: (each.reception, each.anchor_reception)).values()
    rows = {
        label: [next((each for each in column if each.label == label), None) for column in columns]
        for label in dict.fromkeys(each.label for each in deltas)
    }
    return [column[0] for column in columns], rows


def _curves(rows: Sequence[Row]) -> list[tuple[Row, list[str]]]:
    """A row for each label and its resolved settings, with the clips that it holds for unless it is all."""
    clips = {row.clip for row in rows}
    found = []
    for own in grouped((row for row in rows if row.resolved), lambda row: (row.label, row.resolved)).values():
        names = list(dict.fromkeys(row.clip for row in own))
        found.append((own[0], names if len(names) < len(clips) else []))
    return found


def _asset(name: str) -> str:
    return resources.files("mdcvideo.lab.report").joinpath(name).read_text(encoding="utf-8")


def page(
    results: Results,
    means: Sequence[Mean],
    plots: Mapping[str, list[Plot]],
    deltas: Sequence[Delta],
    palette: Palette,
) -> bytes:
    details, script = results.details, _asset("report.js")
    by_clip = grouped(means, lambda mean: mean.first.clip)
    # Clips with no rate in common have a mean of their BD figures, and of nothing else.
    by_clip = {each.clip: [] for each in deltas if each.clip not in by_clip} | by_clip
    clips: list[dict[str, Any]] = [
        {
            "name": name,
            "facts": details.clips.get(name),
            "frames": own[0].first.frames if own else None,
            "exact_frames": own[0].first.exact_frames if own and name in details.clips else None,
            "unit": rate_unit(own),
            "notes": {label_of(mean): mean.first.note for mean in own or means},
            "rankings": rankings(own, details.metric),
            "deltas": delta_table([each for each in deltas if each.clip == name]),
            "live": live_tables(own, details.metric),
            "plots": [plot for plot in plots.get(name, ()) if not plot[0].against_time],
            "timelines": [plot for plot in plots.get(name, ()) if plot[0].against_time],
            "pictures": featured(own, details.pictures),
        }
        for name, own in by_clip.items()
    ]
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    html = environment.from_string(_asset("report.html.j2")).render(
        details=details,
        clips=clips,
        count=len(results.rows),
        metric=METRICS[details.metric],
        curves=_curves(results.rows),
        held={
            held: dict.fromkeys(row.label for row in own)
            for held, own in grouped(results.rows, lambda row: row.held).items()
            if held
        },
        warned=dict.fromkeys(
            (row.describe(reception=False), row.warnings) for row in results.rows if row.warnings
        ),
        config=CONFIG,
        published=any(line.published for own in plots.values() for chart, _ in own for line in chart.lines),
        palette=palette,
        style=_asset("report.css"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
    return html.encode(errors="replace")
