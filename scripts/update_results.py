#!/usr/bin/env python3
"""Run the sweeps in configs/results, and put their plots and tables into docs/results.md.

Usage: python scripts/update_results.py [flags of mdc sweep]
The sweeps are kept in out/results, or in $OUT, and only what has changed is measured again.
"""

from __future__ import annotations

import base64
import io
import os
import re
import shutil
import subprocess
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.image import imread

from mdcvideo.lab.report.charts import Chart, Line
from mdcvideo.lab.report.deltas import deltas
from mdcvideo.lab.report.drawing import draw_on
from mdcvideo.lab.report.page import Cell, rankings
from mdcvideo.lab.report.results import CENTRAL, METRICS, Results, read_results
from mdcvideo.lab.report.style import Palette, plot_style
from mdcvideo.lab.report.summary import grouped, means_of
from mdcvideo.lab.sweep.experiment import read_experiment

ROOT = Path(__file__).resolve().parents[1]
CONFIGS = ROOT / "configs/results"
PAGE = ROOT / "docs/results.md"
PLOTS = ROOT / "docs/plots"
OUT = Path(os.environ.get("OUT", ROOT / "out/results"))
COPIED = {
    "four-band-curves.svg": "four-band/plots/city_cif-rate-central-and-side.svg",
    "central.svg": "rates/plots/city_cif-rate-all-descriptions.svg",
    "side.svg": "rates/plots/city_cif-rate-one-description.svg",
    "balance.svg": "rates/plots/city_cif-balance-central-against-side-at-400-kbit-s.svg",
    "random-loss.svg": "loss/plots/city_cif-channel-random-at-400-kbit-s.svg",
    "bursty-loss.svg": "loss/plots/city_cif-channel-bursts-of-8-at-400-kbit-s.svg",
    "survey-rates.svg": "survey/plots/city_cif-rate-central-and-side.svg",
    "survey-loss.svg": "survey/plots/city_cif-channel-random-at-200-kbit-s.svg",
    "survey-fading.svg": "survey/plots/city_cif-channel-fading-at-200-kbit-s.svg",
}
LOSS_COLUMNS = re.compile(r"All descriptions|.*loss 0\.[13]")
METRIC = "psnr_y"


def sweep(name: str, folder: Path = CONFIGS) -> Results:
    command = [sys.executable, "-m", "mdcvideo", "sweep", folder / f"{name}.toml", "-o", OUT / name, "-y"]
    if status := subprocess.call([*command, *sys.argv[1:]]):
        sys.exit(status)
    return read_results(OUT / name)


def markdown(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---", *["--:"] * (len(header) - 1)], *rows]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def bd_rate_table(results: Results) -> str:
    rows = []
    found = deltas(means_of(results.rows), "x264", METRIC)
    by_label = grouped((each for each in found if each.anchor_reception == CENTRAL), lambda each: each.label)
    for label, own in by_label.items():
        cells = ["" if each.bd_rate_percent is None else f"{each.bd_rate_percent:+.0f}%" for each in own]
        # A system with one description has no side decoder, so its second cell is empty.
        rows.append([label, *[*cells, ""][:2]])
    return markdown(["", "Central", "Side"], rows)


def cell_text(cell: Cell) -> str:
    value = f"**{cell.value}**" if cell.best else cell.value
    return f"{value} ±{cell.margin}" if cell.margin else value


def loss_table(results: Results) -> str:
    (ranking,) = rankings(means_of(results.rows), METRIC)
    shown = [column for column, name in enumerate(ranking.columns) if LOSS_COLUMNS.fullmatch(name)]
    rows = []
    for label, _, cells in ranking.rows:
        texts = [cell_text(each) if each else "" for each in cells]
        rows.append([label, *(texts[column] for column in shown)])
    return markdown(["", "No loss", *(ranking.columns[column] for column in shown[1:])], rows)


def outage_table(results: Results) -> str:
    rows = []
    for label, (clean, outage) in grouped(results.rows, lambda row: row.label).items():
        psnrs = (clean.psnr_y, outage.psnr_y, outage.worst_psnr_y)
        rows.append([label, f"{clean.kbps:.0f}", *(f"{psnr:.2f}" for psnr in psnrs)])
    return markdown(["", "Real kbit/s", "No outage", "With the outage", "Its worst frame"], rows)


def draw_overview(results: Results, path: Path) -> None:
    """Plot PSNR over time, and below it one frame of each stream from during the outage."""
    rows = [row for row in results.rows if row.channel]
    details = results.details
    (clip,) = details.clips.values()
    (outage,) = read_experiment(CONFIGS / "outage.toml").links[0].channel.outages
    seconds = [frame / clip.fps for frame in range(rows[0].frames or 0)]
    palette = Palette()
    lines = [Line(row.label, row.label, seconds, details.frame_psnr[row.id]) for row in rows]
    with plot_style(), rc_context({"font.size": 10.5, "legend.fontsize": 10.5}):
        figure = Figure(figsize=(10, 6.3), layout="constrained")
        labels = [row.label for row in rows]
        panels = figure.subplot_mosaic([["plot"] * len(rows), labels], height_ratios=(1, 1))
        plot = panels["plot"]
        artists = draw_on(plot, Chart("frames", "", "seconds", METRICS[METRIC], lines), palette)
        for artist in artists:
            artist.set_linewidth(2)
        plot.set_title(f"Two network paths, {rows[0].target:g} kbit/s in all", loc="left", weight="bold")
        plot.axvspan(outage.start, outage.end, color="#eceef1", zorder=0)
        plot.axvline(clip.frame / clip.fps, color="#7b838d", linestyle=":")
        middle = (outage.start + outage.end) / 2
        plot.text(middle, 1.02, "one path is dark", ha="center", transform=plot.get_xaxis_transform())
        plot.legend(artists, labels, loc="lower left", frameon=False)
        for row in rows:
            panel = panels[row.label]
            psnr = details.frame_psnr[row.id][clip.frame]
            panel.imshow(imread(io.BytesIO(base64.b64decode(details.pictures[row.id]))), interpolation="none")
            colour = palette[row.label].colour
            panel.set_title(f"{row.label}: {psnr:.1f} dB", color=colour, size="medium", weight="bold")
            panel.set_axis_off()
        figure.savefig(path, dpi=110, pil_kwargs={"quality": 88, "subsampling": 0})


def main() -> None:
    rates, loss, outage, _ = map(sweep, ("rates", "loss", "outage", "four-band"))
    sweep("survey", CONFIGS.parent)
    PLOTS.mkdir(exist_ok=True)
    for name, source in COPIED.items():
        shutil.copyfile(OUT / source, PLOTS / name)
    draw_overview(outage, PLOTS / "overview.jpg")
    text = PAGE.read_text(encoding="utf-8")
    tables = {"bd-rate": bd_rate_table(rates), "loss": loss_table(loss), "outage": outage_table(outage)}
    for name, table in tables.items():
        start = f"<!-- table: {name} -->\n"
        before, after = text.split(start)
        text = f"{before}{start}\n{table}\n{after[after.index('<!-- end -->') :]}"
    PAGE.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()
