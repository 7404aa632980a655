"""Flags that several commands share."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

import click

from mdcvideo.jit.pool import MAX_THREADS

Command = TypeVar("Command", bound=Callable[..., Any])

_INPUT_OPTIONS = (
    click.option("--size", metavar="WxH", help="Size of raw video: WxH, qcif, cif, 4cif, 720p or 1080p."),
    click.option("--fps", metavar="RATE", help="Frame rate, if not the input's: 30, 29.97, 30000/1001."),
    click.option("--pix-fmt", metavar="NAME", help="Layout of raw video: yuv420p, yuv422p10le, nv12, ..."),
    click.option("--skip", type=click.IntRange(min=0), default=0, metavar="N", help="Start after N frames."),
    click.option("--frames", type=click.IntRange(min=1), metavar="N", help="Read at most N frames."),
)


def input_options(command: Command) -> Command:
    """Add `size`, `fps`, `pix_fmt`, `skip` and `frames`, which `open_clip` takes as they come."""
    for option in reversed(_INPUT_OPTIONS):
        command = option(command)
    return command


def overwrite_option(command: Command) -> Command:
    return click.option("-y", "--overwrite", is_flag=True, help="Overwrite existing files.")(command)


def quiet_option(command: Command) -> Command:
    return click.option("-q", "--quiet", is_flag=True, help="No progress or summary.")(command)


def json_option(command: Command) -> Command:
    return click.option("--json", "as_json", is_flag=True, help="Print the results as JSON.")(command)


def threads_option(command: Command) -> Command:
    """Add `threads`, which is None for all cores."""
    count = click.IntRange(1, MAX_THREADS)
    return click.option("--threads", type=count, metavar="N", help="Threads (default: all cores).")(command)
