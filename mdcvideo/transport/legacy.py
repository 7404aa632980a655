"""Datagram framing: one packet in each, optionally authenticated by a truncated HMAC-SHA-256.

Without a key, a datagram has the same bytes as the packet in a file. With a key, the HMAC tag replaces
the packet's envelope (sync byte, version, length and CRC).
"""

from __future__ import annotations

import hmac
import warnings

from mdcvideo.errors import MdcWarning, SettingsError
from mdcvideo.stream.bits import Malformed, read_varint
from mdcvideo.stream.packet import Packet, parse, seal

TAG_BYTES = 7
"""The size of the smallest envelope, so that a key never makes a datagram longer."""
_STRONG_KEY_BYTES = 16


class Forged(Malformed):
    """A datagram whose tag does not match the key."""


class DatagramFraming:
    """Converts packets to datagrams and back. Both ends need the same key, or none."""

    def __init__(self, key: bytes | str | None = None) -> None:
        self._key = key.encode(errors="surrogateescape") if isinstance(key, str) else key
        if self._key == b"":
            raise SettingsError("the key is empty; give both ends the same secret, or neither a key")
        if self._key and len(self._key) < _STRONG_KEY_BYTES:
            advice = f"a key of under {_STRONG_KEY_BYTES} bytes can be guessed from one overheard packet"
            warnings.warn(advice, MdcWarning, stacklevel=2)

    def _tag(self, body: bytes) -> bytes:
        assert self._key
        return hmac.digest(self._key, b"\1" + body, "sha256")[:TAG_BYTES]

    def wrap(self, packet: Packet) -> bytes:
        framed = bytes(packet)
        if not self._key:
            return framed
        length, start = read_varint(framed, 2)
        body = framed[start : start + length]
        return body + self._tag(body)

    def unwrap(self, datagram: bytes) -> Packet:
        """Raises Malformed, Forged or OtherVersion unless the datagram is exactly one intact packet."""
        if self._key:
            body, tag = datagram[:-TAG_BYTES], datagram[-TAG_BYTES:]
            if not hmac.compare_digest(tag, self._tag(body)):
                raise Forged("the tag is wrong")
            datagram = seal(body)
        packet, end = parse(datagram)
        if end != len(datagram):
            raise Malformed("bytes follow the packet")
        return packet
