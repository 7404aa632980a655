"""Forwarding on loopback, read back by a real FFmpeg that joins late."""

import contextlib
import itertools
import json
import socket
import subprocess
import sys
import threading
import urllib.request
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import mdcvideo
from mdcvideo import MdcWarning, MediaError, OutputError, SettingsError, VideoFormat
from mdcvideo.cli import mdc
from mdcvideo.media.ffmpeg import Ffmpeg, executable_with
from mdcvideo.viewing import targets
from mdcvideo.viewing.forwarding import Forwarder
from mdcvideo.viewing.playout import TimedFrame
from mdcvideo.viewing.targets import Target, write_sdp
from tests.clips import same_frames
from tests.viewing.players import CLIP, VIDEO, assert_shows_the_clip, free_port, play, repeating, wait_for

pytestmark = pytest.mark.filterwarnings("ignore::mdcvideo.MdcWarning")
SECRET = "open-sesame-1234"


def has_srt():
    with contextlib.suppress(MediaError):
        return bool(executable_with("protocol", "srt"))
    return False


needs_srt = pytest.mark.skipif(not has_srt(), reason="no FFmpeg here has SRT")


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@contextlib.contextmanager
def forwarding(url, frames=CLIP, video=VIDEO):
    with (
        contextlib.closing(Forwarder(Target.parse(url))) as forwarder,
        repeating(lambda n: forwarder.show(TimedFrame(frames[n % len(frames)], video, n / 25))),
    ):
        yield forwarder


@contextlib.contextmanager
def sending(addresses, **options):
    """A sender of the clip, over and over."""
    stopped = threading.Event()
    frames = itertools.takewhile(lambda _: not stopped.is_set(), itertools.cycle(CLIP))
    with ThreadPoolExecutor(1) as threads:
        sent = threads.submit(mdcvideo.send, frames, addresses, format=VIDEO, threads=1, **options)
        try:
            yield
        finally:
            stopped.set()
        sent.result()


@pytest.mark.parametrize("protocol", ["rtp", "udp"])
def test_a_player_that_joins_late_shows_the_pictures(protocol):
    url = f"{protocol}://127.0.0.1:{(port := free_port())}"
    with socket.socket(type=socket.SOCK_DGRAM) as early:
        early.bind(("127.0.0.1", port))
        early.settimeout(120)
        with forwarding(url):
            assert max(len(early.recv(1 << 16)) for _ in range(15)) <= 1316
            early.close()
            assert_shows_the_clip(play(write_sdp(Target.parse(url), False) if protocol == "rtp" else url))


@needs_srt
@pytest.mark.parametrize(("ours", "theirs"), [("caller", "listener"), ("listener", "caller")])
def test_srt_serves_one_player_after_another(ours, theirs):
    url = f"srt://127.0.0.1:{free_port()}?passphrase={SECRET}&mode="
    with forwarding(url + ours):
        for _ in range(2):
            assert_shows_the_clip(play(url + theirs + "&connect_timeout=100000"))


@needs_srt
@pytest.mark.parametrize("password", [SECRET, "sesame"])
def test_a_failure_is_told_without_the_password(password):
    """No player is there, and the second password is too short for SRT."""
    url = f"srt://127.0.0.1:{free_port()}?connect_timeout=100&passphrase={password}"
    with warnings.catch_warnings(record=True, action="always") as caught, forwarding(url):
        message = str(wait_for(lambda: caught)[0].message)
    assert message.startswith("cannot forward to srt://127.0.0.1:") and "sesame" not in message


@needs_srt
def test_a_listener_that_waits_long_for_its_player_is_no_failure(monkeypatch):
    monkeypatch.setitem(targets._MUXERS, "srt", (*targets._MUXERS["srt"], "-listen_timeout", "1000000"))
    url = f"srt://127.0.0.1:{free_port()}?mode="
    with (
        warnings.catch_warnings(record=True, action="always") as caught,
        forwarding(f"{url}listener") as ours,
    ):
        first = wait_for(lambda: ours._child)
        wait_for(lambda: ours._child is not first)
        assert caught == []


def test_timestamps_jump_over_frames_that_were_left_out():
    url = f"udp://127.0.0.1:{free_port()}"
    arguments = ["-analyzeduration", "1", "-i", url, "-c", "copy", "-frames:v", "8", "-f", "framecrc", "-"]
    with (
        contextlib.closing(Forwarder(Target.parse(url))) as forwarder,
        repeating(lambda n: forwarder.show(TimedFrame(CLIP[0], VIDEO, 7 * n / 25))),
        Ffmpeg(arguments) as player,
        player.watched(),
    ):
        lines = [line for line in player.stdout.readall().splitlines() if not line.startswith(b"#")]
    steps = np.diff([int(line.split(b",")[2]) for line in lines])
    assert len(steps) == 7 and steps.min() > 0 and not (steps % (7 * 90_000 // 25)).any()


def test_an_ffmpeg_that_dies_is_started_again():
    with forwarding(url := f"udp://127.0.0.1:{free_port()}") as forwarder:
        first = wait_for(lambda: forwarder._child)
        with pytest.warns(MdcWarning, match="cannot forward"):
            first._process.kill()
            wait_for(lambda: forwarder._child is not first)
        assert_shows_the_clip(play(url))


def test_an_output_that_takes_nothing_holds_up_neither_frames_nor_the_end(monkeypatch):
    released, write = threading.Event(), Ffmpeg.write
    monkeypatch.setattr(Ffmpeg, "write", lambda *both: released.wait() and write(*both))
    with contextlib.closing(Forwarder(Target.parse(f"udp://127.0.0.1:{free_port()}"))) as forwarder:
        for number in range(1000):
            forwarder.show(TimedFrame(CLIP[0], VIDEO, number / 25))
        child = wait_for(lambda: forwarder._child)
    released.set()
    assert child.has_exited


@pytest.mark.parametrize(("chroma", "depth"), [("444", 10), ("mono", 8), ("422", 16)])
def test_any_format_becomes_one_that_players_take(chroma, depth):
    video = VideoFormat(63, 47, 25, chroma, depth)
    flat = tuple(np.full(shape, 90 << depth - 8, video.dtype) for shape in video.shapes)
    with forwarding(url := f"udp://127.0.0.1:{free_port()}", [flat], video):
        y, u, _ = play(url, 1, VideoFormat(64, 48))[0]
    assert np.abs(y - 90.0).max() <= 1 and np.abs(u - (128.0 if chroma == "mono" else 90.0)).max() <= 1


@pytest.mark.parametrize("options", [{"scheme": "live"}, {"levels": 2}])
def test_a_receiver_forwards_to_several_players_while_its_caller_draws_on_the_frames(options):
    urls = [f"{protocol}://127.0.0.1:{free_port()}" for protocol in ("rtp", "udp")]

    def draw():
        for y, _, _ in receiver:
            y[:] = 0

    with ThreadPoolExecutor(2) as threads, mdcvideo.receive([0, 0], latency=2000, forward=urls) as receiver:
        assert receiver.status.paths == {}
        drawn = threads.submit(draw)
        with sending(receiver.addresses, bitrate=800, **options):
            wait_for(lambda: len(receiver.status.paths) == 2 and receiver.status.paths["B"].kbps > 20)
            for source in (receiver.sdp_paths[0], urls[1]):
                assert_shows_the_clip(play(source), least_psnr=26)
        receiver.stop()
        drawn.result()


@pytest.mark.parametrize("files", [[], ["-o", "out.y4m", "--record", "kept"]])
def test_the_command_forwards_and_serves_the_page(files):
    url = f"udp://127.0.0.1:{free_port()}"
    flags = ["--listen", "0", "--latency", "2000", "--forward", url, "--monitor", "0", "--status", "off"]
    command = [sys.executable, "-m", "mdcvideo", "receive", *flags, *files, "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            address, page = (process.stderr.readline().split()[-1] for _ in range(2))
            with sending(address, scheme="live", bitrate=800):
                assert_shows_the_clip(play(url), least_psnr=26)
                with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(f"{page}state") as got:
                    state = json.load(got)
            assert json.loads(process.communicate(timeout=120)[0])["frames"] >= state["frames"] >= 20
        finally:
            process.kill()
    assert state["notes"] == [f"Forwarding to {url}"] and process.returncode == 0
    if files:
        with mdcvideo.open_clip("out.y4m") as shown, mdcvideo.decode("kept") as kept:
            assert same_frames(shown, kept)


def test_another_sdp_file_is_replaced_only_when_asked():
    url = f"rtp://127.0.0.1:{(port := free_port())}"
    path = Path(f"127.0.0.1-{port}.sdp")
    path.write_text("mine")
    with pytest.raises(OutputError, match="give -y"):
        mdcvideo.receive(0, forward=url)
    assert path.read_text() == "mine"
    for overwrite in (True, False):
        with mdcvideo.receive(0, forward=url, overwrite=overwrite) as receiver:
            assert receiver.sdp_paths == [path] and f"m=video {port} " in path.read_text()


@pytest.mark.parametrize(
    "url",
    [
        *("5600", "out.ts", "file:///out.ts", "http://127.0.0.1:5600", "udp://127.0.0.1", "udp://:5600"),
        *("rtp://127.0.0.1:0", "rtp://127.0.0.1:70000", "rtp://[::1:5600", "rtp://127.0.0.1\n:5600", ""),
        f"srt://127.0.0.1?passphrase={SECRET}",
    ],
)
def test_a_bad_address_is_refused_before_anything_is_written(url):
    good = f"rtp://127.0.0.1:{free_port()}"
    result = CliRunner().invoke(mdc, ["receive", "--listen", "0", "--forward", good, "--forward", url])
    assert result.exit_code == 2 and "must be rtp://HOST:PORT" in result.stderr
    assert SECRET not in result.stderr and not any(Path().iterdir())


def test_two_streams_cannot_share_a_port():
    place = f"127.0.0.1:{free_port()}"
    with pytest.raises(SettingsError, match="twice"):
        mdcvideo.receive(0, forward=[f"rtp://{place}", f"udp://{place}"])
