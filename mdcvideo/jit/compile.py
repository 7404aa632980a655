"""The decorators that mark code for just-in-time (JIT) compilation by numba.

Compiled code cannot allocate, so it needs no reference counting: callers pass in the arrays. Numba is slow
to import, so `backend` is imported only when a kernel is not in the cache.
"""

from __future__ import annotations

import ctypes
import functools
import logging
import numbers
import threading
from collections.abc import Callable, Hashable
from typing import Any, TypeVar, cast

import numpy as np

from mdcvideo.jit import cache

Function = TypeVar("Function", bound=Callable[..., Any])
Entry = Callable[[tuple[Any, ...], type[Exception]], Any]
"""A compiled kernel. It takes the arguments as a tuple, and the exception to raise if a bounds check fails.
"""

callees: list[tuple[Callable[..., Any], bool]] = []
"""The functions that kernels may call, and whether each is inlined."""

_ENTRY = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.py_object, ctypes.py_object)
_ARRAY = np.ndarray
_building = threading.Lock()


def kernel(function: Function) -> Function:
    """Mark a function that Python calls. It is compiled on first use, cached on disk, and releases the GIL.

    It takes numbers, records, contiguous arrays and tuples of those. The arrays arrive as views. Other
    kernels cannot call it; code that they share must be `inline` or a `routine`.
    """
    entries: dict[Hashable, Entry] = {}

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        kinds = _kind_of(arguments)
        if not (entry := entries.get(kinds)):
            with _building:
                entry = entries[kinds] = entries.get(kinds) or _entry_for(function, kinds)
        return entry(arguments, IndexError)

    return cast(Function, call)


def inline(function: Function) -> Function:
    """Mark a small function that kernels call. It is inlined into them."""
    callees.append((function, True))
    return function


def routine(function: Function) -> Function:
    """Mark a function that kernels call, and that is too large to inline at every call."""
    callees.append((function, False))
    return function


def _kind_of(value: Any) -> Hashable:
    """The type to specialise a kernel on: an array's (dtype, ndim), a tuple's (class, *kinds), or a class."""
    if isinstance(value, np.ndarray):
        return value.dtype, value.ndim
    if isinstance(value, tuple):
        # This runs at every call of a kernel, so the two commonest kinds skip the recursion.
        return type(value), *[
            int
            if (kind := type(each)) is int
            else (each.dtype, each.ndim)
            if kind is _ARRAY
            else _kind_of(each)
            for each in value
        ]
    return _scalar_kind(value.__class__)


@functools.cache
def _scalar_kind(given: type) -> type:
    families = {bool: (bool, np.bool_), int: numbers.Integral, float: numbers.Real}
    return next((kind for kind, family in families.items() if issubclass(given, family)), given)  # type: ignore[arg-type]


def _entry_for(function: Callable[..., Any], kinds: Hashable) -> Entry:
    from llvmlite import binding

    name, engine = cache.name_for(function, kinds), _engine()
    if not (code := cache.read(name)):
        _announce()
        from mdcvideo.jit.backend.entry import object_code

        cache.write(name, code := object_code(function, kinds, name, callees))
    engine.add_object_file(binding.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return cast(Entry, _ENTRY(engine.get_function_address(name)))


@functools.cache
def _engine() -> Any:
    """The LLVM execution engine, which links the machine code and keeps it in memory."""
    from llvmlite import binding

    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(jit=True)
    return binding.create_mcjit_compiler(binding.parse_assembly(""), machine)


@functools.cache
def _announce() -> None:
    logging.getLogger("mdcvideo").info("compiling the codec for this machine, once; under a minute ...")
