"""Send `live` between two network namespaces, and take each of their two veth pairs down and up in turn.

It needs Linux, root and iproute2. The namespaces are its own and have no other interface, so nothing leaves
them.
"""

from __future__ import annotations

import contextlib
import itertools
import os
import secrets
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO

import numpy as np

import mdcvideo
from mdcvideo.media import y4m

CLIP = Path(__file__).parents[1] / "sample_media" / "city_cif.mp4"
MDC = [sys.executable, "-m", "mdcvideo"]
NEAR, FAR = f"mdc-near-{os.getpid()}", f"mdc-far-{os.getpid()}"
PORT, KBPS, STAGE_SECONDS = 5004, 1000, 3
LEAST_SHOWN, LEAST_PSNR = 0.9, 25
"""What every stage must reach: the share of its frames that are shown anew, and their median Y-PSNR."""


def ip(namespace: str, words: str) -> None:
    subprocess.run(["ip", "-n", namespace, *words.split()], check=True)


def connect(path: int, host: int = 1) -> None:
    ip(NEAR, f"link add path{path} type veth peer name path{path} netns {FAR}")
    for namespace, number in ((NEAR, host), (FAR, 2)):
        ip(namespace, f"address add 10.77.{path}.{number}/24 dev path{path}")
        ip(namespace, f"link set path{path} up")


def replug(path: int) -> None:
    """As a modem that is plugged in again, and gets another address."""
    ip(NEAR, f"link delete path{path}")
    connect(path, host=9)


STAGES: list[tuple[str, Callable[[], None]]] = [
    ("both up", lambda: None),
    ("path0 down", lambda: ip(NEAR, "link set path0 down")),
    ("path0 up", lambda: ip(NEAR, "link set path0 up")),
    ("path1 down", lambda: ip(NEAR, "link set path1 down")),
    ("path1 up", lambda: ip(NEAR, "link set path1 up")),
    ("path0 made anew", lambda: replug(0)),
    ("path1 down again", lambda: ip(NEAR, "link set path1 down")),
]


@contextlib.contextmanager
def running(namespace: str, words: list[str], **options: object) -> Iterator[subprocess.Popen[bytes]]:
    with subprocess.Popen(["ip", "netns", "exec", namespace, *MDC, *words], **options) as process:
        try:
            yield process
        finally:
            process.kill()


def watch(pipe: IO[bytes], size: int, shown: list[bytes]) -> None:
    pipe.readline()
    while pipe.readline() and len(frame := pipe.read(size)) == size:
        shown.append(frame)


def film(pipe: IO[bytes], video: mdcvideo.VideoFormat, frames: list[mdcvideo.Frame], per_stage: int) -> None:
    pipe.write(y4m.header_line(video))
    source = itertools.cycle(frames)
    for _, change in STAGES:
        change()
        start = time.perf_counter()
        for number in range(per_stage):
            pipe.write(y4m.FRAME_LINE + b"".join(plane.tobytes() for plane in next(source)))
            pipe.flush()
            time.sleep(max(start + (number + 1) / video.fps - time.perf_counter(), 0))
    pipe.close()


def run(video: mdcvideo.VideoFormat, frames: list[mdcvideo.Frame], per_stage: int) -> list[bytes]:
    """The frames that the receiver put out."""
    environment, shown = os.environ | {"MDC_KEY": secrets.token_hex(32)}, []
    receive = ["receive", "--listen", f"0.0.0.0:{PORT}", "-o", "-", "-q"]
    send = ["send", "-", "--scheme", "live", "--bitrate", str(KBPS)]
    send += [
        word for path in range(2) for word in ("--to", f"10.77.{path}.2:{PORT}", "--bind", f"path{path}")
    ]
    with (
        running(FAR, receive, env=environment, stdout=subprocess.PIPE) as receiver,
        running(NEAR, send, env=environment, stdin=subprocess.PIPE) as sender,
    ):
        watching = threading.Thread(target=watch, args=(receiver.stdout, video.frame_bytes, shown))
        watching.start()
        time.sleep(STAGE_SECONDS)
        film(sender.stdin, video, frames, per_stage)
        if sender.wait(60) or receiver.wait(60):
            sys.exit("an end failed")
        watching.join()
    return shown


def main() -> int:
    with mdcvideo.open_clip(CLIP) as clip:
        video, frames = clip.format, [tuple(plane.copy() for plane in frame) for frame in clip]
    mdcvideo.encode(frames[:8], scheme="live", bitrate=KBPS)  # compiles the kernels
    per_stage = round(STAGE_SECONDS * video.fps)
    with contextlib.ExitStack() as stack:
        for namespace in (NEAR, FAR):
            subprocess.run(["ip", "netns", "add", namespace], check=True)
            stack.callback(subprocess.run, ["ip", "netns", "delete", namespace], check=False)
        for path in range(2):
            connect(path)
        shown = run(video, frames, per_stage)
    if len(shown) != per_stage * len(STAGES):
        sys.exit(f"{len(shown)} frames came out, of {per_stage * len(STAGES)}")
    passed = True
    for stage, (name, _) in enumerate(STAGES):
        numbers = range(stage * per_stage, (stage + 1) * per_stage)
        anew = np.mean([n == 0 or shown[n] != shown[n - 1] for n in numbers])
        lumas = ((np.frombuffer(shown[n], np.uint8), frames[n % len(frames)][0].ravel()) for n in numbers)
        errors = [np.mean((out[: len(luma)] - luma.astype(float)) ** 2) for out, luma in lumas]
        psnr = 10 * np.log10(255**2 / np.median(errors))
        print(f"{name:18} {anew:4.0%} of the frames shown, {psnr:.1f} dB")
        passed &= anew >= LEAST_SHOWN and psnr >= LEAST_PSNR
    return int(not passed)


if __name__ == "__main__":
    sys.exit(main())
