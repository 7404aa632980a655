"""The depacketiser: FEC recovery and reassembly of each GOP's codestreams, from the packets that arrived."""

from __future__ import annotations

import contextlib
import itertools
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

from mdcvideo.errors import MdcError
from mdcvideo.stream import fec
from mdcvideo.stream.bits import Malformed
from mdcvideo.stream.chunks import Chunk, merge, unpack
from mdcvideo.stream.codestreams import HEADER_CODESTREAM
from mdcvideo.stream.header import Header
from mdcvideo.stream.layered import blocks_in, payloads_in
from mdcvideo.stream.packet import Missing, Packet, Symbol

_GOPS_KEPT = 6


def chunks_of(payloads: Iterable[bytes]) -> list[Chunk]:
    """The chunks of all payloads, skipping duplicates and malformed ones."""
    chunks: list[Chunk] = []
    for payload in dict.fromkeys(payloads):
        with contextlib.suppress(Malformed):
            chunks += unpack(payload)
    return chunks


def _block_of(packet: Packet) -> Symbol | None:
    """What a packet has in common with the others of its plain FEC block."""
    return packet.symbol._replace(number=0) if packet.symbol and not packet.layered else None


def _plain_blocks(packets: Iterable[Packet]) -> dict[Symbol, dict[int, bytes]]:
    blocks: dict[Symbol, dict[int, bytes]] = defaultdict(dict)
    for packet in packets:
        if packet.symbol and (block := _block_of(packet)):
            blocks[block][packet.symbol.number] = packet.payload
    return blocks


def recovered(packets: Iterable[Packet]) -> list[bytes]:
    """The lost payloads of one GOP that its plain FEC blocks give back."""
    payloads = []
    for block, symbols in _plain_blocks(packets).items():
        payloads += (fec.recover if block.reed_solomon else fec.recover_raptorq)(symbols, block.sources)
    return payloads


def header_in(payloads: Iterable[bytes]) -> Header | None:
    """The first valid stream header in these payloads, if any."""
    for chunk in chunks_of(payloads):
        if chunk[:2] == (HEADER_CODESTREAM, 0):
            with contextlib.suppress(Malformed):
                return Header.parse(chunk.data)
    return None


def with_header(packets: Iterable[Packet]) -> tuple[Header, Iterator[Packet]]:
    """Run an encoder as far as the first packet that has its header. Gives that, and all its packets."""
    rest, opening = iter(packets), []
    for packet in rest:
        opening.append(packet)
        if packet.has_chunks and (header := header_in([packet.payload])):
            return header, itertools.chain(opening, rest)
    raise MdcError("the encoder gave no header")


@dataclass
class Damage:
    """Counts of the losses that a decoder has repaired or concealed so far."""

    recovered_packets: int = 0
    lost_motion: int = 0
    """Frames whose motion was estimated."""
    lost_keys: int = 0
    """Key frames that were concealed from their neighbours."""

    def phrases(self) -> list[str]:
        said = {
            "parity gave back {} packets": self.recovered_packets,
            "the motion of {} frames was estimated": self.lost_motion,
            "{} key frames were concealed": self.lost_keys,
        }
        return [phrase.format(count) for phrase, count in said.items() if count]


class Depacketiser(ABC):
    """A decoder's input. GOPs are asked for in roughly rising order; a live source may block."""

    header: Header
    present: frozenset[int]
    """The descriptions that are being received."""
    ask: Callable[[int, int, bytes], bytes | None] | None = None
    """The feedback channel, if any: from a description, a GOP and a request, to the sender's reply."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        """Reset the damage counts and the cache of codestreams, before decoding again."""
        self.damage = Damage()
        self._codestreams: dict[int, dict[int, bytes]] = {}

    @abstractmethod
    def packets(self, gop: int) -> Sequence[Packet]:
        """The packets of a GOP that arrived, without duplicates."""

    @abstractmethod
    def exists(self, time: int) -> bool:
        """Whether the clip has a frame at this time."""

    def missing_packets(self, gop: int) -> Missing:
        """How many packets of a GOP each description lacks. One of which nothing arrived has no entry.

        One lacks none if its packets are all in plain Reed-Solomon blocks that can be repaired.
        """
        packets = self.packets(gop)
        missing = Missing((packet.description, packet.total, packet.damaged) for packet in packets)
        blocks = _plain_blocks(packets)
        for description in missing:
            own = {
                _block_of(each) for each in packets if each.description == description and not each.damaged
            }
            if own and all(each and each.reed_solomon and len(blocks[each]) >= each.sources for each in own):
                missing[description] = 0
        return missing

    def is_ahead(self) -> bool:
        """Whether one more GOP can be had without waiting."""
        return True

    def codestreams(self, gop: int) -> dict[int, bytes]:
        """A GOP's codestreams by number, from all descriptions and parity, each up to its first gap."""
        if gop not in self._codestreams:
            packets = self.packets(gop)
            repaired = recovered(packets)
            blocks = blocks_in(packets)
            self.damage.recovered_packets += len(repaired) + sum(block.recovered_count for block in blocks)
            if len(self._codestreams) == _GOPS_KEPT:
                del self._codestreams[next(iter(self._codestreams))]
            payloads = [packet.payload for packet in packets if packet.has_chunks]
            self._codestreams[gop] = merge(chunks_of(payloads + repaired + payloads_in(blocks)))
        return self._codestreams[gop]
