"""The kernel cache: machine code on disk, keyed by a hash of every source file that a kernel imports.

Numba's own cache would miss a change to a callee in another file, and needs numba to load.
The files are run as code, so they are kept only where no other user can change them.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import os
import re
import stat
import sys
import tempfile
import warnings
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any

import platformdirs

from mdcvideo.errors import MdcWarning

_IMPORT = re.compile(r"from (mdcvideo[\w.]*) import (\([^)]*|.*)|import (mdcvideo[\w.]*)")
"""Parsing the sources would add 30 ms to every start. A test checks this pattern against `ast`."""
_ROOT = Path(__file__).parents[2]
_VERSIONS_KEPT = 24
_DIGEST_BYTES = 32
_NUMBA_SWITCHES = ("BOUNDSCHECK", "CPU_NAME", "CPU_FEATURES", "ENABLE_AVX", "OPT")


def _user() -> int | None:
    """None on systems without POSIX permissions."""
    return os.getuid() if hasattr(os, "getuid") else None


def _others_can_change(status: os.stat_result, is_parent: bool = False) -> bool:
    """Whether another user owns a file or folder, or may write to it.

    A parent of the cache may also belong to root, or be writable by all if it has the sticky bit, as /tmp
    does: that bit stops others from renaming or deleting our entry in it.
    """
    owners = (_user(), 0) if is_parent else (_user(),)
    sticky = is_parent and status.st_mode & stat.S_ISVTX
    writable = bool(status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)) and not sticky
    return _user() is not None and (status.st_uid not in owners or writable)


def _is_shared(folder: Path) -> bool:
    """Whether another user could change a folder's files. Windows keeps only a user's profile private."""
    if _user() is None:
        return not folder.is_relative_to(Path.home().resolve())
    return any(_others_can_change(each.lstat(), each != folder) for each in (folder, *folder.parents))


@functools.cache
def folder() -> Path | None:
    """The first candidate folder that this user, and no other, can change; None if there is none."""
    candidates: list[Callable[[], str | Path]] = [
        lambda: os.environ.get("MDC_CACHE_DIR", ""),
        lambda: platformdirs.user_cache_dir("mdcvideo"),
        lambda: Path(tempfile.gettempdir()) / f"mdcvideo-{_user()}",
    ]
    chosen, unsafe = None, []
    for candidate in candidates:
        with contextlib.suppress(OSError, KeyError, RuntimeError):
            # A leading ~ is left over when the user has no home folder.
            if not (name := str(candidate())) or name.startswith("~"):
                continue
            # Resolved once, so that changing a symbolic link cannot redirect the cache after the check.
            path = Path(name).resolve()
            for missing in [each for each in (*reversed(path.parents), path) if not each.is_dir()]:
                missing.mkdir(mode=0o700, exist_ok=True)
            if _is_shared(path):
                unsafe.append(name)
            elif os.access(path, os.W_OK):
                chosen = path
                break
    if unsafe:
        outcome = f"cached in {chosen} instead" if chosen else "not cached"
        cause = f"other users can change {' and '.join(unsafe)}, or a parent folder"
        warnings.warn(f"{cause}, so compiled code is {outcome}", MdcWarning, stacklevel=1)
    return chosen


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


def package_files(module: str) -> list[Path]:
    """The Python files of the top-level package, or lone module, that a loaded module belongs to."""
    package = sys.modules.get(module.partition(".")[0])
    files = [
        file for folder in getattr(package, "__path__", ()) for file in sorted(Path(folder).rglob("*.py"))
    ]
    return files or [Path(file) for file in [getattr(package, "__file__", None)] if file]


@functools.cache
def fingerprint(module: str) -> str:
    """A hash of a module and of all that it imports from this package, directly or not.

    For a module of a plug-in, it covers all of that package too.
    """
    seen, pending = set(), [module]
    foreign = [] if module.partition(".")[0] == "mdcvideo" else package_files(module)
    while pending:
        if (name := pending.pop()) not in seen:
            seen.add(name)
            pending += _imports(name)
    return hashlib.sha256(b"".join([*map(_source, sorted(seen)), *map(Path.read_bytes, foreign)])).hexdigest()


@functools.cache
def _machine() -> str:
    """All that machine code depends on besides its source: Python, LLVM, the CPU and numba's switches."""
    from llvmlite import binding

    try:
        features = binding.get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    switches = [os.environ.get(f"NUMBA_{name}") for name in _NUMBA_SWITCHES]
    return repr((sys.version, binding.llvm_version_info, binding.get_host_cpu_name(), features, switches))


def name_for(function: Callable[..., Any], kinds: Hashable) -> str:
    """The cache key, and symbol name, of a kernel compiled for these argument types."""
    key = hashlib.sha256(repr((fingerprint(function.__module__), _machine(), kinds)).encode()).hexdigest()
    return f"{function.__module__}.{function.__name__}.{key[:24]}"


def read(name: str) -> bytes:
    """The cached machine code; empty if its file is missing or damaged, or if others can change it."""
    if not (home := folder()):
        return b""
    with contextlib.suppress(OSError), (home / f"{name}.kernel").open("rb") as file:
        if _others_can_change(os.fstat(file.fileno())):
            message = f"other users can change files in {home}, so their code is compiled again, privately"
            warnings.warn(message, MdcWarning, stacklevel=1)
            return b""
        digest, code = file.read(_DIGEST_BYTES), file.read()
        if hashlib.sha256(code).digest() == digest:
            return code
    return b""


def write(name: str, code: bytes) -> None:
    """Cache machine code if possible, and delete the kernel's oldest versions."""
    if not (home := folder()):
        return
    with contextlib.suppress(OSError):
        # The temporary file is private whatever the umask. Renaming it is atomic for concurrent readers.
        with tempfile.NamedTemporaryFile(dir=home, prefix=f"{name}.", delete=False) as part:
            part.write(hashlib.sha256(code).digest() + code)
        Path(part.name).replace(home / f"{name}.kernel")
        versions = home.glob(f"{name.rpartition('.')[0]}.*")
        for old in sorted(versions, key=lambda file: file.stat().st_mtime)[:-_VERSIONS_KEPT]:
            old.unlink()
