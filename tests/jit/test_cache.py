"""The kernel cache: its keys, its permissions, and its files as several processes see them."""

import ast
import os
import subprocess
import sys
import warnings
from pathlib import Path

import pytest

from mdcvideo import MdcWarning
from mdcvideo.jit import cache

PACKAGE = Path(cache.__file__).parents[1]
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

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX owners and permission bits")


def module_name(path):
    return ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")


SOURCES = {module_name(path): path.read_text("utf-8") for path in sorted(PACKAGE.rglob("*.py"))}


def start(**environment):
    kept = {key: value for key, value in os.environ.items() if "CACHE" not in key and key != "HOME"}
    return subprocess.Popen([sys.executable, "-c", PROGRAM], env=kept | environment, stderr=subprocess.PIPE)


def compiled(process):
    """Wait for the process, and tell whether it had to compile its kernel."""
    stderr = process.communicate()[1].decode()
    assert process.returncode == 0, stderr
    assert ("compiling" in stderr) == ("True" in stderr), "only a compile may import numba"
    return "compiling" in stderr


def test_two_first_runs_at_once_then_a_warm_one_then_a_damaged_cache(tmp_path):
    concurrent = [start(MDC_CACHE_DIR=str(tmp_path)) for _ in range(2)]
    assert sum(map(compiled, concurrent)) >= 1
    assert not compiled(start(MDC_CACHE_DIR=str(tmp_path)))
    (file,) = tmp_path.iterdir()
    file.write_bytes(file.read_bytes()[:-100])
    assert compiled(start(MDC_CACHE_DIR=str(tmp_path)))


@pytest.mark.skipif(sys.platform != "linux", reason="the user's cache folder is found differently")
def test_without_a_home_the_temporary_folder_is_used(tmp_path):
    (tmp_path / "file").touch()
    assert compiled(start(XDG_CACHE_HOME=str(tmp_path / "file"), TMPDIR=str(tmp_path)))
    assert len(list(tmp_path.glob("mdcvideo-*/*.kernel"))) == 1


@pytest.fixture
def root(tmp_path, monkeypatch):
    """Puts the cache's candidates at parent/chosen, user and mdcvideo-UID, all in the returned folder."""
    root = tmp_path.resolve()
    (root / "parent/chosen").mkdir(parents=True)
    for folder in ("parent", "parent/chosen"):
        (root / folder).chmod(0o755)
    monkeypatch.chdir(root)
    monkeypatch.setenv("MDC_CACHE_DIR", str(root / "parent/chosen"))
    monkeypatch.setattr(cache.platformdirs, "user_cache_dir", lambda _: str(root / "user"))
    monkeypatch.setattr(cache.tempfile, "tempdir", str(root))
    cache.folder.cache_clear()
    with warnings.catch_warnings(action="error", category=MdcWarning):
        yield root
    cache.folder.cache_clear()


def test_an_empty_variable_counts_as_unset(root, monkeypatch):
    monkeypatch.setenv("MDC_CACHE_DIR", "")
    assert cache.folder() == root / "user"


@posix_only
@pytest.mark.parametrize(
    ("folder", "mode"),
    [
        ("parent/chosen", 0o770),
        ("parent/chosen", 0o707),
        ("parent/chosen", 0o1777),
        ("parent", 0o770),
        ("parent", 0o707),
    ],
)
def test_a_folder_that_others_can_change_is_neither_read_nor_written(root, folder, mode):
    cache.write("old.key", b"code")
    (root / folder).chmod(mode)
    cache.folder.cache_clear()
    with pytest.warns(MdcWarning, match="other users can change") as caught:
        assert cache.read("old.key") == b""
        cache.write("new.key", b"code")
        assert cache.read("new.key") == b"code"
    (warning,) = caught
    assert all(str(root / name) in str(warning.message) for name in ("parent/chosen", "user"))
    assert list(root.rglob("new.*")) == [root / "user/new.key.kernel"]


@posix_only
def test_a_shared_parent_with_the_sticky_bit_is_accepted(root):
    (root / "parent").chmod(0o1777)
    assert cache.folder() == root / "parent/chosen"


@posix_only
def test_a_link_is_judged_by_the_folders_that_it_leads_to(root, monkeypatch):
    (root / "link").symlink_to(root / "parent/chosen")
    (root / "parent").chmod(0o777)
    monkeypatch.setenv("MDC_CACHE_DIR", str(root / "link"))
    with pytest.warns(MdcWarning):
        assert cache.folder() == root / "user"


@posix_only
def test_when_another_user_owns_every_folder_nothing_is_cached(root, monkeypatch):
    other_user = os.getuid() + 1
    monkeypatch.setattr(os, "getuid", lambda: other_user)
    with pytest.warns(MdcWarning, match="not cached") as caught:
        cache.write("new.key", b"code")
        assert cache.read("new.key") == b""
    assert len(caught) == 1 and not list(root.rglob("new.*"))


@posix_only
@pytest.mark.parametrize("mode", [0o620, 0o602])
def test_a_file_that_others_can_change_is_not_loaded_and_is_replaced(root, mode):
    cache.write("old.key", b"code")
    (root / "parent/chosen/old.key.kernel").chmod(mode)
    with pytest.warns(MdcWarning, match="other users can change files"):
        assert cache.read("old.key") == b""
    cache.write("old.key", b"fresh")
    assert cache.read("old.key") == b"fresh"


def test_without_permission_bits_only_the_users_profile_is_trusted(root, monkeypatch):
    monkeypatch.setattr(cache, "_user", lambda: None)
    monkeypatch.setattr(Path, "home", lambda: root / "user")
    with pytest.warns(MdcWarning, match="other users can change"):
        assert cache.folder() == root / "user"


@posix_only
def test_new_folders_and_files_are_private_under_any_umask(root, monkeypatch):
    monkeypatch.setenv("MDC_CACHE_DIR", str(root / "new/nested"))
    umask = os.umask(0)
    try:
        cache.write("new.key", b"code")
    finally:
        os.umask(umask)
    made = [root / "new", root / "new/nested", root / "new/nested/new.key.kernel"]
    assert [path.stat().st_mode & 0o777 for path in made] == [0o700, 0o700, 0o600]


def imported(module):
    """The package's modules that Python's own parser finds imported in a module, at any depth of nesting."""
    for node in ast.walk(ast.parse(SOURCES[module])):
        if isinstance(node, ast.ImportFrom):
            yield from (node.module, *(f"{node.module}.{each.name}" for each in node.names))
        elif isinstance(node, ast.Import):
            yield from (each.name for each in node.names)


def dependencies(module):
    """A module and all that it imports from the package, directly or not."""
    found, pending = set(), [module]
    while pending:
        if (name := pending.pop()) in SOURCES and name not in found:
            found.add(name)
            pending += imported(name)
    return found


@pytest.mark.parametrize("module", [name for name, text in SOURCES.items() if "\n@kernel\n" in text])
def test_a_kernels_key_changes_with_each_dependency_and_with_no_other_source(monkeypatch, module):
    before, source = cache.fingerprint(module), cache._source

    def changes_key(edited):
        monkeypatch.setattr(cache, "_source", lambda name: source(name) + b"#" * (name == edited))
        return cache.fingerprint.__wrapped__(module) != before

    assert set(filter(changes_key, SOURCES)) == dependencies(module)
    assert "mdcvideo.jit.backend.vector_ir" in dependencies(module)
