"""A GOP's payloads under priority encoding (MD-FEC): every packet is one row of a block of `md_fec.py`.

A block's codestream is a run of payloads, each after its length. Those that matter most come first, in the
layers that need the fewest packets. docs/format.md is the specification.
"""

from __future__ import annotations

import contextlib
from collections import defaultdict
from collections.abc import Iterable, Sequence

from mdcvideo.stream.bits import Malformed, read_varint, varints
from mdcvideo.stream.md_fec import MAX_ROWS, ROW_HEADER_BYTES, Rows, layout_for, rows_of
from mdcvideo.stream.packet import Packet, Symbol


def encode_block(
    block: int, layers: Sequence[tuple[int, Sequence[bytes]]], rows: int, draft: bool = False
) -> list[tuple[Symbol, bytes]]:
    """The symbol and payload of each packet, from each layer's k and payloads. A `draft` is left blank."""
    data, ends = b"", {}
    for sources, payloads in layers:
        data += b"".join(varints(len(payload)) + payload for payload in payloads)
        ends[sources] = len(data)
    if not data:
        return []
    layout = layout_for(ends)
    if draft:
        payloads = [bytes(layout.width)] * rows
    else:
        payloads = [row[ROW_HEADER_BYTES:] for row in rows_of(layout, data, range(rows))]
    first = layout.layers[0].sources
    return [(Symbol(block, n, first, reed_solomon=True), payload) for n, payload in enumerate(payloads)]


def blocks_in(packets: Iterable[Packet]) -> list[Rows]:
    """The rows that arrived of each block of one GOP."""
    blocks: dict[int, Rows] = defaultdict(Rows)
    for packet in packets:
        if packet.layered and (symbol := packet.symbol) and max(symbol.number, symbol.sources) <= MAX_ROWS:
            blocks[symbol.block].add(bytes([symbol.number, symbol.sources]) + packet.payload)
    return list(blocks.values())


def payloads_in(blocks: Iterable[Rows]) -> list[bytes]:
    """The payloads that the rows of these blocks give whole."""
    payloads = []
    for block in blocks:
        data, at = block.prefix(), 0
        with contextlib.suppress(Malformed):
            while at < len(data):
                length, start = read_varint(data, at)
                if (at := start + length) <= len(data):
                    payloads.append(data[start:at])
    return payloads
