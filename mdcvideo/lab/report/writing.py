"""Builds a report's files (page, tables and plots) from a sweep's results, and writes them atomically."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterable, Mapping
from pathlib import Path

from mdcvideo.errors import MdcError, OutputError
from mdcvideo.lab.report.results import DETAILS, METRICS, RESULTS, Results, as_csv
from mdcvideo.lab.report.summary import Delta, choose_anchor, deltas, grouped, means_of, summary_csv
from mdcvideo.media.output import output_paths

REPORT = "report.html"
SUMMARY = "summary.csv"
DELTAS = "bd_rate.csv"
PLOTS = "plots"
OUTPUTS = (RESULTS, DETAILS, REPORT, SUMMARY, DELTAS)
_PLOT_LIST = f"{PLOTS}/index.txt"
"""Names the plots of the last run, which the next one replaces."""
_PLOT_NAME = re.compile(r"[\w-]+\.(svg|pdf|png)")
_MAX_SLUG_LENGTH = 48


def report_files(results: Results, formats: Iterable[str] = ("svg",)) -> dict[str, bytes]:
    """The page, the tables and the plots, by their paths in the sweep's folder."""
    from mdcvideo.lab.report.charts import ClipCharts
    from mdcvideo.lab.report.drawing import Palette, render
    from mdcvideo.lab.report.page import Plot, page

    rows, details = results
    every = means_of(rows)
    means = [mean for mean in every if details.metric in METRICS and mean.has(details.metric)]
    if rows and not means:
        raise MdcError(f"the results have no {details.metric}; choose another metric")
    palette = Palette(row.label for row in rows)
    files = dict[str, bytes]()
    plots, stems = dict[str, list[Plot]](), set[str]()
    for clip, own in grouped(means, lambda mean: mean.first.clip).items():
        plots[clip] = []
        for chart in ClipCharts(clip, own, details, details.metric):
            element, pictures = render(chart, f"{clip}: {chart.title}", palette, formats)
            plots[clip].append((chart, element))
            stem = f"{_slug(clip)}-{chart.kind}-{_slug(chart.title)}"
            stems.add(stem := f"{stem}-{len(stems)}" if stem in stems else stem)
            files |= {f"{PLOTS}/{stem}.{format}": picture for format, picture in pictures.items()}
    found = deltas(means, choose_anchor(rows, details.anchor), details.metric)
    return files | {
        _PLOT_LIST: "".join(f"{Path(name).name}\n" for name in files).encode(),
        SUMMARY: summary_csv(every),
        DELTAS: as_csv(Delta._fields, found),
        REPORT: page(results, means, plots, found, palette),
    }


def _slug(words: str) -> str:
    return "-".join(re.findall(r"[a-z0-9_]+", words.lower()))[:_MAX_SLUG_LENGTH] or "clip"


def write_files(folder: Path, files: Mapping[str, bytes], overwrite: bool) -> None:
    stale: list[Path] = []
    if _PLOT_LIST in files:
        with contextlib.suppress(OSError, ValueError):
            names = (folder / _PLOT_LIST).read_text().split()
            stale = [folder / PLOTS / name for name in names if _PLOT_NAME.fullmatch(name)]
    paths = [folder / name for name in files]
    try:
        for parent in {path.parent for path in paths}:
            parent.mkdir(parents=True, exist_ok=True)
        with output_paths(paths, overwrite=overwrite, stale=stale) as temps:
            for temp, content in zip(temps, files.values(), strict=True):
                temp.write_bytes(content)
    except OSError as error:
        raise OutputError(f"cannot write in the folder {folder}: {error.strerror}") from None
