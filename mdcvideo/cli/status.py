"""The line that `send` and `receive` print once a second."""

from __future__ import annotations

import json
from collections.abc import Callable
from dataclasses import asdict

import click

import mdcvideo
from mdcvideo.cli.console import print_note

status_option = click.option(
    "--status",
    type=click.Choice(["text", "json", "off"]),
    help="How to print the link's state each second, on standard error (default: text, or off with -q).",
)


def status_printer(form: str | None, quiet: bool) -> Callable[[mdcvideo.LinkStatus], None] | None:
    if form == "json":
        return lambda status: print_note(json.dumps(asdict(status)))
    if form == "off" or (quiet and not form):
        return None
    return lambda status: print_note(str(status)) if status.paths else None
