"""A GOP's payloads under priority encoding (MD-FEC): every packet is one row of a block of `md_fec.py`.

A block's message is a run of payloads, each after its length. Those that matter most come first, in the
layers that need the fewest packets. docs/format.md is the specification.
"""

from __future__ import annotations

import contextlib
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from mdcvideo.stream.bits import Malformed, read_varint, varints
from mdcvideo.stream.chunks import Chunk, pack, payload_of, split
from mdcvideo.stream.md_fec import LEAST_TABLE_BYTES, MAX_ROWS, ROW_HEADER_BYTES, Layer, Layout, Rows, rows_of
from mdcvideo.stream.packet import Packet, Symbol

_LEAST_ALIGNED_WIDTH = 96
_TABLE_ALLOWANCE, _USUAL_TABLE_ENTRY = 8, 3
"""The bytes of chunk table that a chunk may take, and that it usually does."""
_SYMBOL_OVERHEAD = 5
"""About what a payload adds in bytes: its length, and the table entry of a chunk that it splits."""
_LEAST_PAYLOAD, _LEAST_SYMBOLS_EACH = 128, 8
_PAYLOAD_START = re.compile(rb"[^\0]")


def _is_aligned(width: int) -> bool:
    """Whether a later layer's width says that each source symbol has its own payload, and is of use alone."""
    return width >= _LEAST_ALIGNED_WIDTH and width % 2 == 1


def _framed(payload: bytes) -> bytes:
    return varints(len(payload)) + payload


def running(chunks: Iterable[Chunk], blocks: int) -> list[bytes]:
    """Each block's bytes of a layer whose payloads run on from one symbol to the next."""
    chunks = sorted(chunks)
    size = sum(len(chunk.data) + _TABLE_ALLOWANCE for chunk in chunks)
    payloads = pack(chunks, max(size // blocks + _TABLE_ALLOWANCE, _LEAST_PAYLOAD))
    return [b"".join(map(_framed, payloads[block::blocks])) for block in range(blocks)]


def aligned(groups: Sequence[Sequence[Chunk]], blocks: int, k: int, draft: bool) -> list[bytes] | None:
    """Each block's bytes of an aligned layer; None if it is too small for that to pay. A `draft` is blank.

    There is a group of chunks for each description. Source symbol n goes in description n modulo their
    count, so each gets its own group as far as that fits.
    """
    count, room = len(groups), k * blocks
    size = sum(len(chunk.data) + _USUAL_TABLE_ENTRY for group in groups for chunk in group)
    if size < _LEAST_ALIGNED_WIDTH * room or room < _LEAST_SYMBOLS_EACH * count:
        return None
    # Each group's last symbol is about half empty.
    width = int(size / (room - count / 2)) + _SYMBOL_OVERHEAD | 1
    while sum(map(len, parts := [split(group, width - len(varints(width))) for group in groups])) > room:
        width += max(width // (2 * room), 1) * 2
    if draft:
        return [bytes(k * width)] * blocks
    symbols, overflow = dict[tuple[int, int], list[Chunk]](), list[list[Chunk]]()
    for description, own in enumerate(parts):
        places = [(block, n) for n in range(description, k, count) for block in range(blocks)]
        symbols.update(zip(places, own, strict=False))
        overflow += own[len(places) :]

    def symbol(place: tuple[int, int]) -> bytes:
        chunks = symbols.get(place) or (overflow.pop() if overflow else [])
        return (_framed(payload_of(chunks)) if chunks else b"").ljust(width, b"\0")

    return [b"".join(symbol((block, n)) for n in range(k)) for block in range(blocks)]


def unaligned(chunks: Iterable[Chunk], blocks: int, k: int) -> list[bytes]:
    """Like `running`, for a later layer, whose width must not say that it is aligned."""
    return [data + bytes(k * _is_aligned(-(-len(data) // k))) for data in running(chunks, blocks)]


def encode_block(
    block: int, contents: Sequence[tuple[int, bytes]], rows: int, draft: bool = False
) -> list[tuple[Symbol, bytes]]:
    """The symbol and payload of each packet, from each layer's k and bytes. A `draft` is left blank."""
    (first, opening), *later = contents
    later = [(k, data) for k, data in later if data]
    if not (opening or later):
        return []
    table = LEAST_TABLE_BYTES + 5 * len(later)
    layers = [Layer(first, max(-(-(table + len(opening)) // first), table))]
    layout = Layout((*layers, *(Layer(k, -(-len(data) // k)) for k, data in later)))
    if draft:
        payloads = [bytes(layout.width)] * rows
    else:
        message = opening.ljust(first * layers[0].width - len(layout.table), b"\0")
        message += b"".join(data + bytes(-len(data) % k) for k, data in later)
        payloads = [row[ROW_HEADER_BYTES:] for row in rows_of(layout, message, range(rows))]
    return [(Symbol(block, n, first, reed_solomon=True), payload) for n, payload in enumerate(payloads)]


def _add_row(rows: Rows, packet: Packet) -> None:
    """Add the row that a packet holds. A damaged packet has the length of its payload, and then the start."""
    place = bytes([packet.symbol.number, packet.symbol.sources]) if packet.symbol else b""
    if not packet.damaged:
        rows.add(place + packet.payload)
        return
    with contextlib.suppress(Malformed):
        length, at = read_varint(packet.payload, 0)
        rows.add(place + packet.payload[at : at + length], len(place) + length)


def frame_rows(packets: Iterable[Packet]) -> Rows:
    """The rows that arrived of one `live` frame."""
    rows = Rows()
    for packet in packets:
        if packet.layered and not packet.symbol:
            _add_row(rows, packet)
    return rows


def blocks_in(packets: Iterable[Packet]) -> list[Rows]:
    """The rows that arrived of each block of one GOP."""
    blocks: dict[int, Rows] = defaultdict(Rows)
    for packet in packets:
        if packet.layered and (symbol := packet.symbol) and max(symbol.number, symbol.sources) <= MAX_ROWS:
            _add_row(blocks[symbol.block], packet)
    return list(blocks.values())


def _payloads_of(data: bytes) -> Iterator[bytes]:
    at = 0
    with contextlib.suppress(Malformed):
        while found := _PAYLOAD_START.search(data, at):
            length, start = read_varint(data, found.start())
            if (at := start + length) > len(data):
                return
            yield data[start:at]


def payloads_in(blocks: Iterable[Rows]) -> list[bytes]:
    """The payloads that the rows of these blocks give whole."""
    runs = (run for block in blocks for run in (block.prefix(), *block.loose_sources(_is_aligned)))
    return list(dict.fromkeys(payload for run in runs for payload in _payloads_of(run)))
