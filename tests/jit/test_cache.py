"""The kernel cache, in processes of their own."""

import os
import subprocess
import sys

import pytest

from mdcvideo.jit import cache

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


@pytest.mark.parametrize(
    ("changed", "matters"), [("jit.vector", True), ("jit.backend.vector_ir", True), ("cli.encode", False)]
)
def test_the_key_follows_imports(monkeypatch, changed, matters):
    before, source = cache.fingerprint("mdcvideo.motion.warp"), cache._source
    monkeypatch.setattr(cache, "_source", lambda name: source(name) + b"#" * name.endswith(changed))
    assert (cache.fingerprint.__wrapped__("mdcvideo.motion.warp") != before) == matters
