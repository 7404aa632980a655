"""Renders charts with Matplotlib: for the page, and as files for a paper."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from scipy.optimize import isotonic_regression

from mdcvideo.arrays import Array
from mdcvideo.lab.report.charts import Chart, Line
from mdcvideo.lab.report.style import Palette, literal, plot_style, saved

_PAGE_INCHES = (3.8, 2.9)
_PAGE_AXES = (0.135, 0.135, 0.845, 0.815)
_BAR_SPACING = 0.011
"""The least distance between error bars, as a share of the x axis."""
_MARKERS_ALONG_TIME = 6
_CHARACTER_WIDTH = 0.6
"""In font sizes, on average."""
_MAX_LEGEND_COLUMNS = 4


def _dashes(dash: int) -> Any:
    return (0, (4, 1.6, *(1, 1.6) * (dash - 1))) if dash else "-"


def _places(chart: Chart) -> list[Array]:
    """Each line's x. Points with error bars move aside by the least that keeps all bars apart."""
    places = [np.array(line.x, float) for line in chart.lines]
    barred = [x for x, line in zip(places, chart.lines, strict=True) if line.margins]
    if len(barred) > 1:
        forth, back = (np.log, np.exp) if chart.logarithmic else (np.positive, np.positive)
        x = forth(np.concatenate(barred))
        order = np.argsort(x, kind="stable")
        spacing = np.ptp(forth(np.concatenate(places))) * min(_BAR_SPACING, 0.6 / len(x))
        steps = spacing * np.arange(len(x))
        x[order] = isotonic_regression(x[order] - steps).x + steps
        for own, moved in zip(barred, np.split(back(x), np.cumsum(list(map(len, barred)))), strict=False):
            own[:] = moved
    return places


def _draw_line(axes: Axes, chart: Chart, index: int, x: Array, palette: Palette) -> Line2D:
    line, look = chart.lines[index], palette.of(chart.lines[index])
    name = f"series-{look.number}-{index}"
    colour = rcParams["text.color"] if line.limit else f"C{look.number}"
    # Along time a few staggered markers are enough to tell the lines apart in greyscale.
    period = max(len(x) // _MARKERS_ALONG_TIME, 1) if chart.against_time else 1
    (artist,) = axes.plot(
        x,
        line.y,
        color=colour,
        gid=name,
        linestyle=":" if line.published and not (chart.dashes and line.dash) else _dashes(line.dash),
        linewidth=rcParams["lines.linewidth"] * (0.8 if chart.against_time else 1),
        marker="" if line.limit else look.marker,
        markevery=(index * period // len(chart.lines), period),
        markerfacecolor=rcParams["axes.facecolor"] if line.published else colour,
    )
    if line.margins:
        low, high = np.subtract(line.y, line.margins), np.add(line.y, line.margins)
        axes.vlines(x, low, high, color=colour, linewidth=0.6 * artist.get_linewidth(), gid=f"{name}-margin")
    for number, (note, *point) in enumerate(zip(line.notes, x, line.y, strict=False)):
        style: dict[str, Any] = {"textcoords": "offset points", "fontsize": "small", "color": colour}
        axes.annotate(note, (point[0], point[1]), (3, 4), gid=f"{name}-{number}", **style)
    return artist


def draw_on(axes: Axes, chart: Chart, palette: Palette) -> list[Line2D]:
    """Draw a chart on `axes`. Returns each line's artist, for a legend."""
    artists = [_draw_line(axes, chart, index, x, palette) for index, x in enumerate(_places(chart))]
    for label, start, end in chart.spans:
        axes.axvspan(start, end, color="grey", alpha=0.2, linewidth=0, zorder=0)
        above: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "ha": "center", "va": "bottom"}
        axes.text((start + end) / 2, 1.005, label, fontsize="small", **above)
    if chart.logarithmic:
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter("{x:g}")
    else:
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=chart.kind == "frames", steps=[1, 2, 2.5, 5, 10]))
    axes.yaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))
    axes.margins(0.01 if chart.against_time else 0.05, 0.06)
    if chart.kind in ("delay", "sent"):
        axes.set_ylim(bottom=0)
    if chart.kind == "sent":
        # A mobile link's peaks of capacity would flatten the rates that were sent.
        most = max(y for line in chart.lines if not line.dash for y in line.y)
        axes.set_ylim(top=min(axes.get_ylim()[1], 2 * most or 1))
    axes.set(xlabel=literal(chart.x_label), ylabel=literal(chart.y_label))
    return artists


def _legend_label(line: Line) -> str:
    return line.label + " (published)" * line.published


def _add_legend(figure: Figure, entries: list[tuple[Artist, str]]) -> Legend:
    """A legend below the axes, in as many columns as fit."""
    for columns in range(min(len(entries), _MAX_LEGEND_COLUMNS), 0, -1):
        artists = [artist for artist, _ in entries]
        legend = figure.legend(artists, ["-"] * len(entries), loc="outside lower center", ncols=columns)
        # Matplotlib leaves out a label that starts with an underscore, unless it is set afterwards.
        for text, (_, label) in zip(legend.get_texts(), entries, strict=True):
            characters = 72 * figure.get_figwidth() / (_CHARACTER_WIDTH * float(text.get_fontsize())) - 8
            text.set_text(literal(textwrap.fill(label, max(int(characters), 10))))
        if columns == 1 or legend.get_window_extent().width <= 0.97 * figure.bbox.width:
            break
        legend.remove()
    return legend


def paper_figure(chart: Chart, palette: Palette) -> Figure:
    """A plot with its legend and no title, exactly as wide as the style says. The legend adds height."""
    figure = Figure(layout="constrained")
    artists = draw_on(figure.add_subplot(), chart, palette)
    entries: list[tuple[Artist, str]] = [
        (artists[chart.lines.index(line)], _legend_label(line)) for line in chart.legend
    ]
    for name, dash in chart.dashes:
        entries.append((Line2D([], [], color=rcParams["text.color"], linestyle=_dashes(dash)), name))
    legend = _add_legend(figure, entries)
    figure.set_figheight(figure.get_figheight() + legend.get_window_extent().height / figure.dpi)
    return figure


def plot_files(chart: Chart, palette: Palette, formats: Iterable[str]) -> dict[str, bytes]:
    with plot_style(personal=True):
        figure = paper_figure(chart, palette)
        return {format: saved(figure, format) for format in formats}


def page_element(chart: Chart, palette: Palette) -> str:
    """The plot alone as inline SVG: no prologue, and no group ids, which the page would repeat."""
    with plot_style():
        figure = Figure(figsize=_PAGE_INCHES)
        draw_on(figure.add_axes(_PAGE_AXES), chart, palette)
        document = saved(figure, "svg").decode()
    element = re.sub(r"<metadata>.*?</metadata>", "", document[document.index("<svg") :], flags=re.DOTALL)
    element = re.sub(r'<g id="series-(\d+)[^"]*"', r'<g data-series="\1"', element)
    return re.sub(r"\n\s+", "\n", re.sub(r'<g id="[^"]*"', "<g", element))
