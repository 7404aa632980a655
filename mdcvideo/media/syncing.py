"""Forces files to disk while they grow, so that a power cut costs a live recording only its last moments."""

from __future__ import annotations

import os
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

SYNC_SECONDS = 0.5


@contextmanager
def synced(paths: Sequence[Path]) -> Iterator[None]:
    """Sync these files every `SYNC_SECONDS` and at the end, whichever process writes them.

    A thread does it, because a memory card can take longer over one sync than a frame lasts.
    """
    done = threading.Event()

    def run() -> None:
        for folder in {path.parent for path in paths}:
            _sync_folder(folder)
        last = False
        while not last:
            last = done.wait(SYNC_SECONDS)
            for file in files:
                _sync(file.fileno())

    with ExitStack() as stack:
        files = [stack.enter_context(path.open("ab", buffering=0)) for path in paths]
        thread = threading.Thread(target=run, daemon=True)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()


def _sync_folder(folder: Path) -> None:
    """Make the names of new files last. Windows cannot open a folder."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        _sync(descriptor)
        os.close(descriptor)


def _sync(descriptor: int) -> None:
    # Some file systems cannot sync. The recording goes on without it.
    with suppress(OSError):
        os.fsync(descriptor)
        if sys.platform == "darwin":
            import fcntl

            # There, fsync leaves the data in the drive's own cache.
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
