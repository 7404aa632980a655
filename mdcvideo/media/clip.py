"""The interface of every video input: a file, a pipe, arrays or a decoder."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Self

from mdcvideo.media.format import Frame, VideoFormat
from mdcvideo.media.soundtrack import Soundtrack


class Clip(ABC):
    """A sequence of frames of one format. If `rereadable`, each iteration starts again at the first frame."""

    name: str
    """Its name in error messages and warnings."""
    format: VideoFormat
    frame_count: int | None = None
    """The exact count, or None if it is not known until the clip has been read."""
    rereadable: bool = False
    seekable: bool = False
    """Whether `frame_at` works, and is cheap. Such a clip knows its frame count."""

    @abstractmethod
    def __iter__(self) -> Iterator[Frame]: ...

    def frame_at(self, index: int) -> Frame:
        raise TypeError(f"{self.name} cannot seek")

    def soundtrack(self, live: bool = False) -> Soundtrack | None:
        """Its sound, if it has any. Ask before reading the frames. With `live`, none waits for its sound."""
        return None

    def staged_progress(self) -> Callable[[float], None]:
        """For a coder that works well behind its reading: it reports the frames done, in place of those read.

        Each call of this starts the count again. A stage of the work may count as part of a frame.
        """
        return lambda _: None

    def close(self) -> None:  # noqa: B027
        """Release files and child processes."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
