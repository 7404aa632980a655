"""Generated video, and the bundled FFmpeg as an independent reference."""

import os
import subprocess
import threading
import warnings
from contextlib import contextmanager, suppress

import numpy as np

from mdcvideo.media.ffmpeg import executable
from mdcvideo.media.reading import open_clip


def noise(format, count=3, seed=0):
    random = np.random.default_rng(seed)
    return [
        tuple(random.integers(0, format.peak + 1, shape).astype(format.dtype) for shape in format.shapes)
        for _ in range(count)
    ]


def planar(frames):
    return b"".join(plane.tobytes() for frame in frames for plane in frame)


def y4m(header, frames, frame_line=b"FRAME\n"):
    return f"YUV4MPEG2 {header}\n".encode() + b"".join(frame_line + planar([frame]) for frame in frames)


def saved(path, content):
    path.write_bytes(content)
    return path


def read(path, **flags):
    """A clip's format, its frames, and the warnings that reading it gave."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        with open_clip(path, **flags) as clip:
            frames = list(clip)
    return clip.format, frames, [str(warning.message) for warning in caught]


def ffmpeg(*words, stdin=b"", log=False):
    """Run FFmpeg on words that are split at spaces, and paths that are not."""
    arguments = [part for word in words for part in (word.split() if isinstance(word, str) else [word])]
    done = subprocess.run([executable(), "-hide_banner", "-y", *arguments], input=stdin, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    return done.stderr.decode() if log else done.stdout


@contextmanager
def fifo(path, content, piece=1 << 16):
    """A FIFO that delivers `content` in small writes."""

    def feed():
        with suppress(BrokenPipeError), path.open("wb", buffering=0) as pipe:
            for start in range(0, len(content), piece):
                pipe.write(content[start : start + piece])

    os.mkfifo(path)
    feeder = threading.Thread(target=feed, daemon=True)
    feeder.start()
    yield path
    feeder.join(10)
    assert not feeder.is_alive()
