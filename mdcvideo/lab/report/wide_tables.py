"""The page's tables as files: CSV for a spreadsheet, and LaTeX for a paper."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from mdcvideo.lab.report.charts import heading
from mdcvideo.lab.report.deltas import Delta
from mdcvideo.lab.report.page import Cell, delta_table, live_tables, rankings, rate_unit
from mdcvideo.lab.report.results import METRICS, as_csv
from mdcvideo.lab.report.summary import Mean
from mdcvideo.lab.report.tex import escaped, tabular

_HEADING_WIDTH = 13


class WideTable(NamedTuple):
    title: str
    columns: list[str]
    rows: list[tuple[str, list[Cell | None]]]
    """A label with what is unequal in it, and a cell for each column."""

    def csv(self) -> bytes:
        """A column with confidence intervals, or with rates of its own, is followed by a column of those."""
        parts = [("", "value"), (" ci95", "margin"), (" rate", "rate")]
        kept = [
            (n, suffix, part)
            for n in range(len(self.columns))
            for suffix, part in parts
            if not suffix or any(getattr(cells[n], part, "") for _, cells in self.rows)
        ]
        lines = (
            [label, *(float(text) if (text := getattr(cells[n], part, "")) else None for n, _, part in kept)]
            for label, cells in self.rows
        )
        return as_csv(["Scheme", *(self.columns[n] + suffix for n, suffix, _ in kept)], lines)

    def tex(self) -> bytes:
        rows = ([escaped(label), *map(_tex_cell, cells)] for label, cells in self.rows)
        return tabular(["Scheme", *map(_tex_heading, self.columns)], rows).encode(errors="replace")


def _tex_heading(text: str) -> str:
    """In short lines, so that the table fits a page."""
    first, *rest = map(escaped, textwrap.wrap(text, _HEADING_WIDTH, break_long_words=False))
    return r"\shortstack[r]{" + r"\\".join([first, *rest]) + "}" if rest else first


def _tex_cell(cell: Cell | None) -> str:
    if not cell:
        return "--"
    value = rf"\mathbf{{{cell.value}}}" if cell.best else cell.value
    margin = rf" \pm {cell.margin}" if cell.margin else ""
    return f"${value}{margin}$" + (f" (rate {cell.rate})" if cell.rate else "")


def _number(value: float | None, format: str) -> Cell | None:
    return None if value is None else Cell(f"{value:{format}}")


def wide_tables(
    means: Sequence[Mean], deltas: Sequence[Delta], metric: str, names: dict[str, str]
) -> Iterator[WideTable]:
    """The tables of one clip. `names` has what to call each label."""
    live, unit = live_tables(means, metric), rate_unit(means)
    for channel, own in live.items():
        columns = ["Rate asked", "Sent, kbit/s", METRICS[metric], "Frames on time, %"]
        rows = []
        for mean, cell in own:
            before = [_number(mean.first.target, "g"), _number(mean.rate, ".1f")]
            delays = [_number(mean.value(name), ".0f") for name in ("frame_delay_ms", "frame_delay_p95_ms")]
            on_time = _number(100 * mean.value("on_time"), ".1f")
            rows.append((names[mean.first.label], [*before, cell, on_time, *delays]))
        yield WideTable(f"live {channel}", [*columns, "Median delay, ms", "95th percentile"], rows)
    for ranking in () if live else rankings(means, metric):
        format = ".1f" if unit == "kbit/s" else ".3f"
        rows = [(names[label], [_number(rate, format), *cells]) for label, rate, cells in ranking.rows]
        yield WideTable(f"ranking {ranking.rate}", [f"Real {unit}", *ranking.columns], rows)
    heads, by_label = delta_table(deltas)
    if heads:
        kinds = (("BD-rate, %", "bd_rate_percent", "+z.1f"), ("BD-PSNR, dB", "bd_psnr_db", "+z.2f"))
        columns = [
            f"{heading(each.reception)} against {each.anchor}, {each.anchor_reception}: {name}"
            for each in heads
            for name, _, _ in kinds
        ]
        rows = [
            (
                names[label],
                [_number(getattr(each, key, None), form) for each in own for _, key, form in kinds],
            )
            for label, own in by_label.items()
        ]
        yield WideTable("bd", columns, rows)
