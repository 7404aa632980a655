"""`decode`: video from any subset of a stream's packets."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from mdcvideo.api.progress import CountedClip, Progress
from mdcvideo.errors import ConcealmentWarning, OutputError, SettingsError, StreamError
from mdcvideo.jit.pool import Pool
from mdcvideo.media.clip import Clip
from mdcvideo.media.format import Frame
from mdcvideo.media.output import StrPath
from mdcvideo.media.soundtrack import Samples, Soundtrack, sample_at
from mdcvideo.media.writing import write_video
from mdcvideo.schemes.options import parse_assignments
from mdcvideo.schemes.registry import video_scheme_of
from mdcvideo.spatial.resampling import resized
from mdcvideo.spelling import parse_path, parse_whole
from mdcvideo.stream.depacketiser import Depacketiser
from mdcvideo.stream.files import StoredStream, StreamSource
from mdcvideo.stream.packet import LETTERS

_MAX_COUNT = 2**63
MAX_EXPANSION = 50_000
ALWAYS_ALLOWED_BYTES = 1 << 30
"""Against decompression bombs: video over this size may be at most `MAX_EXPANSION` times its stream."""


def frames_of(depacketiser: Depacketiser, threads: int | None = None, skip: int = 0) -> Iterator[Frame]:
    """Decode a stored or live stream to frames in its output format."""
    header = depacketiser.header
    with Pool(threads, depacketiser.is_ahead) as pool:
        for frame in video_scheme_of(header).decode(depacketiser, pool, skip << header.time_shift):
            yield resized(frame, header.output_format) if header.scale_shift else frame


def warn_of_losses(stream: StoredStream) -> None:
    """Warn of the packets and GOPs that are known to be missing from the descriptions present."""
    phrases = []
    for description in sorted(stream.present):
        received, lost, lost_gops = stream.missing(description)
        parts = [f"{lost} of {received + lost} packets"] * bool(lost)
        parts += [f"all of {lost_gops} of its {stream.gops} GOPs"] * bool(lost_gops)
        if parts:
            phrases.append(f"{LETTERS[description]} lacks {' and '.join(parts)}")
    if stream.sound and (seconds := stream.sound.missing_seconds()):
        phrases.append(f"{seconds:g} s of the sound is lost")
    if phrases:
        warnings.warn("; ".join(phrases + stream.damage.phrases()), ConcealmentWarning, stacklevel=3)


class Decoded(Clip):
    """The video in a stream. It is decoded as it is read, and can be read again."""

    rereadable = True
    frame_count: int

    def __init__(self, stream: StoredStream, skip: int, frames: int | None, threads: int | None) -> None:
        self._stream, self._skip, self._threads = stream, skip, threads
        self.name = " + ".join(stream.names)
        self.format = stream.header.output_format
        self.scheme = video_scheme_of(stream.header).name
        self.descriptions = stream.letters
        """The letters of the descriptions that it is decoded from."""
        available = -(-stream.frames >> stream.header.time_shift)
        if skip >= available:
            raise SettingsError(f"--skip {skip} is outside the stream's {available} frames")
        self.frame_count = min(available - skip, frames or available)

    def __iter__(self) -> Iterator[Frame]:
        stream = self._stream
        stream.reset()
        try:
            yield from itertools.islice(frames_of(stream, self._threads, self._skip), self.frame_count)
        except StreamError as error:
            raise StreamError(f"{self.name}: {error}") from None
        warn_of_losses(stream)

    def soundtrack(self, live: bool = False) -> Soundtrack | None:
        if not self._stream.sound:
            return None
        from mdcvideo.sound.decoding import StoredSoundtrack

        return StoredSoundtrack(self._stream.sound, sample_at(self._skip, self.format.fps))

    def sound(self) -> Samples | None:
        """All the sound of these frames, if there is any: 16-bit samples x channels, at 48 kHz."""
        if (track := self.soundtrack()) is None:
            return None
        ends = (sample_at(count + 1, self.format.fps) for count in range(self.frame_count))
        return np.concatenate([track.read(end) for end in ends])

    def save(self, path: StrPath, *, overwrite: bool = False, progress: Progress | None = None) -> int:
        """Write it as .y4m, .yuv, .mp4 or .mkv, or to standard output for "-". Returns the frame count."""
        if self._stream.is_among(parse_path(path, "the output")):
            raise OutputError(f"{path} is one of the descriptions; name another output")
        frames = CountedClip(self, progress)
        return write_video(path, self.format, frames, overwrite=overwrite, sound=self.soundtrack())

    def close(self) -> None:
        self._stream.close()


def decode(
    descriptions: StreamSource | Sequence[StreamSource],
    *,
    side: str | None = None,
    skip: int = 0,
    frames: int | None = None,
    set: Mapping[str, object] | None = None,
    threads: int | None = None,
    unlimited: bool = False,
) -> Decoded:
    """Open a stream by its name, its files or their bytes. Iterate the result for frames, or `save` it.

    `side` limits decoding to some descriptions, such as "A" or "AC". `set` chooses among a scheme's decoders,
    as {"side": "thesis"} does for the filter banks. `unlimited` lifts the limit on how much video
    a small stream may decode to.
    """
    skip = parse_whole(skip, "--skip", 0, _MAX_COUNT)
    frames = None if frames is None else parse_whole(frames, "--frames", 1, _MAX_COUNT)
    stream = StoredStream(descriptions, side)
    try:
        stream.header = video_scheme_of(stream.header).for_decoding(
            stream.header, parse_assignments(set or {})
        )
        video = Decoded(stream, skip, frames, threads)
        size = video.frame_count * stream.header.format.frame_bytes
        size += (
            2 * stream.sound.channels * sample_at(video.frame_count, video.format.fps) * bool(stream.sound)
        )
        if not unlimited and size > max(ALWAYS_ALLOWED_BYTES, MAX_EXPANSION * stream.size()):
            raise StreamError(
                f"{video.name}: {stream.size()} bytes claim {size / 2**30:.1f} GiB of video, "
                f"over the limit of {MAX_EXPANSION} times their size\n"
                "If you trust them, give --unlimited; or take a part with --frames."
            )
    except BaseException:
        stream.close()
        raise
    return video
