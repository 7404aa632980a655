"""The input flags, and the base class that applies them to a clip read from a file or a pipe."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from itertools import islice

from mdcvideo.errors import MdcWarning, MediaError
from mdcvideo.media.clip import Clip
from mdcvideo.media.format import MAX_FRAMES, Frame
from mdcvideo.media.layout import PixelLayout

DEFAULT_FPS = Fraction(30)


@dataclass(frozen=True)
class ReadRequest:
    """The input flags, parsed."""

    size: tuple[int, int] | None = None
    fps: Fraction | None = None
    layout: PixelLayout | None = None
    skip: int = 0
    frames: int | None = None
    track: int | None = None
    like: Clip | None = None
    """For raw video: a clip whose format supplies whatever the flags and the file's name do not."""

    @property
    def stop(self) -> int | None:
        """The number of the first frame that is not wanted."""
        return None if self.frames is None else self.skip + self.frames


class RequestedClip(Clip):
    """A clip opened by path, cut to the frames asked for."""

    def __init__(self, name: str, request: ReadRequest) -> None:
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
        """For an input with a header: warn if the flags for raw video disagree with it."""
        format, size, layout = self.format, self.request.size, self.request.layout
        ignored = "is for raw video and is ignored"
        if size and size != (format.width, format.height):
            self.warn(f"--size {ignored}; this is {format.width}x{format.height}")
        if layout and (layout.chroma, layout.depth) != (format.chroma, format.depth):
            self.warn(f"--pix-fmt {ignored}; this is {format.depth}-bit {format.chroma}")

    def check_count(self, available: int) -> None:
        """Check `skip` and `frames` against the input's frame count, taken up to the last frame wanted."""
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
        """Apply `skip` and `frames` to the frames of an input that cannot seek."""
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
