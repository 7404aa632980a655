"""Packets: the framing that files and networks carry. docs/format.md is its specification."""

from __future__ import annotations

import string
import zlib
from collections.abc import Iterable, Iterator
from typing import BinaryIO, NamedTuple

from mdcvideo.errors import StreamError
from mdcvideo.stream.bits import Malformed, read_varint, read_varints, varints

SYNC = 0xD7
VERSION = 2
"""The newest version. A packet states the oldest that can hold it, which older releases may still read."""
MIN_MTU, DEFAULT_MTU, MAX_MTU = 128, 1200, 65000
MAX_DESCRIPTIONS = 8
LETTERS = string.ascii_uppercase[:MAX_DESCRIPTIONS]
_CRC_BYTES = 4
ENVELOPE_BYTES = 3 + _CRC_BYTES
"""The least that `seal` adds to a body."""
_IN_BLOCK, _REED_SOLOMON, _LAYERED, _SOUND, _DAMAGED = 8, 16, 32, 64, 128
_KINDS = {0: 1, _IN_BLOCK: 1, _IN_BLOCK | _REED_SOLOMON: 2, _LAYERED: 2, _SOUND: 2}
_KINDS[_IN_BLOCK | _REED_SOLOMON | _LAYERED] = 2
_KINDS |= {kind | _DAMAGED: 2 for kind in (0, _LAYERED, _IN_BLOCK | _REED_SOLOMON | _LAYERED)}
"""The valid flags above the description, and the version that each came with."""
_READ_SIZE = 1 << 18


class Symbol(NamedTuple):
    """A packet's place in an FEC block. It is parity if its `number` is `sources` or more."""

    block: int
    number: int
    sources: int
    reed_solomon: bool = False
    """Whether the block's code is Reed-Solomon rather than RaptorQ."""


class Packet(NamedTuple):
    stream: int
    description: int
    gop: int
    number: int
    """Its sequence number, among the `total` packets of this description and GOP."""
    total: int
    payload: bytes
    symbol: Symbol | None = None
    layered: bool = False
    """Whether the payload is a row of MD-FEC: of a `live` frame, or of the block that `symbol` names."""
    sound: bool = False
    """Whether the payload is Opus frames (`sound.py`): those from `number` up to `total`."""
    damaged: bool = False
    """Whether this is only what a receiver could save of a packet with bit errors. It counts as lost."""

    @property
    def is_parity(self) -> bool:
        return self.symbol is not None and self.symbol.number >= self.symbol.sources and not self.layered

    @property
    def has_chunks(self) -> bool:
        return not (self.is_parity or self.layered or self.sound)

    @property
    def _kind(self) -> int:
        kind = _LAYERED * self.layered | _DAMAGED * self.damaged
        if self.symbol:
            return kind | _IN_BLOCK | _REED_SOLOMON * self.symbol.reed_solomon
        return kind | _SOUND * self.sound

    @property
    def _numbers(self) -> bytes:
        return varints(self.gop, self.number, self.total, *(self.symbol or ())[:3])

    @property
    def version(self) -> int:
        return _KINDS[self._kind]

    @property
    def body(self) -> bytes:
        """Its bytes without the envelope that `seal` adds."""
        flags = bytes([self.description | self._kind])
        return b"".join([self.stream.to_bytes(3), flags, self._numbers, self.payload])

    def __bytes__(self) -> bytes:
        return seal(self.body, self.version)

    @property
    def size(self) -> int:
        """Its length on the wire."""
        body = 4 + len(self._numbers) + len(self.payload)
        return 2 + ((body.bit_length() + 6) // 7) + body + _CRC_BYTES


class Missing(dict[int, int]):
    """How many packets are still missing of each group, such as each description of one GOP.

    Every packet states its group's total. A group of which nothing came has no entry.
    """

    def __init__(self, arrivals: Iterable[tuple[int, int, bool]] = ()) -> None:
        for group, total, damaged in arrivals:
            self.count(group, total, damaged)

    def count(self, group: int, total: int, damaged: bool = False) -> None:
        """Note that one more packet of a group came. A damaged one is still missing."""
        self[group] = max(self.get(group, total) - (0 if damaged else 1), 0)


def seal(body: bytes, version: int = 1) -> bytes:
    """Wrap a body in the sync byte, version, length and CRC, which every version of the format keeps."""
    sealed = bytes([SYNC, version]) + varints(len(body)) + body
    return sealed + zlib.crc32(sealed).to_bytes(_CRC_BYTES)


class OtherVersion(StreamError):
    """An intact packet of a format version that this release cannot read."""


def parse(data: bytes, at: int = 0) -> tuple[Packet, int]:
    """The packet that starts at offset `at`, and the offset after it. Raises Malformed if there is none."""
    length, start = read_varint(data, at + 2)
    end = start + length
    if data[at] != SYNC or length > MAX_MTU or end + _CRC_BYTES > len(data):
        raise Malformed("no packet starts here")
    if zlib.crc32(memoryview(data)[at:end]) != int.from_bytes(data[end : end + _CRC_BYTES]):
        raise Malformed("the CRC is wrong")
    if not 1 <= (version := data[at + 1]) <= VERSION:
        raise OtherVersion(
            f"is in format version {version}, and this mdc reads up to version {VERSION}; upgrade it"
        )
    packet = parse_body(data[start:end])
    if packet.version > version:
        raise Malformed("the flags are wrong")
    return packet, end + _CRC_BYTES


def parse_unchecked(data: bytes) -> tuple[Packet, int]:
    """The packet that fills `data`, whatever its CRC, and its payload's offset. Raises Malformed."""
    length, start = read_varint(data, 2)
    end = start + length
    if data[0] != SYNC or end + _CRC_BYTES != len(data):
        raise Malformed("no packet starts here")
    packet = parse_body(data[start:end])
    return packet, end - len(packet.payload)


def parse_body(body: bytes) -> Packet:
    """The inverse of `Packet.body`. Raises Malformed."""
    if len(body) < 4 or (kind := body[3] & ~7) not in _KINDS:
        raise Malformed("the flags are wrong")
    (gop, number, total, *symbol), at = read_varints(body, 4, 6 if kind & _IN_BLOCK else 3)
    if number >= total:
        raise Malformed("the packet's numbers are out of range")
    place = Symbol(symbol[0], symbol[1], symbol[2], kind & _REED_SOLOMON > 0) if symbol else None
    stream, description, layered = int.from_bytes(body[:3]), body[3] & 7, kind & _LAYERED > 0
    sound, damaged = kind == _SOUND, kind & _DAMAGED > 0
    return Packet(stream, description, gop, number, total, body[at:], place, layered, sound, damaged)


def scan(file: BinaryIO) -> Iterator[tuple[Packet, int, int]]:
    """Each intact packet of a file, with its offset and length. After damage it finds the next sync byte."""
    data, offset, at, more = b"", 0, 0, True
    while more or at < len(data):
        if more and len(data) - at < MAX_MTU + 16:
            fresh = file.read(_READ_SIZE)
            data = data[at:] + fresh
            offset += at
            at = 0
            more = bool(fresh)
            continue
        try:
            packet, end = parse(data, at)
            yield packet, offset + at, end - at
            at = end
        except Malformed:
            found = data.find(SYNC, at + 1)
            at = found if found >= 0 else len(data)
