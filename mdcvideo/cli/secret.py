"""The key that a sender and a receiver share. It is never an argument, which others could read."""

from __future__ import annotations

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

from mdcvideo.errors import SettingsError

_Command = TypeVar("_Command", bound=Callable[..., Any])

_MAX_KEY_BYTES = 4096


def _read_key(_context: click.Context, _flag: click.Parameter, path: str | None) -> bytes | None:
    if path is None:
        return os.fsencode(os.environ["MDC_KEY"]).strip() if "MDC_KEY" in os.environ else None
    try:
        with Path(path).open("rb") as file:
            key = file.read(_MAX_KEY_BYTES + 1)
    except OSError as error:
        raise SettingsError(f"cannot read the key file {path}: {error.strerror}") from None
    if len(key) > _MAX_KEY_BYTES:
        raise SettingsError(f"{path} is over the limit of {_MAX_KEY_BYTES} bytes for a key")
    return key.strip()


def key_option(command: _Command) -> _Command:
    """Add `key`, which is bytes or None."""
    meaning = "A secret that both ends share, to keep out forged packets (or set MDC_KEY)."
    return click.option("--key-file", "key", metavar="FILE", callback=_read_key, help=meaning)(command)
