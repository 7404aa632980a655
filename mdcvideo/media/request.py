"""What the user says about an input, and the part of every file's clip that honours it."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from itertools import islice

from mdcvideo.errors import MdcWarning, MediaError
from mdcvideo.media.clip import Clip
from mdcvideo.media.format import MAX_FRAMES, Frame
from mdcvideo.media.layout import Layout

DEFAULT_FPS = Fraction(30)


@dataclass(frozen=True)
class Request:
    """The input flags, parsed."""

    size: tuple[int, int] | None = None
    fps: Fraction | None = None
    layout: Layout | None = None
    skip: int = 0
    frames: int | None = None
    like: Clip | None = None
    """A clip whose format stands in for what neither flags nor name say of raw video."""

    @property
    def stop(self) -> int | None:
        """The number of the first frame that is not wanted."""
        return None if self.frames is None else self.skip + self.frames


class RequestedClip(Clip):
    """A clip opened by path, cut to the frames asked for."""

    def __init__(self, name: str, request: Request) -> None:
        self.name = name
        self.request = request
        self._warned: set[str] = set()
        self._started = False

    def warn(self, message: str) -> None:
        """Warn once, however often the clip is read."""
        if message not in self._warned:
            self._warned.add(message)
            warnings.warn(f"{self.name}: {message}", MdcWarning, stacklevel=2)

    def frame_rate(self, stated: Fraction | None) -> Fraction:
        """The rate asked for, else the one that the input states, else the default."""
        if self.request.fps is None and stated is None:
            self.warn(f"no frame rate is stated; assuming {DEFAULT_FPS} frames/s (--fps overrides)")
        return self.request.fps or stated or DEFAULT_FPS

    def warn_of_unused_flags(self) -> None:
        """For an input that describes itself: say so if the flags for raw video disagree."""
        format = self.format
        size = self.request.size
        layout = self.request.layout
        if size and size != (format.width, format.height):
            self.warn(f"--size is for raw video and is ignored; this is {format.width}x{format.height}")
        if layout and (layout.chroma, layout.depth) != (format.chroma, format.depth):
            self.warn(
                f"--pix-fmt is for raw video and is ignored; this is {format.depth}-bit {format.chroma}"
            )

    def check_count(self, available: int) -> None:
        """Judge the request, given how many frames the input has up to the last one wanted."""
        skip, stop = self.request.skip, self.request.stop
        if available == 0:
            raise MediaError(f"{self.name} holds no whole frame")
        if available <= skip:
            raise MediaError(f"{self.name} has {available} frames, so --skip {skip} leaves none")
        if available - skip > MAX_FRAMES:
            raise MediaError(f"{self.name} is over the limit of {MAX_FRAMES} frames; use --frames")
        if stop is not None and available < stop:
            self.warn(f"only {available - skip} of the {self.request.frames} frames asked for are there")

    def select(self, frames: Iterable[Frame]) -> Iterator[Frame]:
        """The frames asked for, out of all of an input that cannot seek."""
        if self._started and not self.rereadable:
            raise MediaError(f"{self.name} is a pipe and can be read only once; save it to a file")
        self._started = True
        count = 0
        for count, frame in enumerate(islice(frames, self.request.stop), start=1):
            if count - self.request.skip > MAX_FRAMES:
                break
            if count > self.request.skip:
                yield frame
        self.check_count(count)
