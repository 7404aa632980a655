"""Equal error protection for any scheme: Reed-Solomon parity over each description's packets of a GOP."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from mdcvideo.rate.allocation import budget, size_of
from mdcvideo.stream import fec
from mdcvideo.stream.depacketiser import with_header
from mdcvideo.stream.header import Header
from mdcvideo.stream.packet import Packet, Symbol
from mdcvideo.stream.reed_solomon import MAX_SYMBOLS

MAX_LOSS = 0.5
SYMBOL_BYTES = 7
"""The most that a packet grows by in a block: its place there, and longer counts."""
_PLACE_BYTES = 3
_USUAL_BLOCK, _DEVIATIONS = 30, 2.3
_OVERDRAFT = 0.005
"""The share of the rate by which the last GOP may overspend, as parity comes in whole packets."""


def parity_ratio(loss: float) -> float:
    """The bytes of parity for each other byte: what a block of 30 packets needs 99 times in 100."""
    lost = loss + _DEVIATIONS * math.sqrt(loss * (1 - loss) / _USUAL_BLOCK)
    return lost / (1 - lost)


def _protected(sources: list[Packet], count: int, descriptions: int) -> list[Packet]:
    """One description's packets of a GOP, followed by `count` of parity."""
    if not count:
        return sources
    blocks = fec.block_count(len(sources), lambda size: math.ceil(count * size / len(sources)))
    originals, repairs = [], []
    for block in range(blocks):
        own = [packet.payload for packet in sources[block::blocks]]
        payloads = own + fec.protect(own, len(range(block, count, blocks)))
        symbols = [
            (payload, Symbol(block * descriptions + sources[0].description, n, len(own), True))
            for n, payload in enumerate(payloads)
        ]
        originals.append(symbols[: len(own)])
        repairs.append(symbols[len(own) :])
    ordered = fec.interleaved(originals) + fec.interleaved(repairs)
    return [
        sources[0]._replace(number=number, total=len(ordered), payload=payload, symbol=symbol)
        for number, (payload, symbol) in enumerate(ordered)
    ]


def ratio_in(packets: Iterable[Packet]) -> float:
    """The ratio of plain parity to the other bytes in a stream."""
    sizes = [0, 0]
    for packet in packets:
        sizes[packet.is_parity] += packet.size
    return sizes[1] / max(sizes[0], 1)


@dataclass(frozen=True)
class Parity:
    ratio: float
    kbps: float | None = None
    """The rate of the packets with their parity, if there is one to meet."""

    def added_to(self, packets: Iterable[Packet], header: Header | None = None) -> Iterator[Packet]:
        """The packets with parity. A GOP's leave as soon as its last has come, so no delay is added."""
        if header is None:
            header, packets = with_header(packets)
        waiting: dict[int, list[Packet]] = defaultdict(list)
        credit, spent = 0.0, 0
        last = -(-(header.frames or 0) // header.gop_length) - 1

        def flushed() -> list[Packet]:
            nonlocal credit, spent
            groups = [waiting.pop(description) for description in sorted(waiting)]
            size = sum(map(size_of, groups))
            credit += self.ratio * size
            if self.kbps and header.frames and groups and groups[0][0].gop == last:
                credit = min(
                    credit + self.ratio * size,
                    (1 + _OVERDRAFT) * budget(header, self.kbps, header.frames) - spent - size,
                )
            made = _shared_out(groups, credit, header.descriptions)
            credit -= size_of(made) - size
            spent += size_of(made)
            return made

        for packet in packets:
            if waiting and packet.gop != next(iter(waiting.values()))[0].gop:
                yield from flushed()
            waiting[packet.description].append(packet)
            if len(waiting) == header.descriptions and all(
                len(own) == own[0].total for own in waiting.values()
            ):
                yield from flushed()
        yield from flushed()


def _shared_out(groups: list[list[Packet]], credit: float, descriptions: int) -> list[Packet]:
    """A GOP's packets with up to `credit` bytes of parity, shared evenly among the descriptions."""
    counts, sizes = [0] * len(groups), [max(each.size for each in own) for own in groups]
    while groups:
        # The descriptions take turns to be first.
        n = min(
            range(len(groups)),
            key=lambda n: ((counts[n] + 0.5) / len(groups[n]), (n + groups[n][0].gop) % len(groups)),
        )
        cost = sizes[n] + _PLACE_BYTES * (1 + len(groups[n]) * (not counts[n]))
        if cost > credit or counts[n] >= (MAX_SYMBOLS - 1) * len(groups[n]):
            break
        counts[n], credit = counts[n] + 1, credit - cost
    protected = [_protected(own, count, descriptions) for own, count in zip(groups, counts, strict=True)]
    return sorted(
        (each for own in protected for each in own),
        key=lambda each: (each.number / each.total, each.description),
    )
