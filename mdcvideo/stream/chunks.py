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


class _PayloadBuilder:
    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self.table = BitWriter()
        self.pieces = list[bytes]()
        self.size = 0
        self.last = -1

    def _entry(self, chunk: Chunk, length: int) -> BitWriter:
        entry = BitWriter()
        entry.write(2 * (chunk.codestream - self.last - 1) + (chunk.offset > 0))
        if chunk.offset:
            entry.write(chunk.offset - 1, _OFFSET_ORDER)
        entry.write(length - 1, _LENGTH_ORDER)
        return entry

    def add(self, chunk: Chunk) -> int:
        """Add as much of a chunk as fits, and return the number of bytes taken."""
        length = min(len(chunk.data), self.capacity)
        entry = self._entry(chunk, length)
        count_bits = 2 * (len(self.pieces) + 4).bit_length() - 3
        room = self.capacity - self.size - (count_bits + self.table.length + entry.length + 7 >> 3)
        if room < length:
            if room < _SMALLEST_SPLIT:
                return 0
            length, entry = room, self._entry(chunk, room)
        self.table.extend(entry)
        self.pieces.append(chunk.data[:length])
        self.size, self.last = self.size + length, chunk.codestream
        return length

    def __bytes__(self) -> bytes:
        table = BitWriter()
        table.write(len(self.pieces) - 1, _COUNT_ORDER)
        table.extend(self.table)
        return b"".join([bytes(table), *self.pieces])


def pack(chunks: Iterable[Chunk], capacity: int, header: Chunk | None = None) -> list[bytes]:
    """Payloads of at most `capacity` bytes, from chunks in rising order of codestream."""
    payloads: list[_PayloadBuilder] = []

    def begin() -> None:
        payloads.append(_PayloadBuilder(capacity))
        if header and len(payloads) % _HEADER_INTERVAL == 1 and payloads[-1].add(header) < len(header.data):
            raise ValueError("the header does not fit a packet")

    begin()
    for codestream, offset, data in chunks:
        done = 0
        while done < len(data):
            done += payloads[-1].add(Chunk(codestream, offset + done, data[done : done + capacity]))
            if done < len(data):
                begin()
    return [bytes(payload) for payload in payloads if payload.pieces]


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
