"""The packetiser: assigns a GOP's codestreams to descriptions, applies UEP and FEC, and interleaves."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mdcvideo.rate.gop import Gop
from mdcvideo.rate.hints import write_hints
from mdcvideo.rate.protection import Protection, packet_size
from mdcvideo.stream import fec
from mdcvideo.stream.chunks import Chunk, pack
from mdcvideo.stream.codestreams import HEADER_CODESTREAM, HINTS_CODESTREAM
from mdcvideo.stream.header import Header
from mdcvideo.stream.packet import Packet, Symbol

_FRAMES_BETWEEN_HEADERS = 16
_TABLE_ALLOWANCE = 4
"""The bytes of chunk table that splitting a codestream between two payloads may add."""


class Cut(NamedTuple):
    """Offsets in a GOP's embedded stream: the ends of the repeated, protected and unprotected layers."""

    repeated: float
    protected: float
    size: float


class Packed(NamedTuple):
    packets: list[Packet]
    """In the order to send them."""
    cut: Cut
    following: Packetiser
    """The packetiser for the next GOP, if these packets are sent."""


class _Outgoing(NamedTuple):
    """A packet's contents, before interleaving gives it a number."""

    description: int
    payload: bytes
    symbol: Symbol | None = None


@dataclass(frozen=True)
class Packetiser:
    """Packs one GOP. It is immutable, so that a rate search can try several cuts from the same state."""

    header: Header
    stream: int
    mtu: int
    hints: bool = True
    """Whether to add the R-D hints that `mdc extract` needs."""
    gains: tuple[float, ...] = ()
    """The squared error that each description has removed so far, less the least of them; for balance."""
    draft: bool = False
    """Whether to leave the parity blank, for a rate search that needs only the packets' sizes."""

    def _header_chunk(self, gop: Gop) -> Chunk | None:
        gop_length, frames = self.header.gop_length, self.header.frames
        last = frames is not None and (gop.index + 1) * gop_length >= frames
        due = gop.index % max(_FRAMES_BETWEEN_HEADERS // gop_length, 1) == 0
        return Chunk(HEADER_CODESTREAM, 0, bytes(self.header)) if due or last else None

    def _capacity(self, gop: Gop, size: float, mtu: int, in_block: bool) -> int:
        """The payload bytes that fit in `mtu`, for a GOP of `size` bytes. `in_block`: in an FEC block."""
        bound = int(4 * size / mtu) + 16  # on the packet count, which sets the length of the varints
        symbol = Symbol(bound, bound, bound) if in_block else None
        return 2 * mtu - Packet(0, 0, gop.index, bound, bound, bytes(mtu), symbol).size

    def _assign(self, gop: Gop, cut: Cut) -> tuple[list[int], Packetiser]:
        """Each codestream's description mask, and the packetiser for the next GOP.

        Greedy balancing: in order of falling gain, each goes to the description that has gained least.
        """
        gains = gop.gains(cut.repeated, cut.size)
        totals = list(self.gains) or [0.0] * self.header.descriptions
        masks = [codestream.description_mask for codestream in gop.codestreams]
        for index in np.argsort(-gains, kind="stable").tolist():
            if not masks[index]:
                weakest = totals.index(min(totals))
                masks[index] = 1 << weakest
                totals[weakest] += gains[index]
        return masks, replace(self, gains=tuple(total - min(totals) for total in totals))

    def pack(self, gop: Gop, cut: Cut, protection: Protection = Protection()) -> Packed:
        masks, following = self._assign(gop, cut)
        if protection.has_parity:
            layers = self._layers(gop, cut, protection, masks)
        else:
            layers = [self._single_layer(gop, cut, masks)]
        return Packed(self._interleave(gop, layers), cut, following)

    def pack_whole(self, gop: Gop) -> list[Packet]:
        """Pack every codestream uncut, for a scheme with its own rate control and description masks."""
        return self.pack(gop, Cut(0, 0, gop.curve.total)).packets

    def pack_apart(self, gop: Gop, group: Callable[[int], int]) -> list[Packet]:
        """Like `pack_whole`, but only codestreams with the same `group(number)` share a packet.

        The header goes in group 0.
        """
        capacity = self._capacity(gop, gop.curve.total, self.mtu, in_block=False)
        outgoing = list[_Outgoing]()
        for description in range(self.header.descriptions):
            groups: dict[int, list[Chunk]] = {0: []}
            for number, data, _, mask, _ in gop.codestreams:
                if mask >> description & 1:
                    groups.setdefault(group(number), []).append(Chunk(number, 0, data))
            for key, chunks in sorted(groups.items()):
                payloads = pack(chunks, capacity, None if key else self._header_chunk(gop))
                outgoing += [_Outgoing(description, payload) for payload in payloads]
        return self._interleave(gop, [outgoing])

    def _hints(self, gop: Gop, cut: Cut, description: int) -> list[Chunk]:
        """The descriptions take turns to carry a GOP's R-D hints."""
        due = self.hints and cut.size >= 1 and description == gop.index % self.header.descriptions
        return [Chunk(HINTS_CODESTREAM, 0, write_hints(gop, cut.size))] if due else []

    def _single_layer(self, gop: Gop, cut: Cut, masks: list[int]) -> list[_Outgoing]:
        """Without parity, a description's repeated and own bytes share packets."""
        first, ends = gop.lengths(cut.repeated), gop.lengths(cut.size)
        capacity = self._capacity(gop, cut.size, self.mtu, in_block=False)
        outgoing = list[_Outgoing]()
        for description in range(self.header.descriptions):
            lengths = [
                end if mask >> description & 1 else 0 if codestream.description_mask else prefix
                for codestream, mask, prefix, end in zip(gop.codestreams, masks, first, ends, strict=True)
            ]
            chunks = self._hints(gop, cut, description) + _chunks(gop, [0] * len(ends), lengths)
            payloads = pack(chunks, capacity, self._header_chunk(gop))
            outgoing += [_Outgoing(description, payload) for payload in payloads]
        return outgoing

    def _layers(self, gop: Gop, cut: Cut, protection: Protection, masks: list[int]) -> list[list[_Outgoing]]:
        """The repeated, protected and unprotected layers. The first two each have their own FEC blocks."""
        count = self.header.descriptions
        first, second, ends = (gop.lengths(size) for size in cut)
        sent = protection.cost(*cut, count)
        capacity = self._capacity(gop, sent, packet_size(sent, self.mtu), in_block=True)
        full_capacity = self._capacity(gop, sent, self.mtu, in_block=False)
        repeated = _pack_evenly(_chunks(gop, [0] * len(ends), first), capacity, self._header_chunk(gop))
        protected, unprotected = list[tuple[int, bytes]](), list[_Outgoing]()
        for description in range(count):
            mine = [mask >> description & 1 for mask in masks]
            chunks = _chunks(gop, first, [end * own for end, own in zip(second, mine, strict=True)])
            protected += [(1 << description, payload) for payload in _pack_evenly(chunks, capacity)]
            chunks = _chunks(gop, second, [end * own for end, own in zip(ends, mine, strict=True)])
            payloads = pack(self._hints(gop, cut, description) + chunks, full_capacity)
            unprotected += [_Outgoing(description, payload) for payload in payloads]
        everywhere = [((1 << count) - 1, payload) for payload in repeated]
        return [
            self._with_parity(everywhere, protection.repeated_parity, 0, gop.index),
            self._with_parity(protected, protection.protected_parity, 1, gop.index + 1),
            unprotected,
        ]

    def _with_parity(
        self, sources: list[tuple[int, bytes]], ratio: float, layer: int, turn: int
    ) -> list[_Outgoing]:
        """Add `ratio` parity packets for each source, which is a description mask and a payload.

        The parity goes to the descriptions in rotation, starting from number `turn`.
        """
        count, coded = self.header.descriptions, []
        blocks = fec.block_count(len(sources), lambda size: round(ratio * size))
        for block in range(blocks):
            members, number = sources[block::blocks], 2 * block + layer
            payloads, wanted = [payload for _, payload in members], round(ratio * len(members))
            blank = bytes(max(map(len, payloads)))
            parity = [blank] * wanted if self.draft else fec.protect(payloads, wanted)
            repair = [(1 << (turn + block + n) % count, payload) for n, payload in enumerate(parity)]
            outgoing = list[_Outgoing]()
            for n, (mask, payload) in enumerate(members + repair):
                symbol = Symbol(number, n, len(members), reed_solomon=True) if parity else None
                outgoing += [_Outgoing(each, payload, symbol) for each in range(count) if mask >> each & 1]
            coded.append(outgoing)
        return fec.interleaved(coded)

    def _interleave(self, gop: Gop, layers: list[list[_Outgoing]]) -> list[Packet]:
        """Number the packets. Each layer is spread evenly over the GOP, so that a burst hits little of it."""
        timed = []
        for description in range(self.header.descriptions):
            own = [[each for each in layer if each.description == description] for layer in layers]
            spread = sorted(
                (n / len(layer), priority, each)
                for priority, layer in enumerate(own)
                for n, each in enumerate(layer)
            )
            for number, (_, _, (_, payload, symbol)) in enumerate(spread):
                packet = Packet(self.stream, description, gop.index, number, len(spread), payload, symbol)
                timed.append((number / len(spread), description, packet))
        return [packet for _, _, packet in sorted(timed)]


def _chunks(gop: Gop, starts: Iterable[int], ends: Iterable[int]) -> list[Chunk]:
    spans = zip(gop.codestreams, starts, ends, strict=True)
    return [Chunk(each.number, start, each.data[start:end]) for each, start, end in spans if end > start]


def _pack_evenly(chunks: list[Chunk], capacity: int, header: Chunk | None = None) -> list[bytes]:
    """Pack into payloads of nearly equal length, because each parity packet is as long as the longest."""
    payloads = pack(chunks, capacity, header)
    if not 1 < len(payloads) < 12:
        return payloads
    even = pack(chunks, min(sum(map(len, payloads)) // len(payloads) + _TABLE_ALLOWANCE, capacity), header)
    return even if len(even) == len(payloads) else payloads
