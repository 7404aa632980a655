"""Tunes process-wide settings (BLAS threads, GC, malloc). Only the command does this, not the library."""

from __future__ import annotations

import atexit
import ctypes
import gc
import os
import sys

_OBJECTS_BETWEEN_COLLECTIONS = 200_000
_M_TRIM_THRESHOLD, _M_TOP_PAD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -2, -3, -8
_ALLOCATOR_SETTINGS = {
    _M_TRIM_THRESHOLD: 64 << 20,
    _M_TOP_PAD: 4 << 20,
    _M_MMAP_THRESHOLD: 16 << 20,
    # Threads allocate under the GIL anyway, and with one heap each reuses the pictures that others free.
    _M_ARENA_MAX: 1,
}


def tune_process() -> None:
    # No BLAS call here is large, and idle BLAS threads spin on the codec's cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports and the compiler make a great many objects and hardly any garbage.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    # Otherwise glibc returns each freed picture to the system, and the next one costs page faults.
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        for setting, value in _ALLOCATOR_SETTINGS.items():
            mallopt(setting, value)
