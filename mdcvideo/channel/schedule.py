"""When packets leave a sender."""

from __future__ import annotations

from mdcvideo.stream.header import Header
from mdcvideo.stream.packet import Packet


def departure(header: Header, packet: Packet) -> float:
    """In seconds from the first. Each path spreads a segment's packets over a segment's time."""
    return header.seconds(header.period * (packet.segment + packet.number / packet.total))


def video_time(header: Header, packet: Packet) -> float:
    """Its departure, but with a short last segment ending where the video does."""
    first = packet.segment * header.period
    frames = min(header.period, header.frames - first) if header.frames else header.period
    return header.seconds(first + frames * packet.number / packet.total)
