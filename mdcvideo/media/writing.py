"""Write frames as Y4M, raw YUV, MP4 or MKV."""

from __future__ import annotations

import itertools
import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from mdcvideo.errors import MdcWarning, MediaError, OutputError
from mdcvideo.media import y4m
from mdcvideo.media.arrays import checked_frame
from mdcvideo.media.format import Frame, VideoFormat
from mdcvideo.media.output import StrPath, check_writable, is_stream, output_file
from mdcvideo.media.soundtrack import Soundtrack

SUFFIXES = (".y4m", ".yuv", ".mp4", ".mkv")
COMPRESSED_SUFFIXES = (".mp4", ".mkv")
"""These also hold sound."""


def check_video_path(path: StrPath, *, overwrite: bool = False) -> str:
    """Refuse a path that `write_video` would refuse. Returns the suffix of the format to be written."""
    check_writable([path], overwrite)
    if os.fspath(path) == "-" and sys.stdout is not None and sys.stdout.isatty():
        raise OutputError("standard output is a terminal; pipe the video to a player, or name a file")
    suffix = Path(path).suffix.lower()
    if suffix in SUFFIXES:
        return suffix
    if is_stream(path):
        return ".y4m"
    raise OutputError(f"cannot tell a video format from the name {path}; end it in {', '.join(SUFFIXES)}")


def write_video(
    path: StrPath,
    format: VideoFormat,
    frames: Iterable[Frame],
    *,
    overwrite: bool = False,
    live: bool = False,
    sound: Soundtrack | None = None,
) -> int:
    """Write all the frames or no file, and return the frame count.

    The suffix chooses Y4M, planar YUV, H.264 in MP4, or lossless FFV1 in MKV. "-" is Y4M on standard output.
    A `live` file is playable as it grows, and keeps its frames so far however the process ends.
    MP4 holds the `sound` as AAC, and MKV as FLAC.
    """
    suffix = check_video_path(path, overwrite=overwrite)
    _warn_of_lost_metadata(path, suffix, format)
    stored = _as_stored(frames, format, path)
    if live:
        # An older file is replaced only once there is a frame to replace it with.
        stored = itertools.chain([next(stored)], stored)
    if suffix in COMPRESSED_SUFFIXES:
        from mdcvideo.media.ffmpeg_writing import write_compressed

        return write_compressed(path, suffix, format, stored, sound, overwrite=overwrite, live=live)
    if sound:
        name = "standard output" if os.fspath(path) == "-" else path
        warnings.warn(f"{name}: the sound is left out; .mkv and .mp4 keep it", MdcWarning, stacklevel=2)
    header, frame_line = (y4m.header_line(format), y4m.FRAME_LINE) if suffix == ".y4m" else (b"", b"")
    count, at_once = 0, live or is_stream(path)
    with output_file(path, overwrite=overwrite, live=live) as file:
        file.write(header)
        for frame in stored:
            file.write(frame_line)
            for plane in frame:
                file.write(plane.data)
            if at_once:
                file.flush()
            count += 1
    return count


def _warn_of_lost_metadata(path: StrPath, suffix: str, format: VideoFormat) -> None:
    lost = []
    if (format.mastering_display or format.content_light) and suffix in (".y4m", ".yuv"):
        lost.append("the HDR mastering data is left out; .mkv and .mp4 keep it")
    if format.field_order in ("top", "bottom") and suffix == ".yuv":
        lost.append(f"the field order ({format.field_order} first) is left out; the other formats keep it")
    if format.field_order == "mixed":
        lost.append("the mixed field order is left out")
    for message in lost:
        warnings.warn(f"{path}: {message}", MdcWarning, stacklevel=3)


def _as_stored(frames: Iterable[Frame], format: VideoFormat, path: StrPath) -> Iterator[Frame]:
    """The frames, checked, contiguous and little-endian; copied only if they were not."""
    dtype = format.dtype.newbyteorder("<")
    number = None
    for number, frame in enumerate(frames):
        yield tuple(np.ascontiguousarray(plane, dtype) for plane in checked_frame(frame, format, number))
    if number is None:
        raise MediaError(f"there are no frames to write to {path}")
