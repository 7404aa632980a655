"""When packets leave a sender."""

from __future__ import annotations

from mdcvideo.stream.header import Header
from mdcvideo.stream.packet import Packet
from mdcvideo.stream.sound import FRAME_SECONDS


def departure(header: Header, packet: Packet) -> float:
    """In seconds from the first packet. Each description's packets are spread evenly over their GOP.

    Sound has no time of its own within the GOP: it leaves straight after the packet before it.
    """
    share = 0 if packet.sound else packet.number / packet.total
    return header.seconds(header.gop_length * (packet.gop + share))


def video_time(header: Header, packet: Packet) -> float:
    """Like `departure`, but a short last GOP is spread only over the frames that it has."""
    if packet.sound:
        return packet.number * FRAME_SECONDS
    first = packet.gop * header.gop_length
    frames = min(header.gop_length, header.frames - first) if header.frames else header.gop_length
    return header.seconds(first + frames * packet.number / packet.total)
