"""Collects warnings, so that a sweep can keep them beside its rows."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Iterator

from mdcvideo.errors import ConcealmentWarning, MdcWarning


@contextlib.contextmanager
def noted_warnings() -> Iterator[list[str]]:
    """Collect the block's warnings, apart from those of concealment: a sweep causes losses on purpose."""
    noted = list[str]()
    with warnings.catch_warnings():
        warnings.simplefilter("always", MdcWarning)
        warnings.simplefilter("ignore", ConcealmentWarning)
        warnings.showwarning = lambda message, *_, **__: noted.append(" ".join(str(message).split()))
        yield noted
