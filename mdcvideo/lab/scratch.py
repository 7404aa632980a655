"""Runs of FFmpeg that work on files in a folder of their own."""

from __future__ import annotations

import contextlib
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from mdcvideo.errors import MediaError
from mdcvideo.media.ffmpeg import Ffmpeg
from mdcvideo.media.format import Frame, VideoFormat
from mdcvideo.media.layout import planar_name


@contextlib.contextmanager
def scratch_folder() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="mdc-", ignore_cleanup_errors=True) as folder:
        yield Path(folder).absolute()


def run_ffmpeg(arguments: Sequence[str], job: str) -> list[str]:
    """Run it to its end, and give its log. `job` is what an error says could not be done."""
    with Ffmpeg(["-y", "-filter_threads", "1", *arguments]) as child:
        if failure := child.finish():
            raise MediaError(f"cannot {job}: {failure}")
        return child.log


def write_planes(path: Path, format: VideoFormat, frames: Iterable[Frame]) -> list[str]:
    """Save bare samples, which FFmpeg has no reason to rescale; give the arguments that read them."""
    with path.open("wb") as file:
        for frame in frames:
            file.writelines(
                np.ascontiguousarray(plane, format.dtype.newbyteorder("<")).data for plane in frame
            )
    return [
        *("-f", "rawvideo", "-pixel_format", planar_name(format.chroma, format.depth)),
        *("-video_size", f"{format.width}x{format.height}", "-framerate", str(format.fps)),
        *("-i", f"file:{path}"),
    ]
