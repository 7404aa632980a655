"""`open_camera`: a capture device or a camera's address, as a clip that outlasts the source's outages."""

from __future__ import annotations

import itertools
import math
import threading
import time
import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from fractions import Fraction

from mdcvideo.errors import MdcWarning, MediaError, SettingsError
from mdcvideo.media.camera_input import CameraInput, CameraRequest
from mdcvideo.media.camera_sound import CameraSound
from mdcvideo.media.capture import Capture, Picture
from mdcvideo.media.format import MAX_FRAMES, Frame, VideoFormat
from mdcvideo.media.live_clip import LiveClip
from mdcvideo.media.probe import LoggedVideo
from mdcvideo.media.request import DEFAULT_FPS
from mdcvideo.media.soundtrack import Soundtrack
from mdcvideo.media.timing import constant_rate
from mdcvideo.media.tracks import SOUND_LEFT_OUT
from mdcvideo.spelling import parse_fps, parse_size, parse_whole

_REOPEN_SECONDS = 0.5
_MEASURED_PICTURES = 10
"""An address's frame rate is checked against this many timestamps, as many cameras state none."""
_SETTLING_SECONDS = 0.3
"""What FFmpeg read while probing comes first, in a burst. Passing over it is no fault of the encoder's."""
_RATE_MARGIN = 1.002


class Camera(LiveClip):
    """A thread reads the source all the time, so that nothing queues up in FFmpeg or the system."""

    def __init__(self, input: CameraInput, request: CameraRequest, frames: int | None, sound: bool) -> None:
        self._input, self._limit, self._sound = input, frames, sound
        self.name, self._stopped = input.name, False
        capture, pictures, format = self._open_first(request)
        super().__init__(input.name, format)
        self._channels = capture.channels
        if self._channels and not sound:
            self._warn(SOUND_LEFT_OUT)
        self._thread = threading.Thread(target=self._work, args=(capture, pictures), daemon=True)
        self._thread.start()

    def _open_first(self, request: CameraRequest) -> tuple[Capture, Iterator[Picture], VideoFormat]:
        """Wait for a source that is silent, but report one that fails, as its name may be wrong."""
        count = 1 if request.fps or self._input.is_device else _MEASURED_PICTURES
        while True:
            capture = Capture(self._input, request.size, None, lambda: self._stopped, self._sound)
            try:
                pictures = iter(capture)
                first = list(itertools.islice(pictures, count))
                if (video := capture.video) and first:
                    fps = request.fps or self._frame_rate(video, first)
                    return capture, itertools.chain(first[-1:], pictures), replace(video.format, fps=fps)
                if not capture.timed_out:
                    raise MediaError(f"cannot open {self.name}: {capture.cause}")
                self._warn(f"{capture.cause}; still waiting")
            except BaseException:
                capture.close()
                raise
            capture.close()

    def _frame_rate(self, video: LoggedVideo, first: list[Picture]) -> Fraction:
        if video.has_timestamps and len(first) > 1:
            return constant_rate([picture.time for picture in first], video.fps or DEFAULT_FPS)
        if not video.fps:
            self._warn(f"no frame rate is stated; assuming {DEFAULT_FPS} frames/s (--fps overrides)")
        return video.fps or DEFAULT_FPS

    def _work(self, capture: Capture, pictures: Iterator[Picture]) -> None:
        try:
            self._read_through_outages(capture, pictures)
        except BaseException as error:
            self._failure = error
            self.stop()

    def _read_through_outages(self, capture: Capture, pictures: Iterator[Picture]) -> None:
        outages, causes, last = 0, set[str](), time.perf_counter()
        while True:
            with capture:
                for number, picture in enumerate(thinned(pictures, self.format.fps)):
                    if causes:
                        self._warn(f"outage {outages} ended after {time.perf_counter() - last:.1f} s")
                        causes.clear()
                    last = time.perf_counter()
                    if not number:
                        settled = last + _SETTLING_SECONDS
                    self._put(picture.frame, last < settled, picture.moment)
            if not self._stopped:
                # Ctrl-C reaches FFmpeg too, so pause before taking its end for an outage.
                time.sleep(_REOPEN_SECONDS)
            if self._stopped:
                return
            if not causes or not (capture.timed_out or capture.cause in causes):
                outages += not causes
                causes.add(capture.cause)
                self._warn(f"outage {outages}: {capture.cause}; reopening it")
            capture = Capture(self._input, None, self.format, lambda: self._stopped, self._sound)
            pictures = iter(capture)

    def _warn(self, message: str) -> None:
        warnings.warn(f"{self.name}: {message}", MdcWarning, stacklevel=2)

    def soundtrack(self, live: bool = False) -> Soundtrack | None:
        if self._channels and not self._sound:
            raise SettingsError(f"{self.name} was opened without its sound; give open_camera sound=True")
        return CameraSound(self._channels, self.format.fps, lambda: self._moment) if self._channels else None

    def __iter__(self) -> Iterator[Frame]:
        return itertools.islice(super().__iter__(), self._limit)

    def close(self) -> None:
        super().close()
        self._thread.join()


def thinned(pictures: Iterable[Picture], rate: Fraction) -> Iterator[Picture]:
    """The pictures, less those that a source has beyond `rate`."""
    interval, due = 1 / float(rate) / _RATE_MARGIN, -math.inf
    for picture in pictures:
        start = picture.time
        # Timestamps jitter, so a picture may be somewhat early.
        if start > due - 0.75 * interval:
            due = max(due, start - interval / 2) + interval
            yield picture


def open_camera(
    source: str | int,
    *,
    size: str | tuple[int, int] | None = None,
    fps: str | float | Fraction | None = None,
    pix_fmt: str | None = None,
    frames: int | None = None,
    camera_options: Mapping[str, object] | None = None,
    sound: bool = False,
) -> Camera:
    """Open a capture device, or an rtsp://, srt:// or udp:// address, and wait for its first picture.

    A device is asked for `size`, `fps` and `pix_fmt`, which may also be "mjpeg" or "h264". Pictures are
    scaled to `size` and thinned to `fps`. The clip ends after `frames`, or on `stop`. `camera_options` are
    FFmpeg's input options, such as {"rtsp_transport": "tcp"}. With `sound`, any that it has is read too,
    for the `audio` of `send`.
    """
    if not isinstance(source, str | int) or not isinstance(camera_options, Mapping | None):
        raise SettingsError("a camera is named by a string or a number, and its options are a dictionary")
    request = CameraRequest(
        size=None if size is None else parse_size(size),
        fps=None if fps is None else parse_fps(fps),
        pixels=None if pix_fmt is None else str(pix_fmt),
        options={str(key): str(value) for key, value in (camera_options or {}).items()},
    )
    limit = None if frames is None else parse_whole(frames, "frames", 1, MAX_FRAMES)
    return Camera(CameraInput(str(source), request), request, limit, bool(sound))
