"""Trailers: packets after the last segment that hold only the header, with the final frame count."""

from __future__ import annotations

from dataclasses import replace

from mdcvideo.stream.chunks import Chunk, pack
from mdcvideo.stream.header import Header
from mdcvideo.stream.packet import MAX_MTU, Packet
from mdcvideo.stream.units import HEADER_UNIT


def trailers(header: Header, stream: int, frames: int) -> list[Packet]:
    """One for each description."""
    (payload,) = pack([Chunk(HEADER_UNIT, 0, bytes(replace(header, frames=frames)))], MAX_MTU)
    after = -(-frames // header.period)
    return [Packet(stream, each, after, 0, 1, payload) for each in range(header.descriptions)]
