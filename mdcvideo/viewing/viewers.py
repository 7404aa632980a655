"""All that watches one receiver, beside its caller: the forwarders and the monitor page."""

from __future__ import annotations

import contextlib
import time
import warnings
from collections.abc import Sequence
from pathlib import Path

from mdcvideo.errors import MdcWarning, SettingsError
from mdcvideo.media.format import Frame, VideoFormat
from mdcvideo.media.soundtrack import Samples
from mdcvideo.transport.status import LinkStatus
from mdcvideo.viewing.forwarding import Forwarder
from mdcvideo.viewing.playout import TimedFrame, Viewer
from mdcvideo.viewing.targets import Target, write_sdp


class Viewers:
    def __init__(
        self, forward: Sequence[str], monitor: str | int | None, overwrite: bool, addresses: Sequence[str]
    ) -> None:
        """`addresses` are the receiver's, for the page's title."""
        targets = [Target.parse(url) for url in forward]
        places = [(target.host, target.port) for target in targets]
        if twice := [target for target in targets if places.count((target.host, target.port)) > 1]:
            raise SettingsError(f"--forward {twice[-1]}: that host and port are given twice")
        self._viewers: list[Viewer] = [Forwarder(target) for target in targets]
        self.play_sound = any(target.carries_sound for target in targets)
        self._mute = [
            f"{each}: the sound is left out; udp:// and srt:// carry it"
            for each in targets
            if not each.carries_sound
        ]
        self._mute += ["the monitor page has no sound"] * (monitor is not None)
        self.status = LinkStatus(0.0, {}, None)
        self.monitor_url: str | None = None
        self._began: float | None = None
        self._run_start = self._shown_until = 0.0
        with contextlib.ExitStack() as stack:
            for viewer in self._viewers:
                stack.callback(viewer.close)
            if monitor is not None:
                self._serve(monitor, addresses, targets, stack)
            written = [write_sdp(target, overwrite) for target in targets if target.protocol == "rtp"]
            self.sdp_paths: list[Path] = [path for path in written if path]
            self._open = stack.pop_all()

    def _serve(
        self, listen: str | int, addresses: Sequence[str], targets: list[Target], stack: contextlib.ExitStack
    ) -> None:
        # Imported here, so that a receiver without the page need not load OpenCV.
        from mdcvideo.viewing.monitor import Monitor
        from mdcvideo.viewing.server import MonitorServer

        page = Monitor(f"Receiving on {', '.join(addresses)}", [f"Forwarding to {each}" for each in targets])
        stack.callback(page.close)
        server = stack.enter_context(MonitorServer(listen, page))
        self._viewers.append(page)
        self._page, self.monitor_url = page, server.url

    def __bool__(self) -> bool:
        return bool(self._viewers)

    def note(self, status: LinkStatus) -> None:
        self.status = status
        if self.monitor_url:
            self._page.note(status)

    def begin_run(self, has_sound: bool = False) -> None:
        """The time between two runs passes for the viewers too, so that a player's clock stays right."""
        while has_sound and self._mute:
            warnings.warn(self._mute.pop(0), MdcWarning, stacklevel=2)
        now = time.perf_counter()
        self._began = now if self._began is None else self._began
        self._run_start = max(self._shown_until, now - self._began)

    def show(
        self,
        frame: Frame,
        video: VideoFormat,
        seconds: float,
        burst: int,
        sound: tuple[float, Samples] | None = None,
    ) -> None:
        """The arguments are as in `TimedFrame`, but their times count from the start of the run."""
        if self._viewers:
            sound = sound and (self._run_start + sound[0], sound[1])
            # The caller gets the frame too, and may draw on it.
            timed = TimedFrame(
                tuple(plane.copy() for plane in frame), video, self._run_start + seconds, burst, sound
            )
            self._shown_until = timed.seconds + 1 / video.fps
            for viewer in self._viewers:
                viewer.show(timed)

    def close(self) -> None:
        self._open.close()
