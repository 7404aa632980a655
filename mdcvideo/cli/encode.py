"""`mdc encode`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

import mdcvideo
from mdcvideo.cli.coding import coding_options, settle
from mdcvideo.cli.console import progress_bar
from mdcvideo.cli.options import input_options, json_option, overwrite_option, quiet_option, threads_option
from mdcvideo.cli.summary import print_encoded


@click.command()
@click.argument("video", metavar="IN")
@click.option(
    "-o", "--output", metavar="NAME", help="Write NAME.A.mdc, NAME.B.mdc, ... (default: IN's stem)."
)
@coding_options
@input_options
@threads_option
@overwrite_option
@quiet_option
@json_option
def command(
    video: str,
    output: str | None,
    threads: int | None,
    overwrite: bool,
    quiet: bool,
    as_json: bool,
    **flags: Any,
) -> None:
    """Turn a video into descriptions.

    IN is Y4M, raw YUV or anything that FFmpeg reads; - is standard input.
    """
    reading, options = settle(flags)
    if output is None and video == "-":
        raise click.UsageError("Standard input has no name; give -o NAME.")
    with (
        mdcvideo.open_clip(video, **reading) as clip,
        progress_bar("encoding", clip.frame_count, quiet) as advance,
    ):
        name = Path(video).stem if output is None else output
        result = mdcvideo.encode(
            clip, name, threads=threads, overwrite=overwrite, progress=advance, **options
        )
    print_encoded(result, quiet, as_json)
