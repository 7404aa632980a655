"""A peer's access units in packet payloads, aggregated and fragmented as RTP does it.

A payload is a run of pieces, each a part of an access unit or a fragment of one. A piece starts
with four numbers: its length and whether it continues a part; its unit's place in the GOP;
the unit's delay and key flag; and its own number in the unit, with a flag on the last.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from mdcvideo.lab.peers.codecs import AccessUnit
from mdcvideo.stream.bits import read_varint, varints

PIECE_HEADER_BYTES = 8
"""Room for the four numbers, which mostly take five bytes."""
_MAX_REORDER = 24
"""No frame is shown this many places before its place in the order of decoding."""
_SMALLEST_FRAGMENT = 16


class Arrival(NamedTuple):
    """What came of an access unit. A part ends at its first gap."""

    order: int
    unit: AccessUnit
    whole: bool


def pack(units: Sequence[AccessUnit], first: int, room: int, sliced: bool) -> list[bytes]:
    """Payloads of at most `room` bytes for a GOP whose first unit is number `first`.

    With `sliced`, a part that fits a payload is never split over two.
    """
    payloads = [bytearray()]
    for place, unit in enumerate(units):
        timing = (unit.time - first - place + _MAX_REORDER) << 1 | unit.key
        number = 0
        for index, part in enumerate(unit.parts):
            at = 0
            intact = sliced and len(part) + PIECE_HEADER_BYTES <= room
            while at < len(part):
                needed = len(part) if intact else min(len(part) - at, _SMALLEST_FRAGMENT)
                if len(payloads[-1]) + PIECE_HEADER_BYTES + needed > room:
                    payloads.append(bytearray())
                data = part[at : at + room - len(payloads[-1]) - PIECE_HEADER_BYTES]
                last = index + 1 == len(unit.parts) and at + len(data) == len(part)
                numbers = len(data) << 1 | (at > 0), place, timing, number << 1 | last
                payloads[-1] += b"".join(map(varints, numbers)) + data
                at, number = at + len(data), number + 1
    return [bytes(payload) for payload in payloads if payload]


def unpack(payloads: Iterable[bytes], first: int) -> list[Arrival]:
    """The units of a GOP, in order, from any of its payloads."""
    pieces: dict[tuple[int, int], dict[int, tuple[int, bytes]]] = defaultdict(dict)
    for payload in payloads:
        for (size, place, timing, number), data in _pieces(payload):
            pieces[place, timing][number] = size & 1, data
    arrivals = []
    for (place, timing), came in sorted(pieces.items()):
        parts, expected = list[bytes](), -1
        for number, (continues, data) in sorted(came.items()):
            if not continues:
                parts.append(data)
            elif number >> 1 == expected:
                parts[-1] += data
            else:
                continue
            expected = (number >> 1) + 1
        unit = AccessUnit(first + place + (timing >> 1) - _MAX_REORDER, bool(timing & 1), tuple(parts))
        arrivals.append(Arrival(first + place, unit, max(came) == 2 * len(came) - 1))
    return arrivals


def _pieces(payload: bytes) -> Iterator[tuple[list[int], bytes]]:
    at = 0
    # A payload that parity gave back is padded with zeros.
    while at < len(payload) and payload[at]:
        numbers = []
        for _ in range(4):
            value, at = read_varint(payload, at)
            numbers.append(value)
        yield numbers, payload[at : at + (numbers[0] >> 1)]
        at += numbers[0] >> 1
