"""Claims a sweep's folder, so that only one sweep at a time writes in it."""

from __future__ import annotations

import contextlib
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

import filelock

from mdcvideo.errors import OutputError

CACHE = "cache"
_LOCK, _SCRATCH_PREFIX = "lock", "clips-"


@contextlib.contextmanager
def claimed(folder: Path) -> Iterator[Path]:
    """Lock the folder, and yield a scratch folder in it: the system's temporary folder may be small."""
    cache = folder / CACHE
    made = [each for each in (cache, folder) if not each.exists()]
    with contextlib.ExitStack() as stack:
        try:
            cache.mkdir(parents=True, exist_ok=True)
            stack.callback(_remove_if_empty, made)
            stack.enter_context(filelock.FileLock(cache / _LOCK, timeout=0))
            stack.callback(_remove_lone_lock, cache)
            # A sweep that was killed could not remove its own.
            for stale in cache.glob(f"{_SCRATCH_PREFIX}*"):
                shutil.rmtree(stale, ignore_errors=True)
            scratch = tempfile.TemporaryDirectory(prefix=_SCRATCH_PREFIX, dir=cache)
        except filelock.Timeout:
            remedy = "wait for it, or name another folder"
            raise OutputError(f"another sweep is running in {folder}; {remedy}") from None
        except OSError as error:
            raise OutputError(f"cannot write in the folder {folder}: {error.strerror}") from None
        yield Path(stack.enter_context(scratch)).absolute()


def _remove_lone_lock(cache: Path) -> None:
    """A sweep that is refused before its first job leaves nothing behind."""
    with contextlib.suppress(OSError):
        if [each.name for each in cache.iterdir()] == [_LOCK]:
            (cache / _LOCK).unlink()


def _remove_if_empty(folders: list[Path]) -> None:
    for each in folders:
        with contextlib.suppress(OSError):
            each.rmdir()
