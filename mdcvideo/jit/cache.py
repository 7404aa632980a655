"""Compiled kernels on disk, keyed by every source that can reach them.

Numba's own cache misses a change to a callee in another file, and sets up the whole compiler
(0.4 s) before it loads anything. This one does neither.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import os
import pickle
import re
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import platformdirs
from llvmlite import binding
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult

from mdcvideo.jit import notice

_IMPORT = re.compile(rb"^from (mdcvideo[\w.]*) import (\w+)", re.MULTILINE)
_ROOT = Path(__file__).parents[2]
_VERSIONS_KEPT = 24


@functools.cache
def folder() -> Path | None:
    """The first cache folder that is ours to write in; None where there is none."""
    user = os.getuid() if hasattr(os, "getuid") else None
    places: list[Callable[[], str | Path]] = [
        lambda: os.environ["MDC_CACHE_DIR"],
        lambda: platformdirs.user_cache_dir("mdcvideo"),
        lambda: Path(tempfile.gettempdir()) / f"mdcvideo-{user}",
    ]
    for place in places:
        with contextlib.suppress(OSError, KeyError, RuntimeError):
            path = Path(place())
            if str(path).startswith("~"):
                continue
            path.mkdir(mode=0o700, parents=True, exist_ok=True)
            # The files are code, so a folder of someone else's will not do.
            if user in (None, path.stat().st_uid) and os.access(path, os.W_OK):
                return path
    return None


@functools.cache
def _source(module: str) -> bytes:
    path = _ROOT.joinpath(*module.split("."))
    loaded = getattr(sys.modules.get(module), "__file__", None)
    for file in (path.with_suffix(".py"), path / "__init__.py", Path(loaded or path)):
        if file.is_file():
            return file.read_bytes()
    return b""


@functools.cache
def fingerprint(module: str) -> str:
    """A hash of a module and of all that it imports from this package."""
    seen, waiting = set(), [module]
    while waiting:
        if (name := waiting.pop()) not in seen:
            seen.add(name)
            for parent, child in _IMPORT.findall(_source(name)):
                waiting += [parent.decode(), f"{parent.decode()}.{child.decode()}"]
    return hashlib.sha256(b"".join(_source(name) for name in sorted(seen))).hexdigest()


def _without_bitcode(result: Any) -> tuple[Any, ...]:
    """A compiled kernel for pickling, with a stub for the bitcode that only its entry's name is read from.

    The rest serves for linking one kernel into another, and parsing it slows every start.
    """
    (name, kind, (machine_code, _)), *rest = result._reduce()
    stub = binding.parse_assembly(
        f'define void @"{result.fndesc.llvm_cpython_wrapper_name}"() {{ ret void }}'
    )
    return (name, kind, (machine_code, stub.as_bitcode())), *rest


class KernelCache(NullCache):  # type: ignore[misc]
    """What a numba dispatcher asks before, and tells after, it compiles."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._module, self._name = function.__module__, f"{function.__module__}.{function.__name__}"

    def _path(self, signature: Any, context: Any) -> Path | None:
        machine = (sys.version, numba.__version__, context.codegen().magic_tuple(), numba.config.BOUNDSCHECK)
        key = hashlib.sha256(repr((fingerprint(self._module), machine, signature)).encode()).hexdigest()
        home = folder()
        return home and home / f"{self._name}-{key[:24]}.kernel"

    def load_overload(self, signature: Any, context: Any) -> Any:
        path = self._path(signature, context)
        try:
            saved = path.read_bytes() if path else b""
        except OSError:
            saved = b""
        if hashlib.sha256(saved[32:]).digest() != saved[:32]:
            notice.compiling()
            return None
        return CompileResult._rebuild(context, *pickle.loads(saved[32:]))

    def save_overload(self, signature: Any, result: Any) -> None:
        path = self._path(signature, result.target_context)
        if path is None:
            return
        payload = pickle.dumps(_without_bitcode(result))
        part = path.with_suffix(f".{os.getpid()}")
        with contextlib.suppress(OSError):
            part.write_bytes(hashlib.sha256(payload).digest() + payload)
            part.replace(path)
            versions = sorted(path.parent.glob(f"{self._name}-*"), key=lambda file: file.stat().st_mtime)
            for old in versions[:-_VERSIONS_KEPT]:
                old.unlink()
