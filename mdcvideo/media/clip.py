"""A video to be read, wherever it comes from."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Self

from mdcvideo.media.format import Frame, VideoFormat


class Clip(ABC):
    """Frames of one format. Iterating starts at the first frame, again and again if `rereadable`."""

    name: str
    """What messages call it."""
    format: VideoFormat
    frame_count: int | None = None
    """Exact, or None where only reading to the end can tell."""
    rereadable: bool = False
    seekable: bool = False
    """Whether `frame_at` works, and is cheap. Such a clip knows its frame count."""

    @abstractmethod
    def __iter__(self) -> Iterator[Frame]: ...

    def frame_at(self, index: int) -> Frame:
        raise TypeError(f"{self.name} cannot seek")

    def close(self) -> None:  # noqa: B027
        """Let go of files and child processes."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
