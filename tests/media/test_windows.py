"""What Windows does differently, as its documentation states it, played by mocks."""

import errno
import subprocess
import sys
from types import SimpleNamespace

import pytest

from mdcvideo.errors import MediaError
from mdcvideo.media import ffmpeg, output

NEW_PROCESS_GROUP = 0x200


def test_a_closed_pipe_is_reported_as_an_invalid_argument(monkeypatch):
    def write(_):
        raise OSError(errno.EINVAL, "Invalid argument")

    with ffmpeg.Ffmpeg(["-version"]) as child:
        child.stdin = SimpleNamespace(write=write)
        monkeypatch.setattr(output, "sys", SimpleNamespace(platform="win32"))
        with pytest.raises(BrokenPipeError):
            child.write(b"frame")


def test_a_child_that_is_fed_gets_a_process_group_of_its_own(monkeypatch):
    def start(*_, **options):
        raise OSError(errno.ENOENT, f"flags {options.get('creationflags')}")

    monkeypatch.setenv("IMAGEIO_FFMPEG_EXE", sys.executable)
    monkeypatch.setattr(ffmpeg, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(subprocess, "CREATE_NEW_PROCESS_GROUP", NEW_PROCESS_GROUP, raising=False)
    monkeypatch.setattr(subprocess, "Popen", start)
    with pytest.raises(MediaError, match=f"flags {NEW_PROCESS_GROUP}"):
        ffmpeg.Ffmpeg([], stdin=subprocess.PIPE)
