"""The kernel cache: its keys, and its files as several processes see them."""

import ast
import os
import subprocess
import sys
from pathlib import Path

import pytest

from mdcvideo.jit import cache

PACKAGE = Path(cache.__file__).parents[1]
SOURCES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(
        ".__init__"
    ): path.read_text("utf-8")
    for path in sorted(PACKAGE.rglob("*.py"))
}
PROGRAM = """
import logging, os, sys, numpy
from mdcvideo.media.picture import to_picture
logging.basicConfig(level="INFO")
def run():
    assert to_picture((numpy.full((1, 1), 129, numpy.uint8),), 8)[0].item() == 32
run()
print("numba" in sys.modules, file=sys.stderr)
if hasattr(os, "fork"):
    if not (child := os.fork()):
        run()
        os._exit(0)
    assert os.waitpid(child, 0)[1] == 0
"""


def start(**environment):
    kept = {key: value for key, value in os.environ.items() if "CACHE" not in key and key != "HOME"}
    return subprocess.Popen([sys.executable, "-c", PROGRAM], env=kept | environment, stderr=subprocess.PIPE)


def compiled(process):
    said = process.communicate()[1].decode()
    assert process.returncode == 0, said
    assert ("compiling" in said) == ("True" in said), "only a compile may import numba"
    return "compiling" in said


def test_two_first_runs_at_once_then_a_warm_one_then_a_damaged_cache(tmp_path):
    assert any([compiled(each) for each in [start(MDC_CACHE_DIR=str(tmp_path)) for _ in range(2)]])  # noqa: C419
    assert not compiled(start(MDC_CACHE_DIR=str(tmp_path)))
    (file,) = tmp_path.iterdir()
    file.write_bytes(file.read_bytes()[:-100])
    assert compiled(start(MDC_CACHE_DIR=str(tmp_path)))


@pytest.mark.skipif(sys.platform != "linux", reason="the user's cache folder is found differently")
def test_without_a_home_the_temporary_folder_serves(tmp_path):
    (tmp_path / "file").touch()
    assert compiled(start(XDG_CACHE_HOME=str(tmp_path / "file"), TMPDIR=str(tmp_path)))
    assert len(list(tmp_path.glob("mdcvideo-*/*.kernel"))) == 1


def imported(module):
    """The package's modules that Python's own parser finds imported in a module, at any depth of nesting."""
    for node in ast.walk(ast.parse(SOURCES[module])):
        if isinstance(node, ast.ImportFrom):
            yield from (node.module, *(f"{node.module}.{each.name}" for each in node.names))
        elif isinstance(node, ast.Import):
            yield from (each.name for each in node.names)


def reaching(module):
    found, waiting = set(), [module]
    while waiting:
        if (name := waiting.pop()) in SOURCES and name not in found:
            found.add(name)
            waiting += imported(name)
    return found


@pytest.mark.parametrize("module", [name for name, text in SOURCES.items() if "\n@kernel\n" in text])
def test_a_kernels_key_changes_with_each_source_that_reaches_it_and_no_other(monkeypatch, module):
    before, source = cache.fingerprint(module), cache._source

    def matters(edited):
        monkeypatch.setattr(cache, "_source", lambda name: source(name) + b"#" * (name == edited))
        return cache.fingerprint.__wrapped__(module) != before

    assert set(filter(matters, SOURCES)) == reaching(module)
    assert "mdcvideo.jit.backend.vector_ir" in reaching(module)
