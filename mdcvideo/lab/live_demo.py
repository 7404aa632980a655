"""The live demo: a sender, an emulated link and a receiver in one process, watched on the monitor page."""

from __future__ import annotations

import contextlib
import itertools
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from mdcvideo.api.frame_sender import FrameSender, open_sender
from mdcvideo.api.receiving import Receiver, receive
from mdcvideo.errors import StreamError
from mdcvideo.lab.emulator import EmulatedPath, LinkEmulator, PathSettings
from mdcvideo.media.clip import Clip
from mdcvideo.media.format import Frame
from mdcvideo.spelling import parse_bitrate
from mdcvideo.viewing.monitor import Monitor
from mdcvideo.viewing.playout import TimedFrame
from mdcvideo.viewing.server import MonitorServer

_BITS_PER_PIXEL = 0.6
_DELAYS = (0.02, 0.035)
"""Of each path, one way, in seconds."""
_CAPACITY_SHARE = 2 / 3
"""Of the bitrate, on each path: neither carries it alone, and both together have room to spare."""
_KBPS_STEP = 50
"""That of the page's slider."""
_LATENCY_MS = 150
_KEPT_BYTES = 1 << 28
"""A clip up to this size is looped from memory, as opening it again makes the picture pause."""


def _looped(clip: Clip) -> Iterator[Frame]:
    kept: list[Frame] | None = []
    for frame in clip:
        yield frame
        if kept is not None:
            kept.append(frame)
            kept = kept if len(kept) * clip.format.frame_bytes <= _KEPT_BYTES else None
    if kept is not None:
        yield from itertools.cycle(kept)
    else:
        while clip.rereadable:
            yield from clip


def _in_steps(kbps: float) -> int:
    return max(round(kbps / _KBPS_STEP), 1) * _KBPS_STEP


class LiveDemo:
    """The page is at `url`. The picture moves while `run` does."""

    def __init__(
        self, clip: Clip, sender: FrameSender, receiver: Receiver, page: Monitor, server: MonitorServer
    ) -> None:
        self._clip, self._sender, self._receiver, self._page = clip, sender, receiver, page
        self.url, self._stopped = server.url, threading.Event()

    def run(self) -> None:
        """Until `stop`, or the end of a piped clip that is too long to keep."""
        with ThreadPoolExecutor(1) as threads:
            shown = threads.submit(self._show)
            shown.add_done_callback(lambda _: self.stop())
            try:
                self._send()
            finally:
                self._receiver.stop()
        shown.result()

    def _send(self) -> None:
        due, interval = 0.0, float(1 / self._clip.format.fps)
        for frame in _looped(self._clip):
            now = time.perf_counter()
            due = max(due + interval, now)
            if self._stopped.wait(due - now):
                return
            self._sender.push(frame)

    def _show(self) -> None:
        try:
            video = self._receiver.format
        except StreamError:
            # It was stopped before the first frame came.
            return
        for number, frame in enumerate(self._receiver):
            self._page.show(TimedFrame(frame, video, float(number / video.fps)))

    def stop(self) -> None:
        self._stopped.set()


@contextlib.contextmanager
def live_demo(clip: Clip, kbps: float | str | None, listen: str | int) -> Iterator[LiveDemo]:
    """`kbps` is the most to send, and `listen` is the page's [HOST:]PORT."""
    video = clip.format
    usual = _in_steps(_BITS_PER_PIXEL * video.width * video.height * video.fps / 1000)
    most = usual if kbps is None else parse_bitrate(kbps, "--bitrate")
    settings = PathSettings(_in_steps(_CAPACITY_SHARE * most))
    link = LinkEmulator([EmulatedPath(settings, delay, seed) for seed, delay in enumerate(_DELAYS)])
    title = f"Live demo: {Path(clip.name).name} at up to {most:g} kbit/s, over two simulated paths"
    with contextlib.ExitStack() as stack:
        page = stack.enter_context(contextlib.closing(Monitor(title, controls=link)))
        server = stack.enter_context(MonitorServer(listen, page))
        receiver = stack.enter_context(receive([0, 0], latency=_LATENCY_MS, timeout=0, status=page.note))
        addresses = stack.enter_context(link.relaying(receiver.addresses))
        sender = stack.enter_context(open_sender(addresses, format=video, bitrate=most))
        yield LiveDemo(clip, sender, receiver, page, server)
