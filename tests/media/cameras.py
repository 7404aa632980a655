"""A real FFmpeg that plays a network camera on loopback, with pictures that can be told apart."""

import contextlib
import socket
import subprocess
from fractions import Fraction

import cv2
import numpy as np
import pytest

from mdcvideo import MediaError, VideoFormat
from mdcvideo.media.ffmpeg import executable_with
from mdcvideo.media.writing import write_video

FORMAT = VideoFormat(128, 96, Fraction(25))
H264 = ("-c:v", "libx264", "-preset", "ultrafast", "-tune", "zerolatency", "-qp", "10", "-g", "5")
PICTURES = 50


def free_port():
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def scene(seed, format=FORMAT):
    """Smooth waves that drift, the same at any size. The seed sets their direction and the colour."""
    down, across = np.mgrid[0 : format.height, 0 : format.width] + 0.5
    place = across / format.width * (2 + seed) + down / format.height * (2 - 3 * seed)
    colour = [np.full(format.shapes[1], level, np.uint8) for level in (90 + 40 * seed, 160 - 40 * seed)]
    waves = (np.sin(2 * np.pi * (place + number / PICTURES)) for number in range(PICTURES))
    return [((128 + 90 * wave).astype(np.uint8), *colour) for wave in waves]


def identify(frame, pictures):
    """The number of the picture that a frame shows, or None if none is within 33 dB in every plane."""
    scores = [min(map(cv2.PSNR, frame, picture)) for picture in pictures]
    return int(np.argmax(scores)) if max(scores) > 33 else None


@contextlib.contextmanager
def filming(folder, address, seed=0, format=FORMAT, output=(*H264, "-f", "mpegts")):
    """Send a scene over and over, in real time."""
    path = folder / f"scene{seed}.y4m"
    write_video(path, format, scene(seed, format), overwrite=True)
    try:
        program = executable_with("protocol", address.partition(":")[0])
    except MediaError as error:
        pytest.skip(str(error))
    command = [program, "-nostdin", "-v", "quiet", "-re", "-stream_loop", "-1", "-i", path, *output, address]
    with subprocess.Popen(command) as process:
        try:
            yield process
        finally:
            process.kill()
