"""`info`: a stream's format, rates and missing packets, and what its bytes are spent on."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from mdcvideo.media.format import VideoFormat
from mdcvideo.schemes.live.syntax import FrameParts
from mdcvideo.schemes.registry import is_still_code, scheme_of, video_scheme_of
from mdcvideo.stream.bits import Malformed
from mdcvideo.stream.codestreams import FIRST_CODESTREAM
from mdcvideo.stream.depacketiser import chunks_of
from mdcvideo.stream.files import StoredStream, StreamSource
from mdcvideo.stream.layered import blocks_in, payloads_in
from mdcvideo.stream.md_fec import ROW_HEADER_BYTES, Rows
from mdcvideo.stream.packet import LETTERS

_SHARES = ("motion", "texture", "repeated", "parity", "headers")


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

    @property
    def kbps(self) -> float:
        return sum(each.kbps for each in self.descriptions.values())

    @property
    def bpp(self) -> float:
        """Bits per pixel, of all descriptions together."""
        pixels = self.format.width * self.format.height * self.frames
        return 8 * sum(each.bytes for each in self.descriptions.values()) / pixels

    @property
    def redundancy(self) -> float:
        """Repeated and parity bytes, as a ratio to the video's other bytes."""
        redundant = self.shares["repeated"] + self.shares["parity"]
        return redundant / max(1 - redundant - self.shares.get("sound", 0), 1e-9)


def _layered_bytes(rows: list[bytes]) -> dict[str, int]:
    """The motion, texture and parity in the rows of a `live` frame. Unusable bytes count as parity."""
    prefix = Rows(rows).prefix()
    parity = max(sum(len(row) - ROW_HEADER_BYTES for row in rows) - len(prefix), 0)
    try:
        _, motion, residual = FrameParts.parse(prefix)
    except Malformed:
        return {"parity": parity}
    return {"motion": len(motion), "texture": len(residual), "parity": parity}


def _bytes_by_kind(stream: StoredStream) -> Counter[str]:
    """The stream's bytes in each of `_SHARES`."""
    scheme = scheme_of(stream.header)
    sizes = Counter[str]()
    for gop in stream.received_gops():
        packets, covered = stream.packets(gop), Counter[int]()
        sizes["parity"] += sum(len(packet.payload) for packet in packets if packet.is_parity)
        sizes.update(
            _layered_bytes([packet.payload for packet in packets if packet.layered and not packet.symbol])
        )
        payloads = payloads_in(blocks_in(packets))
        rows = sum(len(packet.payload) for packet in packets if packet.layered and packet.symbol)
        sizes["parity"] += rows - sum(map(len, payloads))
        payloads += [packet.payload for packet in packets if packet.has_chunks]
        # One payload at a time, because `chunks_of` would drop a payload that is repeated exactly.
        chunks = [chunk for payload in payloads for chunk in chunks_of([payload])]
        for codestream, offset, data in sorted(c for c in chunks if c.codestream >= FIRST_CODESTREAM):
            repeated = min(max(covered[codestream] - offset, 0), len(data))
            covered[codestream] = max(covered[codestream], offset + len(data))
            kind = "motion" if scheme.is_motion(stream.header.gop_length, codestream) else "texture"
            sizes["repeated"] += repeated
            sizes[kind] += len(data) - repeated
    sizes["headers"] = stream.size() - stream.sound.size() - sizes.total()
    return sizes


def info(descriptions: StreamSource | Sequence[StreamSource]) -> StreamInfo:
    """Describe a stream, given by its name, its files or their bytes, without decoding it."""
    with StoredStream(descriptions) as stream:
        header, sizes = stream.header, _bytes_by_kind(stream)
        seconds = header.seconds(stream.frames)
        parts = {
            LETTERS[n]: DescriptionInfo(stream.size(n), stream.size(n) / 125 / seconds, *stream.missing(n))
            for n in range(header.descriptions)
        }
        shares = {name: sizes[name] / max(stream.size(), 1) for name in _SHARES}
        frames = -(-stream.frames >> header.time_shift)
        gop = max(header.gop_length >> header.time_shift, 1)
        scheme, still = scheme_of(header).name, is_still_code(header.scheme)
        interval = 1 if still else video_scheme_of(header).key_interval(header) >> header.time_shift
        sound = None
        if stored := stream.sound:
            sound = SoundInfo(stored.channels, stored.kbps, stored.missing_seconds())
            shares["sound"] = stored.size() / stream.size()
        video = header.output_format
        return StreamInfo(
            stream.version, scheme, video, frames, gop, parts, shares, still, sound, max(interval, 1)
        )
