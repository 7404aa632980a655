"""Builds a report's files (page, tables and plots) from a sweep's results, and writes them atomically."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterable, Mapping
from pathlib import Path

from mdcvideo.errors import MdcError, OutputError
from mdcvideo.lab.report.deltas import Delta, deltas
from mdcvideo.lab.report.results import CONFIG, DETAILS, METRICS, RESULTS, Results, as_csv
from mdcvideo.lab.report.summary import frames_csv, grouped, means_of, over_clips, summary_csv, with_each_side
from mdcvideo.media.output import output_paths

REPORT = "report.html"
SUMMARY = "summary.csv"
DELTAS = "bd_rate.csv"
FRAMES = "frames.csv"
PLOTS = "plots"
OUTPUTS = (RESULTS, DETAILS, REPORT, SUMMARY, DELTAS, FRAMES, CONFIG)
TABLES = "tables"
_LIST = "index.txt"
"""In each of `PLOTS` and `TABLES`, it names the files of the last run, which the next one replaces."""
_LISTED_NAME = re.compile(r"[\w-]+\.(svg|pdf|png|csv|tex)")
_MAX_SLUG_LENGTH = 48


def report_files(results: Results, formats: Iterable[str]) -> dict[str, bytes]:
    """The page, the tables and the plots, by their paths in the sweep's folder."""
    from mdcvideo.lab.report.charts import ClipCharts
    from mdcvideo.lab.report.drawing import page_element, plot_files
    from mdcvideo.lab.report.page import Plot, page
    from mdcvideo.lab.report.style import Palette
    from mdcvideo.lab.report.wide_tables import wide_tables

    rows, details = results
    measured, averaged = (list(with_each_side(means_of(each))) for each in (rows, over_clips(rows)))
    means = [mean for mean in averaged + measured if details.metric in METRICS and mean.has(details.metric)]
    if rows and not means:
        raise MdcError(f"the results have no {details.metric}; choose another metric")
    palette = Palette(row.label for row in rows)
    files = dict[str, bytes]()
    plots, stems = dict[str, list[Plot]](), set[str]()

    def unique(stem: str) -> str:
        stems.add(stem := f"{stem}-{len(stems)}" if stem in stems else stem)
        return stem

    by_clip = grouped(means, lambda mean: mean.first.clip)
    for clip, own in by_clip.items():
        plots[clip] = []
        for chart in ClipCharts(clip, own, details, details.metric):
            pictures = plot_files(chart, palette, formats)
            plots[clip].append((chart, page_element(chart, palette)))
            stem = unique(f"{_slug(clip)}-{chart.kind}-{_slug(chart.title)}")
            files |= {f"{PLOTS}/{stem}.{format}": picture for format, picture in pictures.items()}
    found = deltas([mean for mean in measured if mean.has(details.metric)], details.anchor, details.metric)
    for clip in dict.fromkeys([*by_clip, *(each.clip for each in found)]):
        own = by_clip.get(clip, [])
        names = {mean.first.label: mean.first.label + mean.first.note for mean in [*means, *own]}
        for table in wide_tables(own, [each for each in found if each.clip == clip], details.metric, names):
            stem = unique(f"{_slug(clip)}-{_slug(table.title)}")
            files |= {f"{TABLES}/{stem}.csv": table.csv(), f"{TABLES}/{stem}.tex": table.tex()}
    for kind in (PLOTS, TABLES):
        listed = [Path(name).name for name in files if name.startswith(f"{kind}/")]
        files[f"{kind}/{_LIST}"] = "".join(f"{name}\n" for name in listed).encode()
    frames = {FRAMES: frames_csv(rows, details.frame_psnr)} if details.frame_psnr else {}
    return files | {
        **frames,
        SUMMARY: summary_csv(measured + averaged),
        DELTAS: as_csv(Delta._fields, found),
        REPORT: page(results, means, plots, found, palette),
    }


def _slug(words: str) -> str:
    return "-".join(re.findall(r"[a-z0-9_]+", words.lower()))[:_MAX_SLUG_LENGTH] or "clip"


def write_files(folder: Path, files: Mapping[str, bytes], overwrite: bool) -> None:
    stale: list[Path] = []
    for kind in (kind for kind in (PLOTS, TABLES) if f"{kind}/{_LIST}" in files):
        with contextlib.suppress(OSError, ValueError):
            names = (folder / kind / _LIST).read_text().split()
            stale += [folder / kind / name for name in names if _LISTED_NAME.fullmatch(name)]
    paths = [folder / name for name in files]
    try:
        for parent in {path.parent for path in paths}:
            parent.mkdir(parents=True, exist_ok=True)
        with output_paths(paths, overwrite=overwrite, stale=stale) as temps:
            for temp, content in zip(temps, files.values(), strict=True):
                temp.write_bytes(content)
    except OSError as error:
        raise OutputError(f"cannot write in the folder {folder}: {error.strerror}") from None
