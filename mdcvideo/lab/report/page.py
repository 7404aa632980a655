"""report.html: one page that needs no other file and no network."""

from __future__ import annotations

import base64
import hashlib
import statistics
from collections.abc import Mapping, Sequence
from importlib import resources
from typing import Any, NamedTuple

import jinja2

from mdcvideo.lab.report.charts import Chart, featured, heading
from mdcvideo.lab.report.drawing import Palette
from mdcvideo.lab.report.results import CENTRAL, LIVE_COLUMNS, METRICS, Results
from mdcvideo.lab.report.summary import SIDE, Delta, Mean, by_rate, grouped, label_of

Plot = tuple[Chart, str]
"""A chart and its SVG element."""

_RATE_SLACK = 1.03
"""A stream whose rate is over this multiple of its target cannot be marked as best."""


class Cell(NamedTuple):
    value: str
    margin: str
    best: bool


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
                spread = _spread(mean, metric)
                if mean.rate > _RATE_SLACK * labels[label_of(mean)]:
                    # The channel has added parity of its own.
                    spread = f"{spread} (rate {mean.rate:.4g})".strip()
                cells[-1][label_of(mean)] = Cell(f"{value:.{digits}f}", spread, wins)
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


def _digits(metric: str) -> int:
    return 4 if metric == "ssim_y" else 2


def _spread(mean: Mean, metric: str) -> str:
    margin = mean.margin(metric)
    return "" if margin is None else f"±{margin:.{_digits(metric)}f}"


def _keeps_to_its_rate(mean: Mean) -> bool:
    """Whether an encode met a rate target. Constant quality or CRF gives unequal rates, and is not ranked."""
    first = mean.first
    if first.control not in ("bitrate", "bpp") or not first.target:
        return False
    return mean.rate <= _RATE_SLACK * first.target


def _delta_tables(deltas: Sequence[Delta]) -> tuple[list[str], list[tuple[str, list[float | None]]]]:
    """The columns, and for each label its BD-rates: central and side for each clip, then their means."""
    clips = list(dict.fromkeys(each.clip for each in deltas))
    receptions = [how for how in (CENTRAL, SIDE) if any(each.reception == how for each in deltas)]
    rows = []
    for label, own in grouped(deltas, lambda each: each.label).items():
        found = {(each.clip, each.reception): each.bd_rate_percent for each in own}
        cells = []
        for how in receptions:
            values = [found.get((clip, how)) for clip in clips]
            known = [value for value in values if value is not None]
            cells += values + [statistics.fmean(known) if known == values else None] * (len(clips) > 1)
        rows.append((label, cells))
    return [f"{clip}, {how}" for how in receptions for clip in clips + ["mean"] * (len(clips) > 1)], rows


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
    clips: list[dict[str, Any]] = [
        {
            "name": name,
            "facts": details.clips.get(name),
            "frames": own[0].first.frames,
            "unit": "bit/pixel" if own[0].first.control == "bpp" else "kbit/s",
            "rankings": rankings(own, details.metric),
            "live": live_tables(own, details.metric),
            "plots": [plot for plot in plots[name] if not plot[0].against_time],
            "timelines": [plot for plot in plots[name] if plot[0].against_time],
            "pictures": featured(own, details.pictures),
        }
        for name, own in grouped(means, lambda mean: mean.first.clip).items()
    ]
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    html = environment.from_string(_asset("report.html.j2")).render(
        details=details,
        clips=clips,
        count=len(results.rows),
        metric=METRICS[details.metric],
        anchor=deltas[0].anchor if deltas else None,
        deltas=_delta_tables(deltas),
        published=any(line.published for own in plots.values() for chart, _ in own for line in chart.lines),
        palette=palette,
        style=_asset("report.css"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
    return html.encode(errors="replace")
