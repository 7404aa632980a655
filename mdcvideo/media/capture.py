"""One opening of a camera: its pictures as they are decoded, until it ends, stalls or falls behind."""

from __future__ import annotations

import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from typing import NamedTuple, Self

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.media.camera_input import CameraInput
from mdcvideo.media.camera_sound import KEPT_BLOCKS, Moment
from mdcvideo.media.conversion import Conversion
from mdcvideo.media.format import Frame, VideoFormat
from mdcvideo.media.layout import PixelLayout, unpack
from mdcvideo.media.probe import LoggedVideo, logged_video
from mdcvideo.media.soundtrack import Samples
from mdcvideo.media.source import ByteSource
from mdcvideo.media.timestamps import STAMPED_TEE, stamps
from mdcvideo.media.tracks import sound_track

STALL_SECONDS = 3.0
OPENING_SECONDS = 30.0
"""How long the first picture may take. It has to wait for a key frame."""
_CHECK_SECONDS = 0.1
_MOST_LAG, _PAUSE_SECONDS = 1.0, 0.5
_CLOCK_SKEW, _LEAST_STEP = 0.001, 0.001
_PIXELS = "yuv420p"
# Debian 12's FFmpeg 5.1 may stand in for the bundled one, and lacks `-enc_time_base filter`.
_AS_DECODED = ("-fps_mode", "passthrough", "-enc_time_base", "1/90000", "-c:v", "rawvideo", "-threads", "1")


class Picture(NamedTuple):
    time: float
    """In seconds, from the first picture of this opening."""
    frame: Frame
    moment: Moment | None = None


class SourceClock:
    """Gives pictures rising times in seconds, and tells how far their arrival has fallen behind those."""

    def __init__(self) -> None:
        self.time = self.lag = 0.0
        self._last: tuple[float, float | None] | None = None

    def advance(self, now: float, timestamp: float | None) -> None:
        (before, stamped), self._last = self._last or (now, None), (now, timestamp)
        waited = now - before
        step = 0 if timestamp is None or stamped is None else timestamp - stamped
        # FFmpeg holds timestamps still while the source's own have jumped back.
        step = step if step > _LEAST_STEP else waited
        self.time += step
        # After a pause, a source's timestamps may go on from where they stopped.
        self.lag = 0 if waited > _PAUSE_SECONDS else max(self.lag + waited * (1 - _CLOCK_SKEW) - step, 0)


class Capture:
    """Iterate it for 8-bit 4:2:0 pictures. When they end, `cause` says why."""

    def __init__(
        self,
        input: CameraInput,
        size: tuple[int, int] | None,
        like: VideoFormat | None,
        stopped: Callable[[], bool],
        sound: bool = False,
    ) -> None:
        """The pictures are converted to the format `like`, or else scaled to any `size`."""
        self._name, self._stopped = input.name, stopped
        self.video: LoggedVideo | None = None
        """Known once a picture has come."""
        self.cause = ""
        self.timed_out = False
        if like:
            filters = Conversion(_PIXELS, like, "", False).filters
        else:
            filters = ("scale={}:{},".format(*size) if size else "") + f"format={_PIXELS}"
        filters += ",showinfo=checksum=0"
        self._blocks: deque[tuple[float, Samples]] = deque(maxlen=KEPT_BLOCKS)
        output, self._stored = list(STAMPED_TEE), self._stamped()
        if sound:
            from mdcvideo.media.nut import sound_arguments

            output, self._stored = sound_arguments("a:0?", None, live=True), self._beside_sound()
        self._child = input.start(["-map", "0:V:0", "-vf", filters, *_AS_DECODED, *output])
        self._patience, self._waited = OPENING_SECONDS, 0.0
        self._closed = threading.Event()
        threading.Thread(target=self._watch, daemon=True).start()

    @property
    def channels(self) -> int:
        """Of the source's sound; 0 if it has none. Known once a picture has come."""
        track = sound_track(list(self._child.log))
        return track.channels if track else 0

    def _stamped(self) -> Iterator[tuple[float, Array]]:
        source = ByteSource(self._name, self._child.stdout)
        for stamp in stamps(source):
            stored = np.empty(stamp.size, np.uint8)
            if source.read_into(stored.data) < stamp.size:
                return
            yield float(stamp.start * stamp.tick), stored

    def _beside_sound(self) -> Iterator[tuple[float, Array]]:
        from mdcvideo.media.nut import pieces

        for piece in pieces(self._child.stdout, live=True):
            if piece.channels:
                self._blocks.append((float(piece.start), piece.samples))
            else:
                yield float(piece.start), np.array(piece.data, np.uint8)

    def __iter__(self) -> Iterator[Picture]:
        clock = SourceClock()
        for seconds, stored in self._stored:
            if not (video := self._await_description()) or len(stored) < video.format.frame_bytes:
                break
            self._patience, self._waited = STALL_SECONDS, 0.0
            clock.advance(time.perf_counter(), seconds if video.has_timestamps else None)
            # The queue is ahead of the decoder, where only reopening can drop it.
            if clock.lag > _MOST_LAG:
                self.cause = f"its pictures fell {_MOST_LAG:g} s behind their timestamps"
                return
            frame = unpack(stored, video.format, PixelLayout("420", 8))
            yield Picture(clock.time, frame, Moment(seconds, self._blocks))
        failure = self._child.finish()
        if any("matches no streams" in error for error in self._child.errors):
            failure = "it has no video track"
        self.cause = self.cause or failure or "its stream ended"

    def _await_description(self) -> LoggedVideo | None:
        """The log is read by another thread, and may be behind the first picture."""
        while not (self.video or self.cause):
            self.video = logged_video(list(self._child.log))
            time.sleep(0 if self.video else _CHECK_SECONDS / 10)
        return self.video

    def _watch(self) -> None:
        # Count checks rather than read a clock, so that time spent suspended is not a stall.
        while not self._closed.wait(_CHECK_SECONDS):
            self._waited += _CHECK_SECONDS
            if self._waited > self._patience or self._stopped():
                self.cause, self.timed_out = f"no picture came for {self._patience:.0f} s", True
                self._child.kill()
                return

    def close(self) -> None:
        self._closed.set()
        self._child.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
