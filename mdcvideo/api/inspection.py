"""What is in a stream."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from mdcvideo.media.format import VideoFormat
from mdcvideo.schemes.registry import any_scheme_coded, is_still_code
from mdcvideo.stream.codestreams import FIRST_CODESTREAM
from mdcvideo.stream.depacketiser import chunks_of
from mdcvideo.stream.files import Source, StoredStream
from mdcvideo.stream.packet import LETTERS, VERSION

_SHARES = ("motion", "texture", "repeated", "parity", "headers")


@dataclass(frozen=True)
class DescriptionInfo:
    bytes: int
    kbps: float
    packets: int
    missing_packets: int
    """Of the GOPs of which something came."""
    missing_segments: int


@dataclass(frozen=True)
class StreamInfo:
    version: int
    scheme: str
    format: VideoFormat
    frames: int
    gop: int
    descriptions: dict[str, DescriptionInfo]
    """All that the stream was coded with, by letter; an absent one has no bytes."""
    shares: dict[str, float]
    """Of all bytes: motion, texture, repeated, parity and headers (with framing and tables)."""
    still: bool = False
    """Whether it holds a still image, which counts as one frame at 1 frame/s."""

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
        """The bytes that say again what others say, over all other bytes."""
        again = self.shares["repeated"] + self.shares["parity"]
        return again / max(1 - again, 1e-9)


def _tally(stream: StoredStream) -> Counter[str]:
    scheme = any_scheme_coded(stream.header.scheme)
    sizes = Counter[str]()
    for gop in stream.received_gops():
        packets, reach = stream.packets(gop), Counter[int]()
        sizes["parity"] += sum(len(packet.payload) for packet in packets if packet.is_parity)
        chunks = [
            chunk for packet in packets if not packet.is_parity for chunk in chunks_of([packet.payload])
        ]
        for codestream, offset, data in sorted(
            chunk for chunk in chunks if chunk.codestream >= FIRST_CODESTREAM
        ):
            repeated = min(max(reach[codestream] - offset, 0), len(data))
            reach[codestream] = max(reach[codestream], offset + len(data))
            sizes["repeated"] += repeated
            sizes["motion" if scheme.is_motion(stream.header.gop_length, codestream) else "texture"] += (
                len(data) - repeated
            )
    sizes["headers"] = stream.size() - sizes.total()
    return sizes


def info(descriptions: Source | Sequence[Source]) -> StreamInfo:
    """Describe a stream, given by its name, its files or their bytes, without decoding it."""
    with StoredStream(descriptions) as stream:
        header, sizes = stream.header, _tally(stream)
        parts = {
            LETTERS[n]: DescriptionInfo(
                stream.size(n), stream.size(n) / 125 / header.seconds(stream.frames), *stream.missing(n)
            )
            for n in range(header.descriptions)
        }
        shares = {name: sizes[name] / max(stream.size(), 1) for name in _SHARES}
        frames = -(-stream.frames >> header.time_shift)
        gop = max(header.gop_length >> header.time_shift, 1)
        scheme = any_scheme_coded(header.scheme).name
        still = is_still_code(header.scheme)
        return StreamInfo(VERSION, scheme, header.output_format, frames, gop, parts, shares, still)
