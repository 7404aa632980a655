"""The sound packets of a run, from their arrival until the decoder's thread takes them."""

from __future__ import annotations

import threading
from collections.abc import Callable

from mdcvideo.stream.bits import Malformed
from mdcvideo.stream.header import Header
from mdcvideo.stream.packet import Packet
from mdcvideo.stream.sound import FRAME_SECONDS, holds_sound, unpack_sound

_CAPACITY, _PACKET_OVERHEAD = 1 << 24, 400


class SoundBuffer:
    """Sound has no deadline of its own: whatever has come by the time that it is played is used."""

    def __init__(self, header: Header | None = None, channels: int = 0, first_frame: int = 0) -> None:
        """The Opus frames are renumbered to start with the video's `first_frame`, to the nearest one."""
        self.channels = channels if header and holds_sound(header) else 0
        """0 if the run has no sound."""
        self._descriptions = header.descriptions if header and self.channels else 0
        self._shift = round(header.seconds(first_frame) / FRAME_SECONDS) if header else 0
        self._lock, self._packets, self._bytes = threading.Lock(), list[Packet](), 0
        self._record: Callable[[Packet], object] = lambda _: None

    def offer(self, packet: Packet) -> str | None:
        """Returns the cause if the packet is dropped."""
        try:
            unpack_sound(packet)
        except Malformed:
            return "damaged"
        if packet.description >= self._descriptions:
            return "foreign"
        with self._lock:
            if self._bytes > _CAPACITY:
                return "overflow"
            if (first := packet.number - self._shift) >= 0:
                self._packets.append(packet._replace(number=first, total=packet.total - self._shift))
                self._bytes += len(packet.payload) + _PACKET_OVERHEAD
        return None

    def start_recording(self, write: Callable[[Packet], object], stream: int) -> None:
        self._record = lambda packet: write(packet._replace(stream=stream))

    def take(self) -> list[Packet]:
        """The packets since the last call, which are recorded too."""
        with self._lock:
            packets, self._packets, self._bytes = self._packets, [], 0
        for packet in packets:
            self._record(packet)
        return packets
