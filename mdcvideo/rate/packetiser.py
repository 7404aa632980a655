"""A GOP's codestreams to packets: owners, layers, parity, and the order on the wire."""

from __future__ import annotations

import math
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


class Cut(NamedTuple):
    """Sizes in a GOP's embedded stream: where the repeated and guarded layers end, and all of it."""

    repeated: float
    protected: float
    size: float


class Packed(NamedTuple):
    packets: list[Packet]
    """In the order to send them."""
    cut: Cut
    following: Packetiser
    """The packetiser for the next GOP, if these packets are sent."""


class _Load(NamedTuple):
    description: int
    payload: bytes
    symbol: Symbol | None = None


@dataclass(frozen=True)
class Packetiser:
    """Packs one GOP of a stream, and gives the packetiser for the next."""

    header: Header
    stream: int
    mtu: int
    hints: bool = True
    """Whether to add the R-D hints that `mdc extract` needs."""
    gains: tuple[float, ...] = ()
    """The squared error that each description alone has removed so far, beyond the least of them."""

    def _header_chunk(self, gop: Gop) -> Chunk | None:
        gop_length, frames = self.header.gop_length, self.header.frames
        last = frames is not None and (gop.index + 1) * gop_length >= frames
        due = gop.index % max(_FRAMES_BETWEEN_HEADERS // gop_length, 1) == 0
        return Chunk(HEADER_CODESTREAM, 0, bytes(self.header)) if due or last else None

    def _capacity(self, gop: Gop, size: float, mtu: int, in_block: bool) -> int:
        many = int(4 * size / mtu) + 16
        symbol = Symbol(many, many, many) if in_block else None
        room = 2 * mtu - Packet(0, 0, gop.index, many, many, bytes(mtu), symbol).size
        return room - room % fec.ALIGNMENT if in_block else room

    def _assign(self, gop: Gop, cut: Cut) -> tuple[list[int], Packetiser]:
        """Each codestream's description mask. The most useful goes first, to the weakest description."""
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
            first, ends = gop.lengths(cut.repeated), gop.lengths(cut.size)
            capacity = self._capacity(gop, cut.size, self.mtu, in_block=False)
            layers = [[]]
            for description in range(self.header.descriptions):
                shares = zip(gop.codestreams, masks, first, ends, strict=True)
                lengths = [
                    end if mask >> description & 1 else 0 if codestream.description_mask else prefix
                    for codestream, mask, prefix, end in shares
                ]
                chunks = self._hints(gop, cut, description) + _chunks(gop, [0] * len(ends), lengths)
                layers[0] += [
                    _Load(description, each) for each in pack(chunks, capacity, self._header_chunk(gop))
                ]
        return Packed(self._interleave(gop, layers), cut, following)

    def pack_whole(self, gop: Gop) -> list[Packet]:
        """All of every codestream, for a scheme that controls its own rate and names its carriers."""
        return self.pack(gop, Cut(0, 0, gop.curve.total)).packets

    def pack_apart(self, gop: Gop, group: Callable[[int], int]) -> list[Packet]:
        """Likewise, but codestreams share packets only within the `group` of their number. The header is in 0."""
        capacity = self._capacity(gop, gop.curve.total, self.mtu, in_block=False)
        loads = list[_Load]()
        for description in range(self.header.descriptions):
            groups: dict[int, list[Chunk]] = {0: []}
            for codestream in gop.codestreams:
                if codestream.description_mask >> description & 1:
                    groups.setdefault(group(codestream.number), []).append(
                        Chunk(codestream.number, 0, codestream.data)
                    )
            for key, chunks in sorted(groups.items()):
                payloads = pack(chunks, capacity, None if key else self._header_chunk(gop))
                loads += [_Load(description, payload) for payload in payloads]
        return self._interleave(gop, [loads])

    def _hints(self, gop: Gop, cut: Cut, description: int) -> list[Chunk]:
        due = self.hints and cut.size >= 1 and description == gop.index % self.header.descriptions
        return [Chunk(HINTS_CODESTREAM, 0, write_hints(gop, cut.size))] if due else []

    def _layers(self, gop: Gop, cut: Cut, protection: Protection, masks: list[int]) -> list[list[_Load]]:
        count = self.header.descriptions
        first, second, ends = (gop.lengths(size) for size in cut)
        sent = protection.cost(*cut, count)
        capacity = self._capacity(gop, sent, packet_size(sent, self.mtu), in_block=True)
        repeated = _pack_evenly(_chunks(gop, [0] * len(ends), first), capacity, self._header_chunk(gop))
        protected, unprotected = list[tuple[int, bytes]](), list[_Load]()
        for description in range(count):
            mine = [mask >> description & 1 for mask in masks]
            chunks = _chunks(gop, first, [end * own for end, own in zip(second, mine, strict=True)])
            protected += [(1 << description, payload) for payload in _pack_evenly(chunks, capacity)]
            chunks = _chunks(gop, second, [end * own for end, own in zip(ends, mine, strict=True)])
            payloads = pack(
                self._hints(gop, cut, description) + chunks,
                self._capacity(gop, sent, self.mtu, False),
            )
            unprotected += [_Load(description, payload) for payload in payloads]
        everywhere = [((1 << count) - 1, payload) for payload in repeated]
        return [
            self._with_parity(everywhere, protection.repeated_parity, 0, gop.index),
            self._with_parity(protected, protection.protected_parity, 1, gop.index + 1),
            unprotected,
        ]

    def _with_parity(
        self, sources: list[tuple[int, bytes]], ratio: float, layer: int, turn: int
    ) -> list[_Load]:
        """Sources for the descriptions in their masks, and parity dealt out among all."""
        count, loads = self.header.descriptions, []
        blocks = math.ceil(len(sources) / min(fec.MAX_SOURCES, fec.MAX_BLOCK_BYTES // self.mtu))
        for block in range(blocks):
            members, number = sources[block::blocks], 2 * block + layer
            extra = fec.protect([payload for _, payload in members], round(ratio * len(members)))
            dealt = [(1 << (turn + n) % count, payload) for n, payload in enumerate(extra)]
            for n, (mask, payload) in enumerate(members + dealt):
                symbol = Symbol(number, n, len(members)) if extra else None
                loads += [
                    _Load(description, payload, symbol)
                    for description in range(count)
                    if mask >> description & 1
                ]
        return loads

    def _interleave(self, gop: Gop, layers: list[list[_Load]]) -> list[Packet]:
        """Spread each layer over the whole GOP, so that a burst takes little of any."""
        timed = []
        for description in range(self.header.descriptions):
            own = [[load for load in layer if load.description == description] for layer in layers]
            spread = sorted(
                (n / len(layer), priority, load)
                for priority, layer in enumerate(own)
                for n, load in enumerate(layer)
            )
            for number, (_, _, load) in enumerate(spread):
                packet = Packet(
                    self.stream, description, gop.index, number, len(spread), load.payload, load.symbol
                )
                timed.append((number / len(spread), description, packet))
        return [packet for _, _, packet in sorted(timed)]


def _chunks(gop: Gop, starts: Iterable[int], ends: Iterable[int]) -> list[Chunk]:
    spans = zip(gop.codestreams, starts, ends, strict=True)
    return [
        Chunk(codestream.number, start, codestream.data[start:end])
        for codestream, start, end in spans
        if end > start
    ]


def _pack_evenly(chunks: list[Chunk], capacity: int, header: Chunk | None = None) -> list[bytes]:
    """Payloads of nearly one length, since parity is as long as the longest."""
    payloads = pack(chunks, capacity, header)
    if not 1 < len(payloads) < 12:
        return payloads
    even = pack(chunks, min(sum(map(len, payloads)) // len(payloads) + _TABLE_ALLOWANCE, capacity), header)
    return even if len(even) == len(payloads) else payloads
