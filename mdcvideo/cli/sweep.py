"""`mdc sweep`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from mdcvideo.cli.console import print_json, print_line, print_note, print_table, progress_bar
from mdcvideo.cli.options import format_options, given_flags, output_options
from mdcvideo.cli.report import plots_option
from mdcvideo.errors import MdcError, SettingsError
from mdcvideo.jit.pool import MAX_THREADS

if TYPE_CHECKING:
    from mdcvideo.lab.sweep.experiment import Experiment
    from mdcvideo.lab.sweep.plan import PlannedEncode

_FAILURES_SHOWN = 10


@click.command()
@click.argument("words", metavar="[CONFIG] [CLIP]...", nargs=-1)
@click.option("-o", "--output", metavar="DIR", help="The folder to write (default: out/CONFIG or out/CLIP).")
@click.option("--scheme", multiple=True, metavar="NAME...", help="Replaces the config's schemes; repeatable.")
@click.option("--bitrate", multiple=True, metavar="KBPS", help="Replaces the config's rates; repeatable.")
@click.option("--seeds", metavar="N", help="How many seeds, in place of the config's.")
@click.option(
    "--jobs", type=click.IntRange(1, MAX_THREADS), metavar="N", help="Processes (default: all cores)."
)
@click.option("--scheduler", metavar="ADDRESS", help="Run the jobs on this Dask cluster.")
@click.option("--dry-run", is_flag=True, help="Check the config and list the encodes, but run none.")
@plots_option
@format_options
@output_options
def command(words: tuple[str, ...], quiet: bool, as_json: bool, **flags: Any) -> None:
    """Measure clips x schemes x settings x rates x channels x seeds, and draw a report.

    With no CONFIG it sweeps the four-band schemes, their neighbours and x264, at rates that suit each
    clip. CLIPs are files or folders, and replace those that CONFIG names. A sweep that was interrupted
    resumes when it is run again. docs/sweeps.md describes CONFIG, a TOML file.
    """
    if flags["jobs"] and flags["scheduler"]:
        raise click.UsageError("--jobs and --scheduler exclude each other; a cluster has its own workers.")
    from mdcvideo.lab.report.results import CONFIG
    from mdcvideo.lab.report.writing import REPORT, report_files, write_files
    from mdcvideo.lab.sweep.record import config_as_run
    from mdcvideo.lab.sweep.running import run_sweep

    experiment, encodes, stem = _planned(words, flags)
    folder = Path(flags["output"] or Path("out", stem))
    total = sum(len(each.rows) for each in encodes)
    if flags["dry_run"]:
        _list(encodes, total, as_json)
        return
    where = {name: flags[name] for name in ("jobs", "scheduler", "overwrite")}
    with progress_bar("sweep", total, quiet, "measurements") as advance:
        results, encoded, measured = run_sweep(experiment, encodes, folder, progress=advance, **where)
        write_files(folder, results.files() | {CONFIG: config_as_run(experiment, encodes)}, overwrite=True)
        write_files(folder, report_files(results, flags["plots"]), overwrite=True)
    failures = results.details.failures
    if as_json:
        counts = {"rows": len(results.rows), "encoded": encoded, "measured": measured}
        print_json({"report": folder / REPORT, **counts, "failures": failures})
    elif not quiet:
        print_line(f"{len(results.rows)} measurements, of which {measured} are new. Open {folder / REPORT}")
    for what, cause in list(failures.items())[:_FAILURES_SHOWN]:
        print_note(f"failed: {what}: {' '.join(cause.splitlines())}")
    if failures:
        failed = total - len(results.rows)
        raise MdcError(f"{failed} of {total} measurements failed; {folder / REPORT} has the rest")


def _planned(words: tuple[str, ...], flags: dict[str, Any]) -> tuple[Experiment, list[PlannedEncode], str]:
    """The experiment, its encodes, and the default name of its folder."""
    from mdcvideo.lab.sweep.arguments import sort_words
    from mdcvideo.lab.sweep.clips import Reading, find_sources
    from mdcvideo.lab.sweep.experiment import parse_rates, parse_seeds, read_experiment
    from mdcvideo.lab.sweep.overrides import Overrides
    from mdcvideo.lab.sweep.plan import plan

    config, clips, schemes = sort_words(words, flags["scheme"])
    if not config and not clips:
        raise click.UsageError("Name a clip or a config, as in: mdc sweep foreman_cif.yuv")
    # The flags are parsed here, so that an error in one is not blamed on the config.
    reading = given_flags({name: flags[name] for name in ("size", "fps", "pix_fmt", "skip", "frames")})
    Reading.parse(reading)
    bitrates = parse_rates({"bitrate": list(flags["bitrate"])})["bitrate"] if flags["bitrate"] else ()
    seeds = None if flags["seeds"] is None else len(parse_seeds(flags["seeds"]))
    experiment = read_experiment(config, Overrides(schemes, bitrates, seeds, reading))
    if not (paths := clips or experiment.clips):
        raise SettingsError(f"{config} names no clips; add files or a folder: mdc sweep {config} CLIP...")
    sources = find_sources(paths, experiment.rules, experiment.reading, experiment.stills)
    return experiment, plan(experiment, sources), (Path(config) if config else clips[0].resolve()).stem


def _list(encodes: list[PlannedEncode], total: int, as_json: bool) -> None:
    names = ("clip", "label", "target")
    rows = [[*(each.rows[0].columns[name] for name in names), len(each.rows)] for each in encodes]
    if as_json:
        print_json([dict(zip((*names, "measurements"), row, strict=True)) for row in rows])
        return
    shown = [[clip, label, "" if rate is None else f"{rate:g}", count] for clip, label, rate, count in rows]
    print_table(shown, (*names, "measurements"))
    print_line(f"{len(encodes)} encodes, {total} measurements")
