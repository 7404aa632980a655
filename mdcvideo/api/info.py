"""`info`: a stream's format, rates and missing packets, and what its bytes are spent on."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from mdcvideo.api.accounting import account
from mdcvideo.media.format import VideoFormat
from mdcvideo.schemes.registry import is_still_code, scheme_of
from mdcvideo.schemes.scheme import BaseScheme
from mdcvideo.stream.files import StoredStream, StreamSource
from mdcvideo.stream.packet import LETTERS

_SHARES = ("motion", "texture", "repeated", "parity", "headers")
_HEADERS = ("header", "hints", "framing")


@dataclass(frozen=True)
class DescriptionInfo:
    bytes: int
    kbps: float
    packets: int
    missing_packets: int
    """Counted only in GOPs of which at least one packet arrived."""
    missing_segments: int
    """GOPs of which no packet arrived."""


@dataclass(frozen=True)
class SoundInfo:
    channels: int
    kbps: float
    """Of the Opus frames in one description: the `--audio` that it was made with."""
    missing_seconds: float
    """What none of the descriptions has."""


@dataclass(frozen=True)
class StreamInfo:
    version: int
    scheme: str
    format: VideoFormat
    frames: int
    gop: int
    descriptions: dict[str, DescriptionInfo]
    """Every description that the stream was coded with, by letter; an absent one has 0 bytes."""
    shares: dict[str, float]
    """Fractions of all bytes: motion, texture, repeated, parity and headers (with framing and tables).

    A stream with sound also has "sound": all its packets, in every description.
    """
    still: bool = False
    """Whether it holds a still image, which counts as one frame at 1 frame/s."""
    sound: SoundInfo | None = None
    key_interval: int = 1
    """The frames from one place where decoding can start to the next."""
    redundancy: float | None = None
    """The redundant bytes, as a ratio to the video's other bytes; None if the stream does not tell.

    They are those repeated, the parity, and those beyond one critically sampled video.
    """
    settings: dict[str, object] = field(default_factory=dict)
    """The scheme's parameters in the stream's header."""

    @property
    def kbps(self) -> float:
        return sum(each.kbps for each in self.descriptions.values())

    @property
    def bpp(self) -> float:
        """Bits per pixel, of all descriptions together."""
        pixels = self.format.width * self.format.height * self.frames
        return 8 * sum(each.bytes for each in self.descriptions.values()) / pixels


def _spending(stream: StoredStream, scheme: BaseScheme) -> tuple[dict[str, float], float | None]:
    """The shares of the usable bytes, and the redundancy."""
    sizes = Counter(dict.fromkeys(_SHARES, 0))
    redundant: int | None = 0
    for _, item, size, extra in account(stream, scheme):
        if item.kind != "unused":
            sizes["headers" if item.kind in _HEADERS else item.kind] += size
        redundant = None if redundant is None or extra is None else redundant + extra
    shares = {name: size / max(sizes.total(), 1) for name, size in sizes.items()}
    video = sizes.total() - sizes["sound"]
    return shares, None if redundant is None else redundant / max(video - redundant, 1)


def info(descriptions: StreamSource | Sequence[StreamSource]) -> StreamInfo:
    """Describe a stream, given by its name, its files or their bytes, without decoding it."""
    with StoredStream(descriptions) as stream:
        header, sound = stream.header, stream.sound
        scheme, seconds = scheme_of(header), header.seconds(stream.frames)
        shares, redundancy = _spending(stream, scheme)
        parts = {
            LETTERS[n]: DescriptionInfo(stream.size(n), stream.size(n) / 125 / seconds, *stream.missing(n))
            for n in range(header.descriptions)
        }
        return StreamInfo(
            version=stream.version,
            scheme=scheme.name,
            format=header.output_format,
            frames=-(-stream.frames >> header.time_shift),
            gop=max(header.gop_length >> header.time_shift, 1),
            descriptions=parts,
            shares=shares,
            still=is_still_code(header.scheme),
            sound=SoundInfo(sound.channels, sound.kbps, sound.missing_seconds()) if sound else None,
            key_interval=max(scheme.key_interval(header) >> header.time_shift, 1),
            redundancy=redundancy,
            settings=scheme.stream_settings(header),
        )
