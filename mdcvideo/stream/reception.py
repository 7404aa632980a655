"""What arrived of a stream, as decoders see it: a header, and each segment's units."""

from __future__ import annotations

import contextlib
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from mdcvideo.stream import parity
from mdcvideo.stream.bits import Malformed
from mdcvideo.stream.chunks import Chunk, merge, unpack
from mdcvideo.stream.header import Header
from mdcvideo.stream.packet import Packet
from mdcvideo.stream.units import HEADER_UNIT

_SEGMENTS_KEPT = 6


def chunks_of(payloads: Iterable[bytes]) -> list[Chunk]:
    """The chunks of those payloads that make sense."""
    chunks: list[Chunk] = []
    for payload in dict.fromkeys(payloads):
        with contextlib.suppress(Malformed):
            chunks += unpack(payload)
    return chunks


def recovered(packets: Iterable[Packet]) -> list[bytes]:
    """The payloads of one segment that were lost, and that its parity gives back."""
    blocks: dict[tuple[int, int], dict[int, bytes]] = defaultdict(dict)
    for packet in packets:
        if packet.symbol:
            blocks[packet.symbol.block, packet.symbol.sources][packet.symbol.number] = packet.payload
    return [
        payload for (_, sources), symbols in blocks.items() for payload in parity.recover(symbols, sources)
    ]


def header_in(payloads: Iterable[bytes]) -> Header | None:
    for chunk in chunks_of(payloads):
        if chunk[:2] == (HEADER_UNIT, 0):
            with contextlib.suppress(Malformed):
                return Header.parse(chunk.data)
    return None


@dataclass
class Damage:
    """What a decoder has had to do without so far."""

    recovered_packets: int = 0
    lost_motion: int = 0
    """Frames whose motion was estimated."""
    lost_keys: int = 0
    """Key frames that were taken from their neighbours."""

    def phrases(self) -> list[str]:
        said = {
            "parity gave back {} packets": self.recovered_packets,
            "the motion of {} frames was estimated": self.lost_motion,
            "{} key frames were concealed": self.lost_keys,
        }
        return [phrase.format(count) for phrase, count in said.items() if count]


class Reception(ABC):
    """A decoder asks for segments in roughly rising order; a live source may make it wait."""

    header: Header
    present: frozenset[int]
    """The descriptions that are being received."""
    ask: Callable[[int, int, bytes], bytes | None] | None = None
    """Where there is a way back: the sender's answer to a question about a description and a segment."""

    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        """Begin again."""
        self.damage = Damage()
        self._units: dict[int, dict[int, bytes]] = {}

    @abstractmethod
    def packets(self, segment: int) -> Sequence[Packet]:
        """Those that arrived, without duplicates."""

    @abstractmethod
    def exists(self, time: int) -> bool:
        """Whether the clip has a frame at this time."""

    def is_ahead(self) -> bool:
        """Whether one more segment can be had without waiting."""
        return True

    def units(self, segment: int) -> dict[int, bytes]:
        """A segment's units by number, from all descriptions and parity, each up to its first gap."""
        if segment not in self._units:
            packets = self.packets(segment)
            mended = recovered(packets)
            self.damage.recovered_packets += len(mended)
            if len(self._units) == _SEGMENTS_KEPT:
                del self._units[next(iter(self._units))]
            self._units[segment] = merge(
                chunks_of([each.payload for each in packets if not each.is_parity] + mended)
            )
        return self._units[segment]
