"""`mdc decode`."""

from __future__ import annotations

import time
from pathlib import Path
from typing import Any

import click

import mdcvideo
from mdcvideo.cli.console import print_json, print_line, print_note, progress_bar
from mdcvideo.cli.options import check_standard_output, output_options, streams_argument, threads_option


@click.command()
@streams_argument
@click.option(
    "-o", "--output", metavar="OUT", help=".y4m, .yuv, .mp4, .mkv, or - (default: NAME.decoded.y4m)."
)
@click.option("--side", metavar="A", help="Use only these descriptions: A, B, AC, ...")
@click.option("--skip", type=click.IntRange(min=0), default=0, metavar="N", help="Start after N frames.")
@click.option("--frames", type=click.IntRange(min=1), metavar="N", help="Write at most N frames.")
@click.option("--set", multiple=True, metavar="KEY=VALUE", help="Choose a decoder, as in side=thesis.")
@click.option("--unlimited", is_flag=True, help="Lift the limit on how much video a small stream may give.")
@threads_option
@output_options
def command(
    streams: tuple[str, ...], output: str | None, overwrite: bool, quiet: bool, as_json: bool, **choices: Any
) -> None:
    """Decode a stream, or any subset of its packets, to video.

    NAME stands for NAME.A.mdc, NAME.B.mdc, ...; the files themselves may be given instead.
    """
    from mdcvideo.stream.files import stream_name

    check_standard_output(output, as_json)
    began = time.perf_counter()
    output = f"{Path(stream_name(streams[0])).name}.decoded.y4m" if output is None else output
    with (
        mdcvideo.decode(streams, **choices) as video,
        progress_bar("decoding", video.frame_count, quiet) as advance,
    ):
        frames = video.save(output, overwrite=overwrite, progress=advance)
    seconds = time.perf_counter() - began
    if as_json:
        print_json({"path": output, "frames": frames, "descriptions": video.descriptions, "seconds": seconds})
    elif not quiet:
        say = print_note if output == "-" else print_line
        say(
            f"{output}: {frames} frames of {video.format.width} x {video.format.height} "
            f"from {' + '.join(video.descriptions)}, at {frames / seconds:.0f} frames/s"
        )
