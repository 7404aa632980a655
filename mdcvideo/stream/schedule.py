"""When packets leave a sender."""

from __future__ import annotations

from mdcvideo.stream.header import Header
from mdcvideo.stream.packet import Packet


def departure(header: Header, packet: Packet) -> float:
    """In seconds from the first. Each path spreads a GOP's packets over a GOP's time."""
    return header.seconds(header.gop_length * (packet.gop + packet.number / packet.total))


def video_time(header: Header, packet: Packet) -> float:
    """Its departure, but with a short last GOP ending where the video does."""
    first = packet.gop * header.gop_length
    frames = min(header.gop_length, header.frames - first) if header.frames else header.gop_length
    return header.seconds(first + frames * packet.number / packet.total)
