"""The link emulator, and the live demo on it."""

import itertools
import json
import os
import signal
import socket
import subprocess
import sys
import urllib.request

import pytest
from click.testing import CliRunner

import mdcvideo
from mdcvideo.cli import mdc
from mdcvideo.lab import live_demo
from mdcvideo.lab.emulator import EmulatedPath, LinkEmulator, PathSettings
from mdcvideo.media.writing import write_video
from mdcvideo.transport.udp import Address
from tests.clips import same_frames
from tests.viewing.players import CLIP, VIDEO, wait_for


def test_a_path_delays_loses_and_queues_as_it_is_set():
    path = EmulatedPath(PathSettings(1000), 0.02)
    assert path.there(0, 1222) == (pytest.approx(0.03),) and path.back(0, 1222) == (0.02,)
    path.apply(PathSettings(200))
    burst = [arrival for _ in range(20) for arrival in path.there(1, 1222)]
    assert burst == pytest.approx([1.02 + 0.05 * n for n in range(1, 7)])
    path.apply(PathSettings(1000, loss=0.3))
    for way in (path.there, path.back):
        assert 650 < sum(len(way(now, 100)) for now in range(2, 1002)) < 750
    path.apply(PathSettings(1000, cut=True))
    assert path.there(2000, 100) == path.back(2000, 100) == ()


def test_the_emulator_relays_both_ways():
    link = LinkEmulator([EmulatedPath(PathSettings(1000), 0.01)])
    with socket.socket(type=socket.SOCK_DGRAM) as near, socket.socket(type=socket.SOCK_DGRAM) as far:
        for each in (near, far):
            each.bind(("127.0.0.1", 0))
            each.settimeout(120)
        with link.relaying([str(far.getsockname()[1])]) as (address,):
            near.sendto(b"there", Address.parse(address, "").sockaddr)
            datagram, origin = far.recvfrom(100)
            far.sendto(datagram + b" and back", origin)
            assert near.recv(100) == b"there and back"


@pytest.mark.parametrize("kept_bytes", [1, 1 << 28])
def test_a_clip_loops_whether_or_not_it_fits_in_memory(kept_bytes, tmp_path, monkeypatch):
    monkeypatch.setattr(live_demo, "_KEPT_BYTES", kept_bytes)
    write_video(tmp_path / "clip.y4m", VIDEO, CLIP[:3])
    with mdcvideo.open_clip(tmp_path / "clip.y4m") as clip:
        assert same_frames(itertools.islice(live_demo._looped(clip), 9), CLIP[:3] * 3)


@pytest.mark.skipif(os.name != "posix", reason="it sends a signal")
def test_the_picture_outlasts_a_cut_path_until_ctrl_c(tmp_path):
    write_video(tmp_path / "clip.y4m", VIDEO, CLIP[:10])
    command = [sys.executable, "-m", "mdcvideo", "demo", "--live", "clip.y4m", "--bitrate", "300"]
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def ask(path, body=None):
        request = urllib.request.Request(url + path, body, {"Content-Type": "application/json"})
        with opener.open(request, timeout=120) as reply:
            return json.load(reply)

    def dark():
        history = ask("state")["history"]
        return history and {letter: path["dark"] for letter, path in history[-1]["paths"].items()}

    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, cwd=tmp_path, text=True, **pipes) as process:
        try:
            url = process.stdout.readline().split()[1]
            wait_for(lambda: dark() == {"A": False, "B": False})
            ask("paths/A", b'{"cut": true}')
            wait_for(lambda: dark() == {"A": True, "B": False})
            frames = ask("state")["frames"]
            wait_for(lambda: ask("state")["frames"] > frames + 20)
            ask("paths/A", b'{"cut": false}')
            wait_for(lambda: dark() == {"A": False, "B": False})
            process.send_signal(signal.SIGINT)
            errors = process.communicate(timeout=120)[1]
        finally:
            process.kill()
    assert process.returncode == 130 and "Traceback" not in errors
    assert [path.name for path in tmp_path.iterdir()] == ["clip.y4m"]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--live -o folder", "takes no -o"),
        ("--monitor 0", "needs --live"),
        ("--live --monitor page", "--monitor 'page'"),
        ("--live --bitrate fast", "--bitrate"),
        ("--live --bitrate 1e30", "bitrate"),
    ],
)
def test_bad_flags_are_named(flags, cause):
    result = CliRunner().invoke(mdc, ["demo", *flags.split()])
    assert result.exit_code == 2 and cause in result.stderr
