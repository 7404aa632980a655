"""A real FFmpeg as the player of a forwarded stream, and pictures that say which frame they are."""

import contextlib
import itertools
import socket
import threading
import time

import numpy as np

from mdcvideo import VideoFormat
from mdcvideo.media.ffmpeg import Ffmpeg, executable_with
from tests.clips import moving, psnrs

VIDEO = VideoFormat(96, 64, 25)
CLIP = moving(VIDEO, 40, noise=0)
PATIENCE_SECONDS = 120


def free_port():
    """A free UDP port of loopback. The next is free too, as a player of RTP takes it for RTCP."""
    while True:
        with socket.socket(type=socket.SOCK_DGRAM) as first, socket.socket(type=socket.SOCK_DGRAM) as second:
            first.bind(("127.0.0.1", 0))
            with contextlib.suppress(OSError, OverflowError):
                second.bind(("127.0.0.1", first.getsockname()[1] + 1))
                return first.getsockname()[1]


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return result


def play(source, count=20, video=VIDEO):
    """The first frames that FFmpeg shows of an address or an SDP file."""
    source = str(source)
    reading = ("-protocol_whitelist", "file,udp,rtp", "-localaddr", "127.0.0.1") * source.endswith(".sdp")
    arguments = [*reading, "-analyzeduration", "1500000", "-i", source, "-fps_mode", "passthrough"]
    arguments += ["-frames:v", str(count), "-f", "rawvideo", "-"]
    program = executable_with("protocol", "srt") if source.startswith("srt") else None
    with Ffmpeg(arguments, program=program) as child, child.watched():
        data = np.frombuffer(child.stdout.readall(), np.uint8)
    assert data.size == count * video.frame_bytes, child.log
    edges = np.cumsum([rows * columns for rows, columns in video.shapes[:-1]])
    return [
        tuple(plane.reshape(shape) for plane, shape in zip(np.split(frame, edges), video.shapes, strict=True))
        for frame in data.reshape(count, -1)
    ]


def assert_shows_the_clip(frames, least_psnr=30):
    """Each is one of the clip's, and they move on. A busy machine may leave some out."""
    numbers = []
    for frame in frames:
        scores = psnrs(CLIP, [frame] * len(CLIP))
        numbers.append(scores.argmax())
        assert scores.max() > least_psnr
        assert all(np.abs(frame[n] - CLIP[numbers[-1]][n].astype(int)).mean() < 4 for n in (1, 2))
    assert np.median(np.diff(numbers) % len(CLIP)) < len(CLIP) / 2 and len(set(numbers)) > len(frames) / 3


@contextlib.contextmanager
def repeating(step, seconds=0.04):
    """Call `step` with 0, 1, 2 and so on in another thread, for as long as the block lasts."""
    stopped = threading.Event()

    def work():
        for number in itertools.takewhile(lambda _: not stopped.wait(seconds), itertools.count()):
            step(number)

    thread = threading.Thread(target=work)
    thread.start()
    try:
        yield
    finally:
        stopped.set()
        thread.join()
