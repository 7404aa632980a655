"""Machine code on disk, keyed by every source that can reach it.

Numba's own cache would miss a change to a callee in another file, and needs numba to load.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import os
import re
import sys
import tempfile
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any

import platformdirs

_IMPORT = re.compile(r"from (mdcvideo[\w.]*) import (\([^)]*|.*)|import (mdcvideo[\w.]*)")
"""Parsing the sources would add 30 ms to every start. A test holds this pattern against the parser."""
_ROOT = Path(__file__).parents[2]
_VERSIONS_KEPT = 24
_DIGEST_BYTES = 32
_NUMBA_SWITCHES = ("BOUNDSCHECK", "CPU_NAME", "CPU_FEATURES", "ENABLE_AVX", "OPT")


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
def _submodules(package: str) -> list[str]:
    path = _ROOT.joinpath(*package.split("."))
    return [entry.removesuffix(".py") for entry in os.listdir(path)] if path.is_dir() else []  # noqa: PTH208


@functools.cache
def _source(module: str) -> bytes:
    path = _ROOT.joinpath(*module.split("."))
    loaded = getattr(sys.modules.get(module), "__file__", None)
    for file in (path.with_suffix(".py"), path / "__init__.py", Path(loaded or path)):
        if file.is_file():
            return file.read_bytes()
    return b""


@functools.cache
def _imports(module: str) -> list[str]:
    """The modules of this package that a module imports."""
    modules = []
    for parent, names, whole in _IMPORT.findall(_source(module).decode()):
        children = set(re.findall(r"\w+", names)).intersection(_submodules(parent))
        modules += [parent or whole, *(f"{parent}.{child}" for child in children)]
    return modules


@functools.cache
def fingerprint(module: str) -> str:
    """A hash of a module and of all that it imports from this package, directly or not."""
    seen, waiting = set(), [module]
    while waiting:
        if (name := waiting.pop()) not in seen:
            seen.add(name)
            waiting += _imports(name)
    return hashlib.sha256(b"".join(_source(name) for name in sorted(seen))).hexdigest()


@functools.cache
def _machine() -> str:
    from llvmlite import binding

    try:
        features = binding.get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    switches = [os.environ.get(f"NUMBA_{name}") for name in _NUMBA_SWITCHES]
    return repr((sys.version, binding.llvm_version_info, binding.get_host_cpu_name(), features, switches))


def name_for(function: Callable[..., Any], kinds: Hashable) -> str:
    """That of a kernel's code for some kinds of argument."""
    key = hashlib.sha256(repr((fingerprint(function.__module__), _machine(), kinds)).encode()).hexdigest()
    return f"{function.__module__}.{function.__name__}.{key[:24]}"


def read(name: str) -> bytes:
    """Empty where it is missing or damaged."""
    try:
        saved = (home / f"{name}.kernel").read_bytes() if (home := folder()) else b""
    except OSError:
        return b""
    digest, code = saved[:_DIGEST_BYTES], saved[_DIGEST_BYTES:]
    return code if hashlib.sha256(code).digest() == digest else b""


def write(name: str, code: bytes) -> None:
    """Keep it if that can be done, and drop the kernel's oldest versions."""
    if not (home := folder()):
        return
    part = home / f"{name}.{os.getpid()}"
    with contextlib.suppress(OSError):
        part.write_bytes(hashlib.sha256(code).digest() + code)
        part.replace(home / f"{name}.kernel")
        versions = home.glob(f"{name.rpartition('.')[0]}.*")
        for old in sorted(versions, key=lambda file: file.stat().st_mtime)[:-_VERSIONS_KEPT]:
            old.unlink()
