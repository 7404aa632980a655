"""Trailers: packets after the last GOP that hold only the header, with the final frame count."""

from __future__ import annotations

from dataclasses import replace

from mdcvideo.stream.chunks import Chunk, pack
from mdcvideo.stream.codestreams import HEADER_CODESTREAM
from mdcvideo.stream.header import Header
from mdcvideo.stream.packet import MAX_MTU, Packet


def header_payload(header: Header) -> bytes:
    """A payload that holds the header alone."""
    return pack([Chunk(HEADER_CODESTREAM, 0, bytes(header))], MAX_MTU)[0]


def trailers(header: Header, stream: int, frames: int) -> list[Packet]:
    """The trailer of each description, for a clip that turned out to have `frames` frames."""
    payload = header_payload(replace(header, frames=frames))
    after = -(-frames // header.gop_length)
    return [Packet(stream, each, after, 0, 1, payload) for each in range(header.descriptions)]


def trailer_bytes(header: Header, frames: int) -> int:
    """What a rate control must keep back for the trailers. A stream of known length has none."""
    return 0 if header.frames else sum(trailer.size for trailer in trailers(header, 0, frames))
