"""Video to descriptions."""

from __future__ import annotations

import contextlib
import os
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, TypedDict, Unpack, cast

from mdcvideo.api.results import Encoded, deliver
from mdcvideo.errors import MediaError
from mdcvideo.jit.pool import Pool
from mdcvideo.media.arrays import ArrayClip
from mdcvideo.media.clip import Clip
from mdcvideo.media.format import MAX_FRAMES, Frame, VideoFormat
from mdcvideo.media.reading import open_clip
from mdcvideo.schemes.options import Options
from mdcvideo.schemes.registry import scheme_named
from mdcvideo.stream.files import StrPath

Video = StrPath | Clip | Iterable[Any]
"""A file's path, an open clip, or NumPy frames."""
Progress = Callable[[int], object]
"""Told how many more frames are done; a negative count when the clip is begun again."""


class EncodeOptions(TypedDict, total=False):
    """The flags of `mdc encode`."""

    scheme: str
    bitrate: float | str | None
    quality: float | None
    lossless: bool
    redundancy: float | None
    loss: float | None
    descriptions: int | None
    filter: str | None
    levels: int | None
    preset: str
    mtu: int
    fec: str | None
    cbr: bool
    set: Mapping[str, object] | None


class CountedClip(Clip):
    """A clip that counts the frames read from it."""

    def __init__(self, clip: Clip, progress: Progress | None = None) -> None:
        self._clip, self._progress, self.count = clip, progress or (lambda _: None), 0
        self.name, self.format, self.frame_count = clip.name, clip.format, clip.frame_count
        self.rereadable, self.seekable = clip.rereadable, clip.seekable
        if self.frame_count == 0:
            raise MediaError(f"{self.name} has no frames")

    def __iter__(self) -> Iterator[Frame]:
        self._progress(-self.count)
        self.count = 0
        for frame in self._clip:
            self.count += 1
            if self.count > MAX_FRAMES:
                raise MediaError(f"{self.name} is over the limit of {MAX_FRAMES} frames; encode it in parts")
            self._progress(1)
            yield frame
        if not self.count:
            raise MediaError(f"{self.name} has no frames")

    def frame_at(self, index: int) -> Frame:
        return self._clip.frame_at(index)


@contextlib.contextmanager
def opened(video: Video, format: VideoFormat | None = None) -> Iterator[Clip]:
    """Any kind of video as a clip, closed afterwards unless it came open."""
    if isinstance(video, Clip):
        yield video
    elif isinstance(video, str | os.PathLike):
        with open_clip(video) as clip:
            yield clip
    else:
        yield ArrayClip(cast("Iterable[Any]", video), format)


def encode(
    video: Video,
    output: StrPath | None = None,
    *,
    format: VideoFormat | None = None,
    threads: int | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
    **options: Unpack[EncodeOptions],
) -> Encoded:
    """Code a video as the files `output`.A.mdc, `output`.B.mdc and so on; or, with no `output`, as bytes.

    `format` describes NumPy frames; without it they are taken to run at 30 frames/s. For a raw
    file, or a part of one, pass the clip that `open_clip` gives.
    """
    began, chosen = time.perf_counter(), Options.parse(options)
    scheme = scheme_named(chosen.scheme)
    scheme.check(chosen)
    with opened(video, format) as source, Pool(threads) as pool:
        clip = CountedClip(source, progress)
        descriptions, packets = scheme.encode(clip, chosen, pool)
        delivered = deliver(packets, range(descriptions), output, overwrite)
    return Encoded(scheme.name, clip.format, clip.count, *delivered, time.perf_counter() - began)
