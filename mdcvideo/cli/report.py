"""`mdc report`."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import click

from mdcvideo.cli.console import print_line
from mdcvideo.cli.options import overwrite_option, quiet_option
from mdcvideo.lab.report.results import METRICS, PLOT_FORMATS, Results, read_results

plots_option = click.option(
    "--plots",
    type=click.Choice(PLOT_FORMATS, case_sensitive=False),
    multiple=True,
    default=["svg", "pdf"],
    help="Format of the files in DIR/plots; repeatable (default: svg and pdf).",
)


@click.command()
@click.argument("results", metavar="RESULTS")
@click.option("-o", "--output", metavar="DIR", help="The folder to write (default: that of RESULTS).")
@click.option(
    "--metric", type=click.Choice(list(METRICS), case_sensitive=False), help="Metric to plot and rank by."
)
@click.option("--anchor", metavar="LABEL", help="The label that BD figures are measured against.")
@plots_option
@overwrite_option
@quiet_option
def command(
    results: str,
    output: str | None,
    metric: str | None,
    anchor: str | None,
    plots: tuple[str, ...],
    overwrite: bool,
    quiet: bool,
) -> None:
    """Draw a sweep's report, tables and plots again, without its clips.

    RESULTS is the sweep's folder or its results.csv.
    """
    from mdcvideo.lab.report.deltas import label_named
    from mdcvideo.lab.report.writing import REPORT, report_files, write_files
    from mdcvideo.media.output import check_writable
    from mdcvideo.schemes.options import unknown_name

    path = Path(results)
    folder = Path(output or (path if path.is_dir() else path.parent))
    rows, saved = read_results(path)
    labels = dict.fromkeys(row.label for row in rows)
    if anchor and not label_named(anchor, labels):
        raise unknown_name("--anchor", anchor, labels)
    anchor = anchor and label_named(anchor, labels)
    if folder.is_dir():
        check_writable([folder / REPORT], overwrite)
    details = replace(saved, metric=metric or saved.metric, anchor=anchor or saved.anchor)
    write_files(folder, report_files(Results(rows, details), plots), overwrite)
    if not quiet:
        print_line(f"Open {folder / REPORT}")
