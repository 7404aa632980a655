"""`mdc inspect`."""

from __future__ import annotations

from collections import Counter
from pathlib import Path
from typing import Any

import click

import mdcvideo
from mdcvideo.cli.console import print_json, print_line, print_table, progress_bar
from mdcvideo.cli.options import output_options, streams_argument


@click.command()
@streams_argument
@click.option("-o", "--output", metavar="DIR", help="Where to write (default: NAME.inspected).")
@click.option("--side", metavar="A", help="Use only these descriptions: A, B, AC, ...")
@click.option("--skip", type=click.IntRange(min=0), default=0, metavar="N", help="Start after N frames.")
@click.option("--frames", type=click.IntRange(min=1), metavar="N", help="Show at most N frames.")
@output_options
def command(
    streams: tuple[str, ...], output: str | None, overwrite: bool, quiet: bool, as_json: bool, **choices: Any
) -> None:
    """Show a stream's motion and subbands, and where its bytes went.

    It writes bytes.csv, which accounts for the whole of the files. For the temporal wavelet schemes it adds
    motion.csv, and pictures of each GOP's motion, subbands and wavelet coefficients.
    """
    from mdcvideo.api.accounting import KINDS
    from mdcvideo.stream.files import stream_name

    output = f"{Path(stream_name(streams[0])).name}.inspected" if output is None else output
    with (
        mdcvideo.inspect(streams, **choices) as found,
        progress_bar("inspecting", found.frame_count, quiet) as advance,
    ):
        paths = found.save(output, overwrite=overwrite, progress=advance)
        sizes = Counter(dict.fromkeys(KINDS, 0))
        for row in found.bytes():
            sizes[row.kind] += row.bytes
    if as_json:
        print_json({"scheme": found.scheme, "bytes": sizes, "paths": paths})
    elif not quiet:
        rows = [*(+sizes).items(), ("all", total := sizes.total())]
        print_table([(kind, size, f"{size / total:.1%}") for kind, size in rows], ("kind", "bytes", "share"))
        tables = [path.name for path in paths if path.suffix == ".csv"]
        pictures = f" and {len(paths) - len(tables)} pictures" if len(paths) > len(tables) else ""
        print_line(f"{output} has {', '.join(tables)}{pictures}.")
