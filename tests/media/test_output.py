import os
import stat
from pathlib import Path

import pytest

from mdcvideo.errors import OutputError
from mdcvideo.media.output import check_writable, output_file, output_files
from tests.media.samples import saved


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_a_file_appears_at_the_end_with_ordinary_permissions(tmp_path):
    name = "x" * 255
    with output_file(tmp_path / name, overwrite=False) as file:
        file.write(b"new")
        assert not (tmp_path / name).exists()
    assert contents(tmp_path) == {name: b"new"}
    assert (tmp_path / name).stat().st_mode == saved(tmp_path / "plain", b"").stat().st_mode


def test_overwriting_keeps_a_private_file_private_and_a_link_a_link(tmp_path):
    saved(tmp_path / "real", b"old").chmod(0o600)
    (tmp_path / "link").symlink_to("real")
    with output_file(tmp_path / "link", overwrite=True) as file:
        file.write(b"new")
    assert (tmp_path / "link").is_symlink() and contents(tmp_path) == {"real": b"new", "link": b"new"}
    assert stat.S_IMODE((tmp_path / "real").stat().st_mode) == 0o600


def test_stale_files_need_overwrite_and_go_only_on_success(tmp_path):
    old, new = saved(tmp_path / "C", b"old"), [tmp_path / "A", tmp_path / "B"]
    with (
        pytest.raises(OutputError, match="C exists; give -y"),
        output_files(new, overwrite=False, stale=[old]),
    ):
        pass
    with pytest.raises(KeyboardInterrupt), output_files(new, overwrite=True, stale=[old]) as files:
        files[0].write(b"half")
        raise KeyboardInterrupt
    assert contents(tmp_path) == {"C": b"old"}
    with output_files(new, overwrite=True, stale=[old, *new]) as files:
        files[1].write(b"new")
    assert contents(tmp_path) == {"A": b"", "B": b"new"}


def test_an_interrupt_between_renames_leaves_a_whole_set(tmp_path, monkeypatch):
    paths, replace = [saved(tmp_path / name, b"old") for name in "AB"], Path.replace

    def replace_then_interrupt(temp, target):
        monkeypatch.undo()
        replace(temp, target)
        raise KeyboardInterrupt

    monkeypatch.setattr(Path, "replace", replace_then_interrupt)
    with pytest.raises(KeyboardInterrupt), output_files(paths, overwrite=True):
        pass
    assert contents(tmp_path) == {"A": b"", "B": b""}


def test_a_file_made_in_the_meantime_is_not_overwritten(tmp_path):
    with pytest.raises(OutputError, match="exists"), output_file(tmp_path / "a", overwrite=False):
        saved(tmp_path / "a", b"theirs")
    assert contents(tmp_path) == {"a": b"theirs"}


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
@pytest.mark.parametrize("size", [1, 100_000])
def test_a_full_disk_is_named_and_spoils_no_other_file(tmp_path, size):
    paths = [saved(tmp_path / "a", b"old"), "/dev/full"]
    with (
        pytest.raises(OutputError, match="/dev/full: No space"),
        output_files(paths, overwrite=True) as files,
    ):
        for file in files:
            file.write(bytes(size))
    assert contents(tmp_path) == {"a": b"old"}


def test_a_closed_pipe_that_costs_another_file_is_an_error(tmp_path):
    with pytest.raises(OutputError, match="a is not written"), output_file(tmp_path / "a", overwrite=False):
        raise BrokenPipeError
    assert contents(tmp_path) == {}


def test_the_null_device_needs_no_overwrite_and_stays_a_device():
    with output_file(os.devnull, overwrite=False) as file:
        file.write(b"gone")
    assert Path(os.devnull).is_char_device()


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        (["missing/a"], "folder missing does not exist"),
        (["."], "is a folder"),
        (["new/"], "is a folder"),
        ([""], "empty"),
        (["a", "./a"], "two outputs"),
        (["loop"], "not a regular file"),
        (["x" * 300], "too long"),
        (["a\0b"], "null character"),
    ],
)
def test_a_bad_target_is_refused_with_its_cause(tmp_path, monkeypatch, names, cause):
    monkeypatch.chdir(tmp_path)
    Path("loop").symlink_to("loop")
    with pytest.raises(OutputError, match=cause):
        check_writable(names, True)
