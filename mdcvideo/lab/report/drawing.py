"""Renders charts with Matplotlib. A label has the same colour and marker in all of them."""

from __future__ import annotations

import contextlib
import io
import re
import textwrap
import warnings
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mdcvideo.lab.report.charts import Chart, Line

_COLOURS = (
    *("#0b63c5", "#e8710a", "#0d904f", "#d5283b", "#8b4fd1", "#00a3b4"),
    *("#8c5a2b", "#de5bb0", "#4d5560", "#a39a00", "#1c2a78"),
)
_LIMIT_COLOUR = "#14181d"
_MARKERS = {"o": "●○", "s": "■□", "^": "▲△", "D": "◆◇", "v": "▼▽", "<": "◀◁", ">": "▶▷"}
"""Each marker's filled and hollow character. The count is coprime with the colours', for the most pairs."""
_INCHES, _DPI = (5.0, 3.6), 150
_AXES = (0.125, 0.135, 0.855, 0.845)
_LEGEND_CHARACTERS = 64
_BAR_ROOM = 0.2
_STYLE: dict[Any, Any] = {
    "font.size": 10.5,
    "font.family": ["DejaVu Sans", "sans-serif"],
    "text.parse_math": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#7b838d",
    "axes.formatter.useoffset": False,
    "grid.color": "#e4e7eb",
    "svg.fonttype": "none",
    "svg.hashsalt": "mdc",
    "pdf.fonttype": 42,
}
_NO_DATE: dict[str, dict[str, None]] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}, "png": {}}


class SeriesStyle(NamedTuple):
    number: int
    colour: str
    marker: str

    def symbol(self, line: Line) -> str:
        return _MARKERS[self.marker][line.published]


class Palette:
    def __init__(self, labels: Iterable[str] = ()) -> None:
        self._numbers = {label: number for number, label in enumerate(dict.fromkeys(labels))}

    def __getitem__(self, label: str) -> SeriesStyle:
        number = self._numbers.setdefault(label, len(self._numbers))
        return SeriesStyle(number, _COLOURS[number % len(_COLOURS)], list(_MARKERS)[number % len(_MARKERS)])

    def of(self, line: Line) -> SeriesStyle:
        return self[line.owner]._replace(colour=_LIMIT_COLOUR) if line.limit else self[line.owner]


@contextlib.contextmanager
def plot_style() -> Iterator[None]:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def draw_on(axes: Axes, chart: Chart, palette: Palette) -> list[Any]:
    """Draw a chart on `axes`. Returns each line's artist, for a legend."""
    artists, dense = [], chart.against_time
    for index, line in enumerate(chart.lines):
        look = palette.of(line)
        name = f"series-{look.number}-{index}"
        artists += axes.plot(
            line.x,
            line.y,
            color=look.colour,
            gid=name,
            linestyle=":" if line.published else "--" if line.dashed else "-",
            linewidth=1.1 if dense else 1.7,
            marker="" if dense else look.marker,
            markersize=5.5,
            markerfacecolor="white" if line.published else look.colour,
        )
        if line.margins:
            low, high = np.subtract(line.y, line.margins), np.add(line.y, line.margins)
            axes.vlines(line.x, low, high, color=look.colour, alpha=0.45, linewidth=1.2, gid=f"{name}-margin")
        for number, (note, x, y) in enumerate(zip(line.notes, line.x, line.y, strict=False)):
            style = {"textcoords": "offset points", "fontsize": 8.5, "color": look.colour}
            axes.annotate(note, (x, y), (4, 5), gid=f"{name}-{number}", **style)  # type: ignore[arg-type]
    if chart.logarithmic:
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter("{x:g}")
    else:
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=chart.kind == "frames", steps=[1, 2, 2.5, 5, 10]))
    axes.yaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))
    axes.margins(0.01 if dense else 0.06, 0.08)
    if any(line.margins for line in chart.lines):
        # With few seeds an interval can be very wide. Clip it rather than let it flatten the curves.
        values = [y for line in chart.lines for y in line.y]
        bottom, top = axes.get_ylim()
        if room := _BAR_ROOM * (max(values) - min(values)):
            axes.set_ylim(max(bottom, min(values) - room), min(top, max(values) + room))
    if chart.kind in ("delay", "sent"):
        axes.set_ylim(bottom=0)
    if chart.kind == "sent":
        # A mobile link's peaks of capacity would flatten the rates that were sent.
        most = max(y for line in chart.lines if not line.dashed for y in line.y)
        axes.set_ylim(top=min(axes.get_ylim()[1], 2 * most or 1))
    axes.set(xlabel=chart.x_label, ylabel=chart.y_label, axisbelow=True)
    axes.grid()
    return artists


def render(
    chart: Chart, title: str, palette: Palette, formats: Iterable[str]
) -> tuple[str, dict[str, bytes]]:
    """The plot alone as an SVG element for the page, and with title and legend in each file format."""
    with plot_style():
        figure = Figure(figsize=_INCHES)
        axes = figure.add_axes(_AXES)
        artists = draw_on(axes, chart, palette)
        element = _as_element(saved(figure, "svg").decode())
        labels = [line.label + " (published)" * line.published for line in chart.lines]
        columns = min(max(_LEGEND_CHARACTERS // (max(map(len, labels)) + 6), 1), 3)
        axes.set_title(textwrap.fill(title, _LEGEND_CHARACTERS), fontsize="medium")
        style: dict[str, Any] = {"loc": "upper center", "frameon": False, "fontsize": 9}
        legend = figure.legend(artists, ["-"] * len(labels), bbox_to_anchor=(0.53, 0), ncols=columns, **style)
        # Matplotlib leaves out a label that starts with an underscore, unless it is set afterwards.
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set_text(textwrap.fill(label, _LEGEND_CHARACTERS))
        return element, {format: saved(figure, format, bbox_inches="tight") for format in formats}


def saved(figure: Figure, format: str, **options: Any) -> bytes:
    file = io.BytesIO()
    figure.savefig(file, format=format, metadata=_NO_DATE[format], dpi=_DPI, **options)
    return file.getvalue()


def _as_element(document: str) -> str:
    """An SVG document as an inline element: no prologue, and no group ids, which the page would repeat."""
    element = re.sub(r"<metadata>.*?</metadata>", "", document[document.index("<svg") :], flags=re.DOTALL)
    element = re.sub(r'<g id="series-(\d+)[^"]*"', r'<g data-series="\1"', element)
    return re.sub(r"\n\s+", "\n", re.sub(r'<g id="[^"]*"', "<g", element))
