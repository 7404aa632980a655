"""Lightweight array views, scratch space and mutable records for kernels.

A view is a pointer and a shape. It has no negative indices, which saves a test at each access. Its integers
are all read as int64, so that no unsigned type gets into arithmetic. A single index addresses the flattened
array. With NUMBA_BOUNDSCHECK=1 every access is checked.
"""

from __future__ import annotations

import ctypes
import functools
from typing import TypeVar, cast

import numpy as np

from mdcvideo.arrays import Array

Fields = TypeVar("Fields")


def view(table: Array) -> Array:
    """A module's constant array as a view."""
    return table


def local(dtype: type, length: int) -> Array:
    """Scratch space of a constant length, on the stack of the calling function."""
    return np.zeros(length, dtype)


def record(fields: type[Fields], **values: int) -> Fields:
    """A mutable record, with an int64 for each annotated field of a class."""
    return cast(Fields, _structure(cast(type, fields))(**values))


@functools.cache
def _structure(fields: type) -> type[ctypes.Structure]:
    members = [(name, ctypes.c_int64) for name in fields.__annotations__]
    return type(fields.__name__, (ctypes.Structure,), {"_fields_": members})
