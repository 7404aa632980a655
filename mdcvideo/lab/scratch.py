"""Temporary folders, and FFmpeg runs that read and write files in them."""

from __future__ import annotations

import contextlib
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextvars import ContextVar
from pathlib import Path

import numpy as np

from mdcvideo.errors import MediaError
from mdcvideo.media.ffmpeg import Ffmpeg
from mdcvideo.media.format import Frame, VideoFormat
from mdcvideo.media.layout import rawvideo_arguments

SCRATCH_PARENT: ContextVar[Path | None] = ContextVar("SCRATCH_PARENT", default=None)
"""Where scratch folders are made; by default, in the system's temporary folder."""


@contextlib.contextmanager
def scratch_folder() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(
        prefix="mdc-", dir=SCRATCH_PARENT.get(), ignore_cleanup_errors=True
    ) as folder:
        yield Path(folder).absolute()


def run_ffmpeg(arguments: Sequence[str], job: str) -> list[str]:
    """Run FFmpeg to completion and return its log. `job` completes the error message "cannot ..."."""
    with Ffmpeg(["-y", "-filter_threads", "1", *arguments]) as child:
        if failure := child.finish():
            raise MediaError(f"cannot {job}: {failure}")
        return child.log


def write_planes(path: Path, format: VideoFormat, frames: Iterable[Frame]) -> list[str]:
    """Save the frames as raw YUV, which FFmpeg will not rescale. Returns the arguments that read it."""
    dtype = format.dtype.newbyteorder("<")
    with path.open("wb") as file:
        for frame in frames:
            file.writelines(np.ascontiguousarray(plane, dtype).data for plane in frame)
    return [*rawvideo_arguments(format), "-i", f"file:{path}"]
