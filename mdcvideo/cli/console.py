"""What commands print: results on standard output; progress, warnings and errors on standard error."""

from __future__ import annotations

import json
import math
import os
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from fractions import Fraction

import click

from mdcvideo.media.output import writing_to_pipe

# Control characters, bidirectional-text marks, and the bytes of a file name that are not UTF-8.
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_NUMBER = re.compile(r"[+-]?\d[\d.,]*\s?\S*|-?")


def printable(text: str) -> str:
    """`text` with everything that could control a terminal written as an escape."""
    return _UNPRINTABLE.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def print_line(text: str = "") -> None:
    """Print one line of results. It is escaped, as it may contain file names and other user input."""
    with writing_to_pipe():
        click.echo(printable(text))


def print_note(text: str) -> None:
    """One line on standard error, above any progress bar."""
    with suppress(OSError):
        if "tqdm" in sys.modules:
            sys.modules["tqdm"].tqdm.write(printable(text), file=sys.stderr)
        else:
            click.echo(printable(text), err=True)


def print_error(message: str) -> None:
    first, newline, second = message.partition("\n")
    print_note(f"error: {first}")
    if newline:
        print_note(f"  {second}")


def show_warning(message: Warning | str, *_: object, **__: object) -> None:
    """A replacement for `warnings.showwarning` that prints one line."""
    print_note(f"warning: {message}")


def print_json(result: object) -> None:
    """Strict JSON, in which a number that is not finite is null."""
    with writing_to_pipe():
        click.echo(json.dumps(_plain(result), indent=2, allow_nan=False))


def print_table(rows: Iterable[Sequence[object]], header: Sequence[str] | None = None) -> None:
    """Aligned columns; those that hold only numbers are aligned right."""
    body = [[printable(str(cell)) for cell in row] for row in rows]
    lines = [[printable(cell) for cell in header], *body] if header else body
    columns = range(max(map(len, lines), default=0))
    widths = [max(len(line[column]) for line in lines if column < len(line)) for column in columns]
    numeric = [all(_NUMBER.fullmatch(row[column]) for row in body if column < len(row)) for column in columns]
    for line in lines:
        cells = zip(line, widths, numeric, strict=False)
        padded = (cell.rjust(width) if right else cell.ljust(width) for cell, width, right in cells)
        print_line("  ".join(padded).rstrip())


@contextmanager
def progress_bar(
    label: str, total: int | None, quiet: bool, unit: str = "frames"
) -> Iterator[Callable[[int], object]]:
    """Yield `advance(count)`, which moves a bar if standard error is a terminal."""
    if quiet or sys.stderr is None or not sys.stderr.isatty():
        yield lambda count: None
        return
    from tqdm import tqdm

    with tqdm(desc=printable(label), total=total, unit=f" {unit}", leave=False, dynamic_ncols=True) as bar:
        yield bar.update


def _plain(value: object) -> object:
    """`value` converted to JSON types."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    if isinstance(value, float | Fraction):
        return float(value) if math.isfinite(value) else None
    return os.fspath(value) if isinstance(value, os.PathLike) else value
