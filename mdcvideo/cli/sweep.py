"""`mdc sweep`."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import click

from mdcvideo.cli.console import print_json, print_line, print_note, print_table, progress_bar
from mdcvideo.cli.options import format_options, given_flags, output_options
from mdcvideo.cli.report import plots_option
from mdcvideo.jit.pool import MAX_THREADS

if TYPE_CHECKING:
    from mdcvideo.lab.sweep.function import SweepRows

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
    from mdcvideo.lab.sweep.arguments import sort_words
    from mdcvideo.lab.sweep.function import SweepError, sweep

    config, clips, flags["scheme"] = sort_words(words, flags["scheme"])
    if not config and not clips:
        raise click.UsageError("Name a clip or a config, as in: mdc sweep foreman_cif.yuv")
    if not given_flags({"skip": flags["skip"]}):
        del flags["skip"]
    try:
        with _progress(quiet) as progress:
            rows = sweep(config, clips, progress=progress, **flags)
    except SweepError as error:
        _summarise(error.rows, quiet, as_json)
        raise
    if flags["dry_run"]:
        _list(rows, as_json)
    else:
        _summarise(rows, quiet, as_json)


@contextlib.contextmanager
def _progress(quiet: bool) -> Iterator[Callable[[int, int], object]]:
    """A bar that appears once its total is known."""
    with contextlib.ExitStack() as stack:

        @functools.cache
        def bar(total: int) -> Callable[[int], object]:
            return stack.enter_context(progress_bar("sweep", total, quiet, "measurements"))

        yield lambda count, total: bar(total)(count)


def _summarise(rows: SweepRows, quiet: bool, as_json: bool) -> None:
    if as_json:
        counts = {"rows": len(rows), "encoded": rows.encoded, "measured": rows.measured}
        print_json({"report": rows.report, **counts, "failures": rows.failures})
    elif not quiet:
        print_line(f"{len(rows)} measurements, of which {rows.measured} are new. Open {rows.report}")
    for what, cause in list(rows.failures.items())[:_FAILURES_SHOWN]:
        print_note(f"failed: {what}: {' '.join(cause.splitlines())}")


def _list(encodes: SweepRows, as_json: bool) -> None:
    if as_json:
        print_json(encodes)
        return
    shown = [each | {"target": "" if each["target"] is None else f"{each['target']:g}"} for each in encodes]
    print_table([list(each.values()) for each in shown], list(encodes[0]))
    print_line(f"{len(encodes)} encodes, {sum(each['measurements'] for each in encodes)} measurements")
