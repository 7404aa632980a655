"""What a viewer of live video sees: the picture on the screen at a deadline, and each frame's delay."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mdcvideo.lab.peers.playout import grey_frame
from mdcvideo.media.format import Frame, VideoFormat


class Displayed(NamedTuple):
    """A frame that a receiver has decoded, from all of its data or some."""

    number: int
    time: float
    """In seconds from the capture of frame 0."""
    frame: Frame


class Screen:
    """Give `pictures` a receiver's frames, and exhaust it. Then `on_time` and `delays` describe them."""

    def __init__(self, format: VideoFormat, frames: int, deadline: float) -> None:
        self._format, self._deadline = format, deadline
        self._captured = np.array([float(number / format.fps) for number in range(frames)])
        self.end = float(frames / format.fps) + deadline
        """When the viewer stops watching."""
        self._displayed = np.full(frames, self.end)

    def pictures(self, displayed: Iterable[Displayed]) -> Iterator[Frame]:
        """For each frame, itself if it was there by its deadline, else the newest that was; at first, grey.

        The numbers in `displayed` must rise, and its times must not fall.
        """
        source = iter(displayed)
        picture, coming = grey_frame(self._format), self._next(source)
        for number, captured in enumerate(self._captured):
            while coming and coming.number <= number and coming.time <= captured + self._deadline:
                picture, coming = coming.frame, self._next(source)
            yield picture
        while self._next(source):
            pass

    def _next(self, source: Iterator[Displayed]) -> Displayed | None:
        if found := next(source, None):
            self._displayed[found.number] = min(found.time, self.end)
        return found

    @property
    def on_time(self) -> float:
        """The share of the frames that were displayed by their deadline."""
        return float(np.mean(self._displayed <= self._captured + self._deadline))

    def delays(self) -> NDArray[np.float64]:
        """The seconds from each frame's capture until it or a later frame was displayed, or else `end`."""
        return np.asarray(np.minimum.accumulate(self._displayed[::-1])[::-1] - self._captured, np.float64)
