"""What arrived of a stream, as decoders see it: a header, and each GOP's codestreams."""

from __future__ import annotations

import contextlib
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from mdcvideo.stream import fec
from mdcvideo.stream.bits import Malformed
from mdcvideo.stream.chunks import Chunk, merge, unpack
from mdcvideo.stream.codestreams import HEADER_CODESTREAM
from mdcvideo.stream.header import Header
from mdcvideo.stream.packet import Missing, Packet

_GOPS_KEPT = 6


def chunks_of(payloads: Iterable[bytes]) -> list[Chunk]:
    """The chunks of those payloads that make sense."""
    chunks: list[Chunk] = []
    for payload in dict.fromkeys(payloads):
        with contextlib.suppress(Malformed):
            chunks += unpack(payload)
    return chunks


def recovered(packets: Iterable[Packet]) -> list[bytes]:
    """The payloads of one GOP that were lost, and that its parity gives back."""
    blocks: dict[tuple[int, int], dict[int, bytes]] = defaultdict(dict)
    for packet in packets:
        if packet.symbol:
            blocks[packet.symbol.block, packet.symbol.sources][packet.symbol.number] = packet.payload
    return [payload for (_, sources), symbols in blocks.items() for payload in fec.recover(symbols, sources)]


def header_in(payloads: Iterable[bytes]) -> Header | None:
    for chunk in chunks_of(payloads):
        if chunk[:2] == (HEADER_CODESTREAM, 0):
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


class Depacketiser(ABC):
    """A decoder asks for GOPs in roughly rising order; a live source may make it wait."""

    header: Header
    present: frozenset[int]
    """The descriptions that are being received."""
    ask: Callable[[int, int, bytes], bytes | None] | None = None
    """Where there is a way back: the sender's answer to a question about a description and a GOP."""

    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        """Begin again."""
        self.damage = Damage()
        self._codestreams: dict[int, dict[int, bytes]] = {}

    @abstractmethod
    def packets(self, gop: int) -> Sequence[Packet]:
        """Those that arrived, without duplicates."""

    @abstractmethod
    def exists(self, time: int) -> bool:
        """Whether the clip has a frame at this time."""

    def missing_packets(self, gop: int) -> Missing:
        """By description, of those from which something of the GOP came."""
        return Missing((packet.description, packet.total) for packet in self.packets(gop))

    def is_ahead(self) -> bool:
        """Whether one more GOP can be had without waiting."""
        return True

    def codestreams(self, gop: int) -> dict[int, bytes]:
        """A GOP's codestreams by number, from all descriptions and parity, each up to its first gap."""
        if gop not in self._codestreams:
            packets = self.packets(gop)
            mended = recovered(packets)
            self.damage.recovered_packets += len(mended)
            if len(self._codestreams) == _GOPS_KEPT:
                del self._codestreams[next(iter(self._codestreams))]
            self._codestreams[gop] = merge(
                chunks_of([each.payload for each in packets if not each.is_parity] + mended)
            )
        return self._codestreams[gop]
