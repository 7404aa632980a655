"""A segment's units to packets: owners, layers, parity, and the order on the wire."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from mdcvideo.stream import parity
from mdcvideo.stream.chunks import Chunk, pack
from mdcvideo.stream.header import Header
from mdcvideo.stream.marks import write_marks
from mdcvideo.stream.packet import Packet, Symbol
from mdcvideo.stream.protection import Protection, packet_size
from mdcvideo.stream.units import HEADER_UNIT, MARKS_UNIT, Segment

_FRAMES_BETWEEN_HEADERS = 16
_TABLE_ALLOWANCE = 4


class Cut(NamedTuple):
    """Sizes in a segment's embedded stream: where the repeated and guarded layers end, and all of it."""

    first: float
    second: float
    size: float


class _Load(NamedTuple):
    description: int
    payload: bytes
    symbol: Symbol | None = None


class Packer:
    """Packs one stream's segments, in order."""

    def __init__(self, header: Header, stream: int, mtu: int, marks: bool = True) -> None:
        self.header, self.stream, self.mtu, self.marks = header, stream, mtu, marks
        self.owned = np.zeros(header.descriptions)
        """The squared error that each description alone has removed, beyond the least of them."""

    def _header_chunk(self, segment: Segment) -> Chunk | None:
        period, frames = self.header.period, self.header.frames
        last = frames is not None and (segment.index + 1) * period >= frames
        due = segment.index % max(_FRAMES_BETWEEN_HEADERS // period, 1) == 0
        return Chunk(HEADER_UNIT, 0, bytes(self.header)) if due or last else None

    def _capacity(self, segment: Segment, size: float, mtu: int, in_block: bool) -> int:
        many = int(4 * size / mtu) + 16
        symbol = Symbol(many, many, many) if in_block else None
        room = 2 * mtu - Packet(0, 0, segment.index, many, many, bytes(mtu), symbol).size
        return room - room % parity.ALIGNMENT if in_block else room

    def _owners(self, segment: Segment, cut: Cut) -> tuple[list[int], np.ndarray]:
        """Each unit's carriers: the largest first, each to the description that has given least."""
        gains = segment.gains(cut.first, cut.size)
        owned = self.owned.tolist()
        carriers = [unit.carriers for unit in segment.units]
        for index in np.argsort(-gains, kind="stable").tolist():
            if not carriers[index]:
                owner = owned.index(min(owned))
                carriers[index] = 1 << owner
                owned[owner] = owned[owner] + gains[index]
        return carriers, np.array(owned) - min(owned)

    def pack(
        self, segment: Segment, cut: Cut, protection: Protection = Protection()
    ) -> tuple[list[Packet], np.ndarray]:
        """The packets in the order to send them, and what `owned` becomes if they are sent."""
        carriers, owned = self._owners(segment, cut)
        if protection.has_parity:
            layers = self._layers(segment, cut, protection, carriers)
        else:
            first, ends = segment.lengths(cut.first), segment.lengths(cut.size)
            capacity = self._capacity(segment, cut.size, self.mtu, in_block=False)
            layers = [[]]
            for description in range(self.header.descriptions):
                shares = zip(segment.units, carriers, first, ends, strict=True)
                lengths = [
                    end if mask >> description & 1 else 0 if unit.carriers else prefix
                    for unit, mask, prefix, end in shares
                ]
                chunks = self._marks(segment, cut, description) + _chunks(segment, [0] * len(ends), lengths)
                layers[0] += [
                    _Load(description, each) for each in pack(chunks, capacity, self._header_chunk(segment))
                ]
        return self._interleave(segment, layers), owned

    def pack_whole(self, segment: Segment) -> list[Packet]:
        """All of every unit, for a scheme that controls its own rate and names its carriers."""
        return self.pack(segment, Cut(0, 0, segment.curve.total))[0]

    def pack_apart(self, segment: Segment, group: Callable[[int], int]) -> list[Packet]:
        """Likewise, but units share packets only within the `group` of their number. The header is in 0."""
        capacity = self._capacity(segment, segment.curve.total, self.mtu, in_block=False)
        loads = list[_Load]()
        for description in range(self.header.descriptions):
            groups: dict[int, list[Chunk]] = {0: []}
            for unit in segment.units:
                if unit.carriers >> description & 1:
                    groups.setdefault(group(unit.number), []).append(Chunk(unit.number, 0, unit.data))
            for key, chunks in sorted(groups.items()):
                payloads = pack(chunks, capacity, None if key else self._header_chunk(segment))
                loads += [_Load(description, payload) for payload in payloads]
        return self._interleave(segment, [loads])

    def _marks(self, segment: Segment, cut: Cut, description: int) -> list[Chunk]:
        due = self.marks and cut.size >= 1 and description == segment.index % self.header.descriptions
        return [Chunk(MARKS_UNIT, 0, write_marks(segment, cut.size))] if due else []

    def _layers(
        self, segment: Segment, cut: Cut, protection: Protection, carriers: list[int]
    ) -> list[list[_Load]]:
        count = self.header.descriptions
        first, second, ends = (segment.lengths(size) for size in cut)
        sent = protection.cost(*cut, count)
        capacity = self._capacity(segment, sent, packet_size(sent, self.mtu), in_block=True)
        repeated = _pack_evenly(
            _chunks(segment, [0] * len(ends), first), capacity, self._header_chunk(segment)
        )
        guarded, bare = list[tuple[int, bytes]](), list[_Load]()
        for description in range(count):
            mine = [mask >> description & 1 for mask in carriers]
            chunks = _chunks(segment, first, [end * own for end, own in zip(second, mine, strict=True)])
            guarded += [(1 << description, payload) for payload in _pack_evenly(chunks, capacity)]
            chunks = _chunks(segment, second, [end * own for end, own in zip(ends, mine, strict=True)])
            payloads = pack(
                self._marks(segment, cut, description) + chunks,
                self._capacity(segment, sent, self.mtu, False),
            )
            bare += [_Load(description, payload) for payload in payloads]
        everywhere = [((1 << count) - 1, payload) for payload in repeated]
        return [
            self._with_parity(everywhere, protection.repeated_parity, 0, segment.index),
            self._with_parity(guarded, protection.guarded_parity, 1, segment.index + 1),
            bare,
        ]

    def _with_parity(
        self, sources: list[tuple[int, bytes]], ratio: float, layer: int, turn: int
    ) -> list[_Load]:
        """Sources for the descriptions in their masks, and parity dealt out among all."""
        count, loads = self.header.descriptions, []
        blocks = math.ceil(len(sources) / min(parity.MAX_SOURCES, parity.MAX_BLOCK_BYTES // self.mtu))
        for block in range(blocks):
            members, number = sources[block::blocks], 2 * block + layer
            extra = parity.protect([payload for _, payload in members], round(ratio * len(members)))
            dealt = [(1 << (turn + n) % count, payload) for n, payload in enumerate(extra)]
            for n, (mask, payload) in enumerate(members + dealt):
                symbol = Symbol(number, n, len(members)) if extra else None
                loads += [
                    _Load(description, payload, symbol)
                    for description in range(count)
                    if mask >> description & 1
                ]
        return loads

    def _interleave(self, segment: Segment, layers: list[list[_Load]]) -> list[Packet]:
        """Spread each layer over the whole segment, so that a burst takes little of any."""
        timed = []
        for description in range(self.header.descriptions):
            own = [[load for load in layer if load.description == description] for layer in layers]
            spread = sorted(
                (n / len(layer), rank, load) for rank, layer in enumerate(own) for n, load in enumerate(layer)
            )
            for number, (_, _, load) in enumerate(spread):
                packet = Packet(
                    self.stream, description, segment.index, number, len(spread), load.payload, load.symbol
                )
                timed.append((number / len(spread), description, packet))
        return [packet for _, _, packet in sorted(timed)]


def _chunks(segment: Segment, starts: Iterable[int], ends: Iterable[int]) -> list[Chunk]:
    spans = zip(segment.units, starts, ends, strict=True)
    return [Chunk(unit.number, start, unit.data[start:end]) for unit, start, end in spans if end > start]


def _pack_evenly(chunks: list[Chunk], capacity: int, header: Chunk | None = None) -> list[bytes]:
    """Payloads of nearly one length, since parity is as long as the longest."""
    payloads = pack(chunks, capacity, header)
    if not 1 < len(payloads) < 12:
        return payloads
    even = pack(chunks, min(sum(map(len, payloads)) // len(payloads) + _TABLE_ALLOWANCE, capacity), header)
    return even if len(even) == len(payloads) else payloads
