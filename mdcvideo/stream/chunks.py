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


def _golomb_bits(value: int, order: int) -> int:
    return 2 * (value + (1 << order)).bit_length() - order - 1


def _place(codestream: int, last: int, offset: int) -> int:
    """The first field of a chunk's entry in the table, after that of codestream `last`."""
    return 2 * (codestream - last - 1) + (offset > 0)


class _Filling:
    """The chunks of one payload, and the room that they take."""

    def __init__(self, capacity: int) -> None:
        self.chunks = list[Chunk]()
        self.room, self.table_bits, self.last = capacity, 0, -1
        self._capacity = capacity

    def add(self, codestream: int, offset: int, data: bytes, start: int = 0) -> int:
        """Add as much of a chunk's `data` from `start` as fits, and return the number of bytes taken."""
        length, offset = min(len(data) - start, self._capacity), offset + start
        bits = self.table_bits + _golomb_bits(_place(codestream, self.last, offset), 0)
        bits += _golomb_bits(offset - 1, _OFFSET_ORDER) if offset else 0
        length_bits = _golomb_bits(length - 1, _LENGTH_ORDER)
        room = self.room - (_golomb_bits(len(self.chunks), _COUNT_ORDER) + bits + length_bits + 7 >> 3)
        if room < length:
            if room < _SMALLEST_SPLIT:
                return 0
            length, length_bits = room, _golomb_bits(room - 1, _LENGTH_ORDER)
        self.chunks.append(Chunk(codestream, offset, data[start : start + length]))
        self.room, self.table_bits, self.last = self.room - length, bits + length_bits, codestream
        return length


def split(chunks: Iterable[Chunk], capacity: int, header: Chunk | None = None) -> list[list[Chunk]]:
    """The chunks of each payload of at most `capacity` bytes, from chunks in rising order of codestream."""
    payloads: list[_Filling] = []

    def begin() -> _Filling:
        payloads.append(payload := _Filling(capacity))
        if header and len(payloads) % _HEADER_INTERVAL == 1 and payload.add(*header) < len(header.data):
            raise ValueError("the header does not fit a packet")
        return payload

    payload = begin()
    for codestream, offset, data in chunks:
        done = 0
        while data and (done := done + payload.add(codestream, offset, data, done)) < len(data):
            payload = begin()
    return [payload.chunks for payload in payloads if payload.chunks]


def payload_of(chunks: list[Chunk]) -> bytes:
    table, last = BitWriter(), -1
    table.write(len(chunks) - 1, _COUNT_ORDER)
    for codestream, offset, data in chunks:
        table.write(_place(codestream, last, offset))
        if offset:
            table.write(offset - 1, _OFFSET_ORDER)
        table.write(len(data) - 1, _LENGTH_ORDER)
        last = codestream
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
