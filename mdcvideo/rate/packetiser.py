"""The packetiser: assigns a GOP's codestreams to descriptions, applies UEP and FEC, and interleaves."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mdcvideo.rate.gop import Gop
from mdcvideo.rate.hints import write_hints
from mdcvideo.rate.protection import Protection, block_shape, packet_size
from mdcvideo.stream import fec
from mdcvideo.stream.chunks import Chunk, pack
from mdcvideo.stream.codestreams import HEADER_CODESTREAM, HINTS_CODESTREAM
from mdcvideo.stream.header import Header
from mdcvideo.stream.layered import aligned, encode_block, running, unaligned
from mdcvideo.stream.packet import Packet, Symbol

_FRAMES_BETWEEN_HEADERS = 16
_MOST_LOSS_TO_ALIGN = 200
"""In thousandths. Aligned layers lift a side by 2 dB for 2% of the bytes, too dear under heavy loss."""

Cut = tuple[float, ...]
"""The offsets in a GOP's embedded stream at which the layers of its `Protection` end."""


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
    """Only a row of MD-FEC has one."""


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
    budget: float | None = None
    """The bytes that the GOP should take. They set its count of rows, which a rate search must hold still."""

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
        gains = gop.gains(*cut)
        totals = list(self.gains) or [0.0] * self.header.descriptions
        masks = [codestream.description_mask for codestream in gop.codestreams]
        for index in np.argsort(-gains, kind="stable").tolist():
            if not masks[index]:
                weakest = totals.index(min(totals))
                masks[index] = 1 << weakest
                totals[weakest] += gains[index]
        return masks, replace(self, gains=tuple(total - min(totals) for total in totals))

    def pack(self, gop: Gop, cut: Cut, protection: Protection = Protection()) -> Packed:
        masks, following = self._assign(gop, (cut[0], cut[-1]))
        has_parity = protection.has_parity
        outgoing = self._rows(gop, cut, protection, masks) if has_parity else self._repeated(gop, cut, masks)
        return Packed(self._interleave(gop, outgoing), cut, following)

    def pack_whole(self, gop: Gop) -> list[Packet]:
        """Pack every codestream uncut, for a scheme with its own rate control and description masks."""
        return self.pack(gop, (0, gop.curve.total)).packets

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
        return self._interleave(gop, outgoing)

    def _hints(self, gop: Gop, size: float) -> list[Chunk]:
        return [Chunk(HINTS_CODESTREAM, 0, write_hints(gop, size))] if self.hints and size >= 1 else []

    def _repeated(self, gop: Gop, cut: Cut, masks: list[int]) -> list[_Outgoing]:
        """Without parity, a description's repeated and own bytes share packets."""
        count, (first, ends) = self.header.descriptions, map(gop.lengths, cut)
        capacity = self._capacity(gop, cut[-1], self.mtu, in_block=False)
        outgoing = list[_Outgoing]()
        for description in range(count):
            lengths = [
                end if mask >> description & 1 else 0 if codestream.description_mask else prefix
                for codestream, mask, prefix, end in zip(gop.codestreams, masks, first, ends, strict=True)
            ]
            # The descriptions take turns to carry the R-D hints.
            hints = self._hints(gop, cut[-1]) if description == gop.index % count else []
            payloads = pack(hints + _chunks(gop, [0] * len(ends), lengths), capacity, self._header_chunk(gop))
            outgoing += [_Outgoing(description, payload) for payload in payloads]
        return outgoing

    def _layers(self, gop: Gop, ends: dict[int, float], masks: list[int], blocks: int) -> list[list[bytes]]:
        """Each layer's bytes in each block, given the offset at which the layer of each k ends."""
        count, header = self.header.descriptions, self._header_chunk(gop)
        lengths = [[0] * len(masks), *map(gop.lengths, ends.values())]
        owners = {each.number: mask for each, mask in zip(gop.codestreams, masks, strict=True)}
        owners[HINTS_CODESTREAM] = 1 << gop.index % count
        first, *later = layers = [_chunks(gop, *pair) for pair in itertools.pairwise(lengths)]
        layers[-1][:0] = self._hints(gop, max(ends.values()))
        # A stream of one GOP has no later header to fall back on.
        contents = [running([header, *first] if header and not gop.index else first, blocks)]
        for k, chunks in zip(list(ends)[1:], later, strict=True):
            groups = [
                [each for each in chunks if owners[each.codestream].bit_length() == n + 1]
                for n in range(count)
            ]
            for_sides = count > 1 and (self.header.loss or 0) <= _MOST_LOSS_TO_ALIGN
            contents.append(
                (for_sides and aligned(groups, blocks, k, self.draft)) or unaligned(chunks, blocks, k)
            )
        return contents

    def _rows(self, gop: Gop, cut: Cut, protection: Protection, masks: list[int]) -> list[_Outgoing]:
        """With parity, every packet is a row of MD-FEC, but for one in each description with the header."""
        count, header = self.header.descriptions, self._header_chunk(gop)
        sent = self.budget or protection.cost(cut)
        capacity = self._capacity(gop, sent, self.mtu, in_block=True)
        # Even a tiny GOP needs as many rows as its strongest layer has copies.
        packets = max(sent / packet_size(sent, self.mtu), protection.costs[0])
        while True:
            blocks, rows = block_shape(packets, count)
            ends = dict(zip(protection.sources(rows), cut, strict=True))
            ends = {k: end for k, end in ends.items() if end} or {min(ends): 0}
            each_block = enumerate(zip(*self._layers(gop, ends, masks, blocks), strict=True))
            coded = [
                encode_block(n, list(zip(ends, own, strict=True)), rows, self.draft) for n, own in each_block
            ]
            if (widest := max((len(each[0][1]) for each in coded if each), default=0)) <= capacity:
                break
            packets = max(blocks * rows * widest / capacity, blocks * rows + 1)
        headers = [_Outgoing(n, payload) for n in range(count) for payload in pack([], capacity, header)]
        return headers + [_Outgoing(each.number % count, row, each) for each, row in fec.interleaved(coded)]

    def _interleave(self, gop: Gop, outgoing: list[_Outgoing]) -> list[Packet]:
        """Number each description's packets, and spread them evenly over the GOP."""
        timed = []
        for description in range(self.header.descriptions):
            own = [each for each in outgoing if each.description == description]
            for number, (_, payload, symbol) in enumerate(own):
                place = description, gop.index, number, len(own)
                packet = Packet(self.stream, *place, payload, symbol, layered=symbol is not None)
                timed.append((number / len(own), description, packet))
        return [packet for _, _, packet in sorted(timed)]


def _chunks(gop: Gop, starts: Iterable[int], ends: Iterable[int]) -> list[Chunk]:
    spans = zip(gop.codestreams, starts, ends, strict=True)
    return [Chunk(each.number, start, each.data[start:end]) for each, start, end in spans if end > start]
