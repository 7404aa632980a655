"""Progress callbacks, and a clip that drives one as its frames are read."""

from __future__ import annotations

from collections.abc import Callable, Iterator

from mdcvideo.errors import MediaError
from mdcvideo.media.clip import Clip
from mdcvideo.media.format import MAX_FRAMES, Frame

Progress = Callable[[int], object]
"""Called with the number of frames just done, or with a negative number when the clip is read again."""


class CountedClip(Clip):
    """A clip that counts the frames read from it."""

    def __init__(self, clip: Clip, progress: Progress | None = None) -> None:
        self._clip = clip
        self._progress = progress or (lambda _: None)
        self.count = self._reported = 0
        self._is_staged = False
        self.name, self.format, self.frame_count = clip.name, clip.format, clip.frame_count
        self.rereadable, self.seekable = clip.rereadable, clip.seekable
        if self.frame_count == 0:
            raise MediaError(f"{self.name} has no frames")

    def _report(self, done: int) -> None:
        if done != self._reported:
            self._progress(done - self._reported)
            self._reported = done

    def staged_progress(self) -> Callable[[float], None]:
        self._is_staged, done = True, 0.0

        def advance(frames: float) -> None:
            nonlocal done
            self._report(int(done := done + frames))

        return advance

    def __iter__(self) -> Iterator[Frame]:
        self.count = 0
        for frame in self._clip:
            self.count += 1
            if self.count > MAX_FRAMES:
                raise MediaError(f"{self.name} is over the limit of {MAX_FRAMES} frames; encode it in parts")
            if not self._is_staged:
                self._report(self.count)
            yield frame
        if not self.count:
            raise MediaError(f"{self.name} has no frames")

    def frame_at(self, index: int) -> Frame:
        return self._clip.frame_at(index)
