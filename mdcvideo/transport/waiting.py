"""Waits that Ctrl-C can interrupt. On Windows, a wait on a lock with no timeout cannot be."""

from __future__ import annotations

import threading
from collections.abc import Callable

WAKE_SECONDS = 0.2


def wait_until(condition: threading.Condition, predicate: Callable[[], object]) -> None:
    """The caller must hold `condition`."""
    while not condition.wait_for(predicate, WAKE_SECONDS):
        pass


def join(thread: threading.Thread) -> None:
    while thread.is_alive():
        thread.join(WAKE_SECONDS)
