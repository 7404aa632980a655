"""`mdc extract`."""

from __future__ import annotations

from typing import Any

import click

import mdcvideo
from mdcvideo.cli.options import output_options, streams_argument
from mdcvideo.cli.summary import print_encoded


@click.command()
@streams_argument
@click.option("-o", "--output", metavar="NEW", required=True, help="Write NEW.A.mdc, NEW.B.mdc, ...")
@click.option("--bitrate", metavar="KBPS", help="Rate of all descriptions together: 500, 500k, 1.5M.")
@click.option("--fps-divisor", type=int, default=1, metavar="N", help="Divide the frame rate by 2, 4, 8, ...")
@click.option("--scale-divisor", type=int, default=1, metavar="N", help="Divide width and height by 2 or 4.")
@output_options
def command(streams: tuple[str, ...], output: str, quiet: bool, as_json: bool, **choices: Any) -> None:
    """Cut a stream to a lower rate, frame rate or size, without coding it again."""
    print_encoded(mdcvideo.extract(streams, output, **choices), quiet, as_json)
