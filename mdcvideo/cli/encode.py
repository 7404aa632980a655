"""`mdc encode`."""

from __future__ import annotations

from typing import Any

import click

import mdcvideo
from mdcvideo.cli.coding import coding_options, merge_flags
from mdcvideo.cli.console import progress_bar
from mdcvideo.cli.options import (
    audio_option,
    input_options,
    name_option,
    output_name,
    output_options,
    threads_option,
)
from mdcvideo.cli.summary import print_encoded


@click.command()
@click.argument("video", metavar="IN")
@name_option
@coding_options
@audio_option
@input_options
@threads_option
@output_options
def command(video: str, output: str | None, quiet: bool, as_json: bool, **flags: Any) -> None:
    """Encode a video as descriptions.

    IN is Y4M, raw YUV or anything that FFmpeg reads; - is standard input.
    """
    threads, overwrite = flags.pop("threads"), flags.pop("overwrite")
    reading, options = merge_flags(flags)
    name = output_name(video, output)
    with (
        mdcvideo.open_clip(video, **reading) as clip,
        progress_bar("encoding", clip.frame_count, quiet) as advance,
    ):
        result = mdcvideo.encode(
            clip, name, threads=threads, overwrite=overwrite, progress=advance, **options
        )
    print_encoded(result, quiet, as_json)
