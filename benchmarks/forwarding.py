"""Measure the delay that `receive --forward` adds. It needs an idle machine.

The clock runs from the moment a decoded frame is handed to the forwarder until a real FFmpeg, as the player
on loopback, has decoded it. So it includes the player's own delay, and for SRT a latency of 20 ms. Each frame
carries its number as a row of black and white squares.
"""

from __future__ import annotations

import argparse
import contextlib
import io
import itertools
import socket
import tempfile
import threading
import time
from collections.abc import Sequence

import numpy as np

import mdcvideo
from mdcvideo.lab.demo import sample_clip
from mdcvideo.media.ffmpeg import Ffmpeg, executable_with
from mdcvideo.viewing.viewers import Viewers

BITS, SQUARE = 16, 8
WARM_UP_SECONDS, TAIL_SECONDS = 4, 1
"""Frames that are not counted: while the player joins, and those that push the last ones through it."""
SRT_LATENCY = "latency=20000"
PLAYER = ("-fflags", "nobuffer", "-flags", "low_delay", "-threads", "1", "-analyzeduration", "1")
RAW_LUMA = ("-fps_mode", "passthrough", "-threads", "1", "-pix_fmt", "gray", "-f", "rawvideo", "-")


def stamped(frame: mdcvideo.Frame, number: int, peak: int) -> mdcvideo.Frame:
    luma = frame[0].copy()
    luma[:SQUARE, : BITS * SQUARE] = np.repeat(number >> np.arange(BITS) & 1, SQUARE) * peak
    return luma, *frame[1:]


def stamp_of(luma: np.ndarray) -> int:
    squares = luma[:SQUARE, : BITS * SQUARE].reshape(SQUARE, BITS, SQUARE).mean(axis=(0, 2))
    return int((squares > 128) @ (1 << np.arange(BITS)))


def watch(player: Ffmpeg, video: mdcvideo.VideoFormat, shown: dict[int, float]) -> None:
    rows, columns = video.height + video.height % 2, video.width + video.width % 2
    pipe = io.BufferedReader(player.stdout)
    with contextlib.suppress(ValueError):
        while picture := pipe.read(rows * columns):
            now = time.perf_counter()
            shown.setdefault(stamp_of(np.frombuffer(picture, np.uint8).reshape(rows, columns)), now)


def free_port() -> int:
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def measure(
    protocol: str, video: mdcvideo.VideoFormat, frames: Sequence[mdcvideo.Frame], seconds: float
) -> tuple[list[float], int]:
    """The delay of each frame that was shown, in seconds, and the count of those that were not."""
    url = f"{protocol}://127.0.0.1:{free_port()}" + f"?{SRT_LATENCY}" * (protocol == "srt")
    first, count, tail = (round(each * video.fps) for each in (WARM_UP_SECONDS, seconds, TAIL_SECONDS))
    handed: list[float] = []
    shown: dict[int, float] = {}
    with contextlib.closing(Viewers([url], None, False, [])) as viewers:
        if protocol == "rtp":
            source = ["-protocol_whitelist", "file,udp,rtp", "-i", str(viewers.sdp_paths[0])]
        else:
            source = ["-i", url + "&mode=listener" * (protocol == "srt")]
        with Ffmpeg([*PLAYER, *source, *RAW_LUMA], program=executable_with("protocol", protocol)) as player:
            threading.Thread(target=watch, args=(player, video, shown), daemon=True).start()
            began = time.perf_counter()
            for number, frame in zip(range(first + count + tail), itertools.cycle(frames)):
                marked = stamped(frame, number, video.peak)
                time.sleep(max(began + number / video.fps - time.perf_counter(), 0))
                handed.append(time.perf_counter())
                viewers.show(marked, video, float(number / video.fps), 1)
            viewers.close()
    delays = [shown[n] - handed[n] for n in range(first, first + count) if n in shown]
    return delays, count - len(delays)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clip", nargs="?", help="at least 128 pixels wide (default: the sample clip)")
    parser.add_argument("--seconds", type=float, default=20, help="how long to measure each protocol")
    arguments = parser.parse_args()
    with mdcvideo.open_clip(arguments.clip or sample_clip()) as clip:
        video, frames = clip.format, list(itertools.islice(clip, 100))
    print(f"{video.width} x {video.height} at {float(video.fps):g} frames/s\n")
    print("| Protocol | Median, ms | 95th percentile, ms | The same in frames | Frames not shown |")
    print("|---|--:|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for protocol in ("rtp", "udp", "srt"):
            delays, missing = measure(protocol, video, frames, arguments.seconds)
            median, high = np.percentile(delays or [np.nan], [50, 95])
            in_frames = high * float(video.fps)
            print(f"| `{protocol}` | {1000 * median:.0f} | {1000 * high:.0f} | {in_frames:.1f} | {missing} |")


if __name__ == "__main__":
    main()
