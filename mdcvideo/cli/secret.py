"""The key that a sender and a receiver share. It is never an argument, which `ps` would show."""

from __future__ import annotations

import os

import click

from mdcvideo.config import read_small_file

_MAX_KEY_BYTES = 4096


def _read_key(_context: click.Context, _flag: click.Parameter, path: str | None) -> bytes | None:
    if path is None:
        return os.fsencode(os.environ["MDC_KEY"]).strip() if "MDC_KEY" in os.environ else None
    return read_small_file(path, "key file", _MAX_KEY_BYTES).strip()


_HELP = "A secret that both ends share, to encrypt and authenticate the link (or set MDC_KEY)."
key_option = click.option("--key-file", "key", metavar="FILE", callback=_read_key, help=_HELP)
"""Adds `key`, which is bytes or None."""
