"""Atomic outputs: a set of files appears complete or not at all.

A regular file is written under a hidden temporary name beside its target, and renamed at the end. A symbolic
link is written through. Standard output ("-"), FIFOs and devices are written directly, and need no
`overwrite`.

A `live` output cannot be made again, so it is the exception: it has its name from the start, reaches the disk
as it grows, and is kept after a failure.
"""

from __future__ import annotations

import errno
import io
import os
import select
import shutil
import stat
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any, BinaryIO

from mdcvideo.errors import OutputError
from mdcvideo.media.syncing import synced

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
    paths: Iterable[StrPath], *, overwrite: bool, stale: Iterable[Path] = (), live: bool = False
) -> Iterator[list[Path]]:
    """Like `output_files`, for code that opens files itself: yields the path to write for each output."""
    paths = list(paths)
    targets = {_real(path) for path in paths}
    stale = [path for path in stale if os.path.lexists(path) and _real(path) not in targets]
    check_writable([*paths, *stale], overwrite)
    temps = {path: _temp_path(path) for path in paths if not is_stream(path)}
    try:
        for path, temp in temps.items():
            with _failures_named(path):
                temp.touch(exist_ok=False)
        if live:
            _publish(temps, stale)
            with _recording([_real(path) for path in temps]):
                yield [Path(path) for path in paths]
            return
        yield [temps.get(path, Path(path)) for path in paths]
        # Another job may have made one of them in the meantime.
        check_writable(temps, overwrite)
        try:
            _publish(temps, stale)
        except KeyboardInterrupt:
            # Finish the renames: a mix of old and new files is worse than either set.
            _publish(temps, stale)
            raise
    except BrokenPipeError:
        if temps and not live:
            lost = ", ".join(map(str, temps))
            raise OutputError(f"a pipe was closed before the end, so {lost} is not written") from None
        raise
    finally:
        for temp in temps.values():
            with suppress(OSError):
                temp.unlink()


@contextmanager
def output_files(
    paths: Iterable[StrPath], *, overwrite: bool, stale: Iterable[Path] = (), live: bool = False
) -> Iterator[list[BinaryIO]]:
    """Open temporary files, which are renamed to `paths` if the block succeeds and deleted otherwise.

    `stale` files belong to an earlier set of outputs: they need `overwrite` too, and are removed on success.
    """
    paths = list(paths)
    with output_paths(paths, overwrite=overwrite, stale=stale, live=live) as temps, ExitStack() as stack:
        yield [stack.enter_context(_opened(temp, path)) for temp, path in zip(temps, paths, strict=True)]


@contextmanager
def output_file(path: StrPath, *, overwrite: bool, live: bool = False) -> Iterator[BinaryIO]:
    """`output_files` for a single file."""
    with output_files([path], overwrite=overwrite, live=live) as (file,):
        yield file


@contextmanager
def writing_to_pipe() -> Iterator[None]:
    """Make a write to a closed pipe raise BrokenPipeError on Windows too, which reports it as EINVAL."""
    try:
        yield
    except OSError as error:
        if error.errno == errno.EINVAL and sys.platform == "win32":
            raise BrokenPipeError(errno.EPIPE, os.strerror(errno.EPIPE)) from None
        raise


@contextmanager
def _recording(files: list[Path]) -> Iterator[None]:
    """Keep the files synced. After a failure, remove only those that hold nothing."""
    try:
        with synced(files):
            yield
    except BaseException:
        for file in files:
            with suppress(OSError):
                if not file.stat().st_size:
                    file.unlink()
        raise


class _NamedFile(io.FileIO):
    """A file whose failures name the output that the user asked for."""

    def __init__(self, file: Path | int, mode: str, shown: StrPath, closefd: bool = True) -> None:
        super().__init__(file, mode, closefd)
        self.shown = shown
        self._writing = nullcontext if stat.S_ISREG(os.fstat(self.fileno()).st_mode) else writing_to_pipe

    def write(self, content: Any, /) -> int:
        with _failures_named(self.shown), self._writing():
            # None means that the parent process left the pipe non-blocking, and that it is full.
            while (count := super().write(content)) is None:
                select.select([], [self], [])
            return count


@contextmanager
def _opened(temp: Path, path: StrPath) -> Iterator[BinaryIO]:
    if os.fspath(path) == "-":
        if sys.stdout is None:
            raise OutputError("standard output is closed")
        sys.stdout.flush()
        try:
            raw = _NamedFile(sys.stdout.fileno(), "w", "standard output", closefd=False)
        except io.UnsupportedOperation:
            # Test runners and embedding programs put an object in memory here.
            yield sys.stdout.buffer
            return
    else:
        with _failures_named(path):
            raw = _NamedFile(temp, "a", path)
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
    """Turn an OSError into an OutputError that names `path`. A broken pipe passes through."""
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


def _temp_path(path: StrPath) -> Path:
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


def _publish(temps: dict[StrPath, Path], stale: list[Path]) -> None:
    for path, temp in temps.items():
        if temp.exists():
            with suppress(OSError):
                shutil.copymode(_real(path), temp)
            with _failures_named(path):
                temp.replace(_real(path))
    for path in stale:
        with _failures_named(path):
            path.unlink(missing_ok=True)
