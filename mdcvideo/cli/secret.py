"""The key that a sender and a receiver share. It is never an argument, which others could read."""

from __future__ import annotations

import os

import click

from mdcvideo.cli.options import Command
from mdcvideo.config import read_small_file

_MAX_KEY_BYTES = 4096


def _read_key(_context: click.Context, _flag: click.Parameter, path: str | None) -> bytes | None:
    if path is None:
        return os.fsencode(os.environ["MDC_KEY"]).strip() if "MDC_KEY" in os.environ else None
    return read_small_file(path, "key file", _MAX_KEY_BYTES).strip()


def key_option(command: Command) -> Command:
    """Add `key`, which is bytes or None."""
    meaning = "A secret that both ends share, to keep out forged packets (or set MDC_KEY)."
    return click.option("--key-file", "key", metavar="FILE", callback=_read_key, help=meaning)(command)
