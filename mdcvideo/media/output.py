"""Outputs that appear whole or not at all.

A regular file is written under a hidden name beside its target and renamed at the end. A symbolic link
is written through. Standard output ("-"), FIFOs and devices are written directly, and need no `overwrite`.
"""

from __future__ import annotations

import io
import os
import select
import shutil
import stat
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from mdcvideo.errors import OutputError

StrPath = str | os.PathLike[str]

_DESCRIPTOR_PATHS = ("/dev/stdout", "/dev/stderr", "/dev/fd/", "/proc/self/fd/")


def is_stream(path: StrPath) -> bool:
    """Whether this is standard output, a FIFO or a device, where there is no file to replace."""
    name = os.fspath(path)
    if name == "-" or name.startswith(_DESCRIPTOR_PATHS):
        return True
    try:
        mode = Path(name).stat().st_mode
    except (OSError, ValueError):
        return False
    return stat.S_ISFIFO(mode) or stat.S_ISCHR(mode)


def check_writable(paths: Iterable[StrPath], overwrite: bool) -> None:
    """Raise OutputError now for any path that would be refused once the work is done."""
    seen: set[Path] = set()
    for path in paths:
        if is_stream(path):
            continue
        with _failures_named(path):
            target = _check_target(os.fspath(path), overwrite)
        if target in seen:
            raise OutputError(f"{path} is named for two outputs; give each its own file")
        seen.add(target)


@contextmanager
def output_paths(
    paths: Iterable[StrPath], *, overwrite: bool, stale: Iterable[Path] = ()
) -> Iterator[list[Path]]:
    """Where to write each of `paths`, for code that opens files itself. See `output_files`."""
    paths = list(paths)
    targets = {_real(path) for path in paths}
    stale = [path for path in stale if os.path.lexists(path) and _real(path) not in targets]
    check_writable([*paths, *stale], overwrite)
    drafts = {path: _draft_path(path) for path in paths if not is_stream(path)}
    try:
        for path, draft in drafts.items():
            with _failures_named(path):
                draft.touch(exist_ok=False)
        yield [drafts.get(path, Path(path)) for path in paths]
        # Another job may have made one of them in the meantime.
        check_writable(drafts, overwrite)
        try:
            _publish(drafts, stale)
        except KeyboardInterrupt:
            # Half of a set is worse than either the old or the new.
            _publish(drafts, stale)
            raise
    except BrokenPipeError:
        if drafts:
            lost = ", ".join(map(str, drafts))
            raise OutputError(f"a pipe was closed before the end, so {lost} is not written") from None
        raise
    finally:
        for draft in drafts.values():
            with suppress(OSError):
                draft.unlink()


@contextmanager
def output_files(
    paths: Iterable[StrPath], *, overwrite: bool, stale: Iterable[Path] = ()
) -> Iterator[list[BinaryIO]]:
    """Open files that all take their names when the block ends well, and vanish otherwise.

    `stale` files belong to an earlier set: they need `overwrite` too, and are removed on success.
    """
    paths = list(paths)
    with output_paths(paths, overwrite=overwrite, stale=stale) as drafts, ExitStack() as stack:
        yield [stack.enter_context(_opened(draft, path)) for draft, path in zip(drafts, paths, strict=True)]


@contextmanager
def output_file(path: StrPath, *, overwrite: bool) -> Iterator[BinaryIO]:
    """Open one file that takes its name when the block ends well, and vanishes otherwise."""
    with output_files([path], overwrite=overwrite) as (file,):
        yield file


class _NamedFile(io.FileIO):
    """A file whose failures name the output that the user asked for."""

    shown: StrPath = ""

    def write(self, content: Any, /) -> int:
        with _failures_named(self.shown):
            # None means that the parent process left the pipe non-blocking, and that it is full.
            while (count := super().write(content)) is None:
                select.select([], [self], [])
            return count


@contextmanager
def _opened(draft: Path, path: StrPath) -> Iterator[BinaryIO]:
    if os.fspath(path) == "-":
        if sys.stdout is None:
            raise OutputError("standard output is closed")
        sys.stdout.flush()
        try:
            raw = _NamedFile(sys.stdout.fileno(), "w", closefd=False)
        except io.UnsupportedOperation:
            # Test runners and embedding programs put an object in memory here.
            yield sys.stdout.buffer
            return
        raw.shown = "standard output"
    else:
        with _failures_named(path):
            raw = _NamedFile(draft, "a")
        raw.shown = path
    file = io.BufferedWriter(raw)
    try:
        yield file
        with _failures_named(raw.shown):
            file.close()
    finally:
        # After a failure this drops the buffer, which could block on a pipe or fail again.
        with suppress(OSError):
            raw.close()


@contextmanager
def _failures_named(path: StrPath) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise OutputError(f"cannot write {path}: {error.strerror}") from None


def _real(path: StrPath) -> Path:
    if "\0" in os.fspath(path):
        raise OutputError(f"cannot write {os.fspath(path)!r}: a name cannot hold a null character")
    return Path(os.path.realpath(path))


def _draft_path(path: StrPath) -> Path:
    return _real(path).with_name(f".mdc-{os.urandom(6).hex()}.part")


def _check_target(name: str, overwrite: bool) -> Path:
    target = _real(name)
    if not name:
        raise OutputError("the output's name is empty")
    if target.is_dir() or name.endswith(("/", os.sep)):
        raise OutputError(f"cannot write {name}: it is a folder; name a file")
    if not target.parent.is_dir():
        raise OutputError(f"cannot write {name}: the folder {Path(name).parent} does not exist")
    if os.path.lexists(target):
        if not target.is_file():
            raise OutputError(f"cannot write {name}: it is not a regular file")
        if not overwrite:
            raise OutputError(f"{name} exists; give -y to overwrite it")
        if not os.access(target, os.W_OK):
            raise OutputError(f"cannot write {name}: it is read-only")
    if not os.access(target.parent, os.W_OK | os.X_OK):
        raise OutputError(f"cannot write {name}: no permission to write in {target.parent}")
    return target


def _publish(drafts: dict[StrPath, Path], stale: list[Path]) -> None:
    for path, draft in drafts.items():
        if draft.exists():
            with suppress(OSError):
                shutil.copymode(_real(path), draft)
            with _failures_named(path):
                draft.replace(_real(path))
    for path in stale:
        with _failures_named(path):
            path.unlink(missing_ok=True)
