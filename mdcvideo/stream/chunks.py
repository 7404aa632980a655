"""A packet's payload: a table of chunks, then their bytes."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from mdcvideo.stream.bits import BitReader, BitWriter, Malformed

_COUNT_ORDER, _OFFSET_ORDER, _LENGTH_ORDER = 2, 6, 4
"""The Exp-Golomb orders of the table's fields."""
_SMALLEST_SPLIT = 4
"""A chunk is split only if at least this many of its bytes still fit in the payload."""
_HEADER_INTERVAL = 8
"""The stream header is repeated once in this many payloads."""


class Chunk(NamedTuple):
    """Some bytes of a codestream."""

    codestream: int
    offset: int
    data: bytes


def _entry(chunk: Chunk, last: int, length: int) -> list[tuple[int, int]]:
    """The values and Exp-Golomb orders of a chunk's entry in the table, after that of codestream `last`."""
    place = 2 * (chunk.codestream - last - 1) + (chunk.offset > 0), 0
    size = length - 1, _LENGTH_ORDER
    return [place, (chunk.offset - 1, _OFFSET_ORDER), size] if chunk.offset else [place, size]


def _bits(entry: list[tuple[int, int]]) -> int:
    return sum([2 * (value + (1 << order)).bit_length() - order - 1 for value, order in entry])


class _Filling:
    """The chunks of one payload, and the room that they take."""

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self.chunks = list[Chunk]()
        self.size = self.table_bits = 0

    def add(self, chunk: Chunk) -> int:
        """Add as much of a chunk as fits, and return the number of bytes taken."""
        length, last = min(len(chunk.data), self.capacity), self.chunks[-1].codestream if self.chunks else -1
        bits = _bits(_entry(chunk, last, length))
        count_bits = 2 * (len(self.chunks) + 4).bit_length() - 3
        room = self.capacity - self.size - (count_bits + self.table_bits + bits + 7 >> 3)
        if room < length:
            if room < _SMALLEST_SPLIT:
                return 0
            length, bits = room, _bits(_entry(chunk, last, room))
        self.chunks.append(Chunk(chunk.codestream, chunk.offset, chunk.data[:length]))
        self.size += length
        self.table_bits += bits
        return length


def split(chunks: Iterable[Chunk], capacity: int, header: Chunk | None = None) -> list[list[Chunk]]:
    """The chunks of each payload of at most `capacity` bytes, from chunks in rising order of codestream."""
    payloads: list[_Filling] = []

    def begin() -> None:
        payloads.append(_Filling(capacity))
        if header and len(payloads) % _HEADER_INTERVAL == 1 and payloads[-1].add(header) < len(header.data):
            raise ValueError("the header does not fit a packet")

    begin()
    for codestream, offset, data in chunks:
        done = 0
        while done < len(data):
            done += payloads[-1].add(Chunk(codestream, offset + done, data[done : done + capacity]))
            if done < len(data):
                begin()
    return [payload.chunks for payload in payloads if payload.chunks]


def payload_of(chunks: list[Chunk]) -> bytes:
    table, last = BitWriter(), -1
    table.write(len(chunks) - 1, _COUNT_ORDER)
    for chunk in chunks:
        for value, order in _entry(chunk, last, len(chunk.data)):
            table.write(value, order)
        last = chunk.codestream
    return b"".join([bytes(table), *(chunk.data for chunk in chunks)])


def pack(chunks: Iterable[Chunk], capacity: int, header: Chunk | None = None) -> list[bytes]:
    """The payloads that `split` plans."""
    return [payload_of(each) for each in split(chunks, capacity, header)]


def unpack(payload: bytes) -> list[Chunk]:
    """The chunks of a payload, which may have padding after them."""
    table, entries, codestream = BitReader(payload), [], -1
    for _ in range(table.read(_COUNT_ORDER) + 1):
        skipped, continued = divmod(table.read(), 2)
        codestream += skipped + 1
        offset = table.read(_OFFSET_ORDER) + 1 if continued else 0
        entries.append((codestream, offset, table.read(_LENGTH_ORDER) + 1))
    chunks, at = [], table.bytes_read
    for codestream, offset, length in entries:
        chunks.append(Chunk(codestream, offset, payload[at : at + length]))
        at += length
    if at > len(payload):
        raise Malformed("the chunks overrun their packet")
    return chunks


def merge(chunks: Sequence[Chunk]) -> dict[int, bytes]:
    """Reassemble codestreams from chunks in any order. Each ends at its first gap."""
    codestreams: dict[int, bytearray] = {}
    for codestream, offset, data in sorted(chunks):
        known = codestreams.setdefault(codestream, bytearray())
        if offset <= len(known):
            known += data[len(known) - offset :]
    return {codestream: bytes(data) for codestream, data in codestreams.items() if data}
