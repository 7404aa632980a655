import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from mdcvideo.errors import MediaError
from mdcvideo.media import ffmpeg, syncing
from mdcvideo.media.format import VideoFormat
from mdcvideo.media.reading import open_clip
from mdcvideo.media.writing import SUFFIXES, write_video
from mdcvideo.stream.files import stream_writer
from mdcvideo.stream.packet import Packet
from tests.media.samples import noise, planar, read, saved

FORMAT = VideoFormat(16, 16)
PATIENCE = 60
posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs signals and FIFOs")


def frames_in(path):
    """How many frames a copy of the file holds: what a kill at this moment would leave."""
    copy = saved(path.with_stem("copy"), path.read_bytes())
    try:
        return len(read(copy, size="16x16")[1])
    except MediaError:
        return 0


def eventually(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_recording_is_playable_while_it_grows_and_is_kept_after_a_failure(tmp_path, suffix):
    path = tmp_path / f"a{suffix}"

    def frames():
        yield from noise(FORMAT, 45)
        eventually(lambda: frames_in(path) >= 35)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write_video(path, FORMAT, frames(), live=True)
    assert frames_in(path) == 45
    assert {each.stem for each in tmp_path.iterdir()} == {"a", "copy"}


@posix_only
@pytest.mark.parametrize("suffix", [".mp4", ".mkv"])
def test_a_stop_that_signals_ffmpeg_too_costs_no_frame(tmp_path, monkeypatch, suffix):
    path, children, start = tmp_path / f"a{suffix}", [], subprocess.Popen
    ffmpeg.executable()
    monkeypatch.setattr(subprocess, "Popen", lambda *a, **k: children.append(start(*a, **k)) or children[-1])

    def frames():
        yield from noise(FORMAT, 20)
        eventually(lambda: path.stat().st_size)
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            children[0].send_signal(number)
        yield from noise(FORMAT, 400)

    assert write_video(path, FORMAT, frames(), live=True) == frames_in(path) == 420
    assert signal.SIGTERM not in signal.pthread_sigmask(signal.SIG_BLOCK, [])


def test_an_older_file_stays_until_a_frame_comes(tmp_path):
    path = saved(tmp_path / "a.mp4", b"earlier")
    with pytest.raises(MediaError, match="no frames"):
        write_video(path, FORMAT, [], overwrite=True, live=True)
    assert path.read_bytes() == b"earlier"


def test_packets_are_synced_as_they_come_and_kept_after_a_failure(tmp_path, monkeypatch):
    packet, sizes = Packet(1, 0, 0, 0, 1, b"payload"), []
    monkeypatch.setattr(syncing, "SYNC_SECONDS", 0.01)
    monkeypatch.setattr(os, "fsync", lambda descriptor: sizes.append(os.fstat(descriptor).st_size))
    with pytest.raises(KeyboardInterrupt), stream_writer(tmp_path / "a", [0, 1], False, live=True) as write:
        write(packet)
        eventually(lambda: packet.size in sizes)
        raise KeyboardInterrupt
    assert {each.name: each.read_bytes() for each in tmp_path.iterdir()} == {"a.A.mdc": bytes(packet)}


@posix_only
def test_a_frame_crosses_a_pipe_before_the_next_is_made(tmp_path):
    tiny, taken = VideoFormat(2, 2), threading.Semaphore(0)
    sent = noise(tiny, 4)

    def frames():
        for frame in sent:
            yield frame
            assert taken.acquire(timeout=PATIENCE)

    os.mkfifo(tmp_path / "pipe")
    with ThreadPoolExecutor() as pool:
        written = pool.submit(write_video, tmp_path / "pipe", tiny, frames(), live=True)
        with open_clip(tmp_path / "pipe") as clip:
            received = [taken.release() or frame for frame in clip]
    assert (written.result(), planar(received)) == (4, planar(sent))
