"""The datagrams of release 0.1: a packet as in a file, or with a key its body and a truncated HMAC-SHA-256.

They are never encrypted, and can be replayed. A receiver accepts them, and sends only feedback requests back.
"""

from __future__ import annotations

import hmac

from mdcvideo.stream.bits import Malformed
from mdcvideo.stream.packet import Packet, parse, parse_body

_TAG_BYTES = 7


def _tag(key: bytes, body: bytes) -> bytes:
    return hmac.digest(key, b"\1" + body, "sha256")[:_TAG_BYTES]


def wrap(packet: Packet, key: bytes | None) -> bytes:
    return packet.body + _tag(key, packet.body) if key else bytes(packet)


def unwrap(datagram: bytes, key: bytes | None) -> Packet:
    """Raises Malformed or OtherVersion unless the datagram is exactly one intact packet."""
    if key:
        if not hmac.compare_digest(datagram[-_TAG_BYTES:], _tag(key, datagram[:-_TAG_BYTES])):
            raise Malformed("the tag is wrong")
        return parse_body(datagram[:-_TAG_BYTES])
    packet, end = parse(datagram)
    if end != len(datagram):
        raise Malformed("bytes follow the packet")
    return packet
