"""Arguments and flags that several commands share."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

from mdcvideo.jit.pool import MAX_THREADS
from mdcvideo.spelling import canonical

Command = TypeVar("Command", bound=Callable[..., Any])


def combined(*options: Callable[[Any], Any]) -> Callable[[Command], Command]:
    """One decorator that adds several options, in the order given."""

    def decorate(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


format_options = combined(
    click.option("--size", metavar="WxH", help="Size of raw video: WxH, qcif, cif, 4cif, 720p or 1080p."),
    click.option("--fps", metavar="RATE", help="Frame rate, if not the input's: 30, 29.97, 30000/1001."),
    click.option("--pix-fmt", metavar="NAME", help="Layout of raw video: yuv420p, yuv422p10le, nv12, ..."),
    click.option("--skip", type=click.IntRange(min=0), default=0, metavar="N", help="Start after N frames."),
    click.option("--frames", type=click.IntRange(min=1), metavar="N", help="Read at most N frames."),
)
"""Adds `size`, `fps`, `pix_fmt`, `skip` and `frames`, which can be passed straight to `open_clip`."""
input_options = combined(
    format_options,
    click.option("--track", type=click.IntRange(min=1), metavar="N", help="Read video track N, from 1."),
)
"""Adds `track` to those."""

audio_option = click.option(
    "--audio", metavar="KBPS", help="Carry the sound too, as Opus at this rate, within --bitrate."
)
streams_argument = click.argument("streams", metavar="NAME...", nargs=-1, required=True)
overwrite_option = click.option("-y", "--overwrite", is_flag=True, help="Overwrite existing files.")
quiet_option = click.option("-q", "--quiet", is_flag=True, help="No progress or summary.")
json_option = click.option("--json", "as_json", is_flag=True, help="Print the results as JSON.")
output_options = combined(overwrite_option, quiet_option, json_option)
threads_option = click.option(
    "--threads", type=click.IntRange(1, MAX_THREADS), metavar="N", help="Threads (default: all cores)."
)
name_option = click.option(
    "-o", "--output", metavar="NAME", help="Write NAME.A.mdc, NAME.B.mdc, ... (default: IN's stem)."
)


def output_name(source: str, output: str | None) -> str:
    """The name of the stream to write: the value of `name_option`, or else the input's stem."""
    if output is None and source == "-":
        raise click.UsageError("Standard input has no name; give -o NAME.")
    return Path(source).stem if output is None else output


def check_standard_output(output: str | None, as_json: bool) -> None:
    if as_json and output == "-":
        raise click.UsageError("--json and -o - both need standard output; give one.")


def given_flags(flags: dict[str, Any]) -> dict[str, Any]:
    """The flags that the user gave, as opposed to defaults, keyed by their canonical names."""
    source, default = click.get_current_context().get_parameter_source, click.core.ParameterSource.DEFAULT
    return {canonical(name): value for name, value in flags.items() if source(name) != default}
