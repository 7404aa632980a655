"""What the monitor page shows: the latest picture and the link's recent states. `server.py` serves it."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any, NamedTuple, Protocol

import cv2
import numpy as np

from mdcvideo.media.colour import rgb_to_yuv, sample_levels
from mdcvideo.media.format import Frame, VideoFormat
from mdcvideo.spatial.conversion import converted
from mdcvideo.transport.status import LinkStatus
from mdcvideo.viewing.playout import Playout, TimedFrame

_HISTORY = 61
"""States that are kept: a minute's, as the page plots."""
_MAX_SIDE, _JPEG_QUALITY = 1280, 88


class Controls(Protocol):
    """The settings of a simulated link, which the page may change."""

    def settings(self) -> Mapping[str, Mapping[str, Any]]:
        """By path letter."""

    def change(self, path: str, changes: Mapping[str, Any]) -> None:
        """Raises SettingsError."""


class Picture(NamedTuple):
    number: int
    jpeg: bytes


def _jpeg(frame: Frame, video: VideoFormat) -> bytes:
    """In square pixels. OpenCV converts the colours, as `to_rgb` is too slow for each frame of HD."""
    across = video.width * (video.aspect[0] / video.aspect[1] if all(video.aspect) else 1)
    scale = min(_MAX_SIDE / max(across, video.height), 1)
    size = {"width": max(round(across * scale), 1), "height": max(round(video.height * scale), 1)}
    planes = converted(frame, video, replace(video, chroma="444", depth=8, **size))  # type: ignore[arg-type]
    offsets, scales = sample_levels(replace(video, depth=8))
    to_bgr = 255 * np.linalg.inv(rgb_to_yuv(video.matrix))[::-1] / scales
    bgr = cv2.transform(cv2.merge(planes), np.column_stack([to_bgr, -to_bgr @ offsets]))
    return cv2.imencode(".jpg", bgr, [cv2.IMWRITE_JPEG_QUALITY, _JPEG_QUALITY])[1].tobytes()


class Monitor:
    """A `Viewer`. A picture is compressed only when a browser asks, in that browser's thread."""

    def __init__(self, title: str, notes: Sequence[str] = (), controls: Controls | None = None) -> None:
        self._title, self._notes, self.controls = title, list(notes), controls
        self._playout, self._changed = Playout(), threading.Condition()
        self._latest: TimedFrame | None = None
        self._frames = 0
        self._history: deque[LinkStatus] = deque(maxlen=_HISTORY)
        self._picture, self._compressing = Picture(0, b""), threading.Lock()
        threading.Thread(target=self._play, daemon=True).start()

    def show(self, timed: TimedFrame) -> None:
        self._playout.put(timed)

    def note(self, status: LinkStatus) -> None:
        with self._changed:
            self._history.append(status)

    def _play(self) -> None:
        for timed in self._playout:
            with self._changed:
                self._latest, self._frames = timed, self._frames + 1
                self._changed.notify_all()

    def picture(self, known: int, timeout: float) -> Picture | None:
        """The latest picture, once its number is another than `known`; None if that takes too long."""
        with self._changed:
            self._changed.wait_for(lambda: self._latest and self._frames != known, timeout)
            latest, number = self._latest, self._frames
        if latest is None or number == known:
            return None
        with self._compressing:
            if self._picture.number < number:
                self._picture = Picture(number, _jpeg(latest.frame, latest.format))
            return self._picture

    def state(self) -> dict[str, Any]:
        """All that the page shows beside the picture, as JSON types."""
        with self._changed:
            video, history = self._latest and self._latest.format, list(self._history)
        return {
            "title": self._title,
            "notes": self._notes,
            "format": video and {"width": video.width, "height": video.height, "fps": float(video.fps)},
            "frames": self._frames,
            "history": [asdict(each) for each in history],
            "controls": self.controls and self.controls.settings(),
        }

    def close(self) -> None:
        self._playout.close()
