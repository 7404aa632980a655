"""`encode`: video to descriptions."""

from __future__ import annotations

import contextlib
import os
import time
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any, TypedDict, Unpack, cast

from mdcvideo.api.progress import CountedClip, Progress
from mdcvideo.api.results import Encoded, deliver
from mdcvideo.jit.pool import Pool
from mdcvideo.media.arrays import ArrayClip
from mdcvideo.media.clip import Clip
from mdcvideo.media.format import VideoFormat
from mdcvideo.media.output import StrPath
from mdcvideo.media.reading import open_clip
from mdcvideo.schemes.options import Options
from mdcvideo.schemes.registry import scheme_named
from mdcvideo.sound.encoding import SoundedClip, SoundRate, rate_beside_sound, sound_encoder
from mdcvideo.stream.depacketiser import with_header
from mdcvideo.stream.sound import interleaved
from mdcvideo.temporal.filters import TemporalFilter

Video = StrPath | Clip | Iterable[Any]
"""A file's path, an open clip, or NumPy frames."""


class EncodeOptions(TypedDict, total=False):
    """The flags of `mdc encode`."""

    scheme: str
    bitrate: float | str | None
    quality: float | None
    lossless: bool
    redundancy: float | None
    loss: float | None
    descriptions: int | None
    filter: str | TemporalFilter | None
    levels: int | None
    key_interval: int | None
    preset: str
    mtu: int
    fec: str | None
    cbr: bool
    set: Mapping[str, object] | None


@contextlib.contextmanager
def opened(video: Video, format: VideoFormat | None = None) -> Iterator[Clip]:
    """Open any kind of video as a clip. It is closed afterwards, unless the caller passed an open clip."""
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
    audio: float | str | None = None,
    format: VideoFormat | None = None,
    threads: int | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
    **options: Unpack[EncodeOptions],
) -> Encoded:
    """Code a video as the files `output`.A.mdc, `output`.B.mdc and so on; or, with no `output`, as bytes.

    `format` describes NumPy frames; without it they are taken to run at 30 frames/s. For a raw
    file, or part of a file, pass the clip that `open_clip` returns. `audio` is the rate in kbit/s at which
    each description carries a file's sound.
    """
    began, chosen = time.perf_counter(), Options.parse(options)
    scheme = scheme_named(chosen.scheme)
    scheme.check(chosen)
    rate, copies = SoundRate.parse(audio, chosen.mtu), scheme.description_count(chosen)
    with opened(video, format) as source, Pool(threads) as pool:
        sound = sound_encoder(source, rate, copies)
        clip = CountedClip(SoundedClip(source, sound) if sound else source, progress)
        with rate_beside_sound(chosen.bitrate, copies * sound.rate.kbps() if sound else 0) as bitrate:
            (descriptions, packets), _ = scheme.encoding(clip, replace(chosen, bitrate=bitrate), pool)
            if sound:
                packets = interleaved(*with_header(packets), sound.packets_before)
            delivered = deliver(packets, range(descriptions), output, overwrite)
    return Encoded(scheme.name, clip.format, clip.count, *delivered, time.perf_counter() - began)
