"""Sound packets: their payload, and their place among a stream's other packets. See docs/format.md."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from fractions import Fraction

from mdcvideo.media.soundtrack import SAMPLE_RATE
from mdcvideo.stream.bits import Malformed
from mdcvideo.stream.header import Header
from mdcvideo.stream.packet import Packet

FRAME_SAMPLES = 960
FRAME_SECONDS = FRAME_SAMPLES / SAMPLE_RATE
PRE_SKIP = 312
"""The Opus encoder's look-ahead: the decoded samples that come before the clip's first."""
MAX_OPUS_FRAMES = (1 << 28) - 1
"""The largest varint, and 62 days."""
MIN_FPS = Fraction(1, 60)
"""A slower video has no sound. Otherwise one frame could claim any amount of it."""
_MAX_PACKET_FRAMES, _MAX_FRAME_BYTES = 8, 1276


def holds_sound(header: Header) -> bool:
    return header.output_format.fps >= MIN_FPS


def frames_for(samples: int) -> int:
    """How many Opus frames it takes to reach a sample."""
    return -(-(samples + PRE_SKIP) // FRAME_SAMPLES)


def sound_packet(description: int, first: int, channels: int, frames: Sequence[bytes]) -> Packet:
    """A packet of equally long Opus frames from number `first` on. `interleaved` sets its stream and GOP."""
    payload = bytes([channels]) + b"".join(frames)
    return Packet(0, description, 0, first, first + len(frames), payload, sound=True)


def unpack_sound(packet: Packet) -> tuple[int, list[bytes]]:
    """A sound packet's count of channels, and its Opus frames. Raises Malformed."""
    payload, count = packet.payload, packet.total - packet.number
    size, rest = divmod(len(payload) - 1, count)
    if rest or count > _MAX_PACKET_FRAMES or not 0 < size <= _MAX_FRAME_BYTES or payload[0] not in (1, 2):
        raise Malformed("a sound packet is not whole frames of mono or stereo")
    return payload[0], [payload[at : at + size] for at in range(1, len(payload), size)]


class SoundQueue:
    """Hands out sound packets that are in order of time."""

    def __init__(self, packets: Iterable[Packet]) -> None:
        self._packets = iter(packets)
        self._next = next(self._packets, None)

    def before(self, frame: float) -> Iterator[Packet]:
        """Those that start before this Opus frame."""
        while self._next and self._next.number < frame:
            yield self._next
            self._next = next(self._packets, None)


def interleaved(
    header: Header, video: Iterable[Packet], sound_before: Callable[[float], Iterable[Packet]]
) -> Iterator[Packet]:
    """Merge sound into packets that are in the order of sending. `sound_before` is as `SoundQueue.before`.

    Sound goes ahead of the video packet in whose share of the GOP it starts. So when a GOP is whole, its
    sound has come too.
    """
    gop_frames = header.seconds(header.gop_length) / FRAME_SECONDS
    packet = None
    for packet in video:
        end = gop_frames * (packet.gop + (packet.number + 1) / packet.total)
        for each in sound_before(end + 1):
            yield each._replace(stream=packet.stream, gop=packet.gop)
        yield packet
    if packet:
        for each in sound_before(MAX_OPUS_FRAMES):
            yield each._replace(stream=packet.stream, gop=packet.gop)
