"""Packetises a peer's access units, with aggregation and fragmentation as in RTP.

A payload is a run of pieces. Each is one part (NAL unit) of an access unit, or a fragment of a part. A piece
starts with four varints: its length, with a flag if it continues a part; its access unit's index in the GOP;
that access unit's reordering delay, with a key frame flag; and the piece's number within the access unit,
with a flag on the last.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from mdcvideo.lab.peers.codecs import AccessUnit
from mdcvideo.stream.bits import read_varint, varints

PIECE_HEADER_BYTES = 8
"""Room for a piece's four varints, which usually take five bytes in all."""
_MAX_REORDER = 24
"""A frame's display index is never this far below its decoding index. It keeps the stored delay positive."""
_SMALLEST_FRAGMENT = 16


class ReceivedFrame(NamedTuple):
    """What arrived of an access unit. Each part is truncated at its first missing fragment."""

    order: int
    """Its index in decoding order."""
    unit: AccessUnit
    whole: bool


def pack(units: Sequence[AccessUnit], first: int, room: int, sliced: bool) -> list[bytes]:
    """Payloads of at most `room` bytes for a GOP whose first access unit has decoding index `first`.

    With `sliced`, a part that fits a payload is never split over two.
    """
    payloads = [bytearray()]
    for offset, unit in enumerate(units):
        timing = (unit.time - first - offset + _MAX_REORDER) << 1 | unit.key
        number = 0
        for index, part in enumerate(unit.parts):
            at = 0
            unsplit = sliced and len(part) + PIECE_HEADER_BYTES <= room
            while at < len(part):
                needed = len(part) if unsplit else min(len(part) - at, _SMALLEST_FRAGMENT)
                if len(payloads[-1]) + PIECE_HEADER_BYTES + needed > room:
                    payloads.append(bytearray())
                data = part[at : at + room - len(payloads[-1]) - PIECE_HEADER_BYTES]
                last = index + 1 == len(unit.parts) and at + len(data) == len(part)
                numbers = len(data) << 1 | (at > 0), offset, timing, number << 1 | last
                payloads[-1] += b"".join(map(varints, numbers)) + data
                at, number = at + len(data), number + 1
    return [bytes(payload) for payload in payloads if payload]


def unpack(payloads: Iterable[bytes], first: int) -> list[ReceivedFrame]:
    """Reassemble a GOP's access units, in decoding order, from any subset of its payloads."""
    pieces: dict[tuple[int, int], dict[int, tuple[int, bytes]]] = defaultdict(dict)
    for payload in payloads:
        for (size, offset, timing, number), data in _pieces(payload):
            pieces[offset, timing][number] = size & 1, data
    arrivals = []
    for (offset, timing), fragments in sorted(pieces.items()):
        parts, expected = list[bytes](), -1
        for number, (continues, data) in sorted(fragments.items()):
            if not continues:
                parts.append(data)
            elif number >> 1 == expected:
                parts[-1] += data
            else:
                continue
            expected = (number >> 1) + 1
        unit = AccessUnit(first + offset + (timing >> 1) - _MAX_REORDER, bool(timing & 1), tuple(parts))
        arrivals.append(ReceivedFrame(first + offset, unit, max(fragments) == 2 * len(fragments) - 1))
    return arrivals


def _pieces(payload: bytes) -> Iterator[tuple[list[int], bytes]]:
    at = 0
    # A payload recovered by FEC is padded with zeros.
    while at < len(payload) and payload[at]:
        numbers = []
        for _ in range(4):
            value, at = read_varint(payload, at)
            numbers.append(value)
        yield numbers, payload[at : at + (numbers[0] >> 1)]
        at += numbers[0] >> 1
