"""Ctrl-C for the commands that have no end of their own."""

from __future__ import annotations

import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mdcvideo.errors import StreamError


@contextmanager
def graceful_shutdown(stop: Callable[[], None]) -> Iterator[None]:
    """Make the first interrupt call `stop`, and delay KeyboardInterrupt until the outputs are complete."""
    numbers = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
    caught = [n for n in numbers if signal.getsignal(n) is signal.default_int_handler]
    interrupted = False

    def restore() -> None:
        for number in caught:
            signal.signal(number, signal.default_int_handler)

    def handle(*_: object) -> None:
        nonlocal interrupted
        interrupted = True
        stop()
        restore()

    for number in caught:
        signal.signal(number, handle)
    try:
        yield
    except StreamError:
        if not interrupted:
            raise
    finally:
        restore()
    if interrupted:
        raise KeyboardInterrupt
