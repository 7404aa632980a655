"""When packets leave a sender."""

from __future__ import annotations

from mdcvideo.stream.header import Header
from mdcvideo.stream.packet import Packet


def departure(header: Header, packet: Packet) -> float:
    """In seconds from the first packet. Each description's packets are spread evenly over their GOP."""
    return header.seconds(header.gop_length * (packet.gop + packet.number / packet.total))


def video_time(header: Header, packet: Packet) -> float:
    """Like `departure`, but a short last GOP is spread only over the frames that it has."""
    first = packet.gop * header.gop_length
    frames = min(header.gop_length, header.frames - first) if header.frames else header.gop_length
    return header.seconds(first + frames * packet.number / packet.total)
