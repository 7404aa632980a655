"""A packet as a datagram: as it is in a file, or with a keyed tag in place of its envelope."""

from __future__ import annotations

import hmac
import warnings

from mdcvideo.errors import MdcWarning, SettingsError
from mdcvideo.stream.bits import Malformed, read_varint
from mdcvideo.stream.packet import VERSION, Packet, parse, seal

TAG_BYTES = 7
"""The size of the smallest envelope, so that a key never makes a datagram longer."""
_STRONG_KEY_BYTES = 16


class Forged(Malformed):
    """A datagram that was not made with the key."""


class Datagrams:
    def __init__(self, key: bytes | str | None = None) -> None:
        self._key = key.encode(errors="surrogateescape") if isinstance(key, str) else key
        if self._key == b"":
            raise SettingsError("the key is empty; give both ends the same secret, or neither a key")
        if self._key and len(self._key) < _STRONG_KEY_BYTES:
            advice = f"a key of under {_STRONG_KEY_BYTES} bytes can be guessed from one overheard packet"
            warnings.warn(advice, MdcWarning, stacklevel=2)

    def _tag(self, body: bytes) -> bytes:
        assert self._key
        return hmac.digest(self._key, bytes([VERSION]) + body, "sha256")[:TAG_BYTES]

    def wrap(self, packet: Packet) -> bytes:
        sealed = bytes(packet)
        if not self._key:
            return sealed
        length, start = read_varint(sealed, 2)
        body = sealed[start : start + length]
        return body + self._tag(body)

    def unwrap(self, datagram: bytes) -> Packet:
        """Raises Malformed for all but one sound packet, or OtherVersion."""
        if self._key:
            body, tag = datagram[:-TAG_BYTES], datagram[-TAG_BYTES:]
            if not hmac.compare_digest(tag, self._tag(body)):
                raise Forged("the tag is wrong")
            datagram = seal(body)
        packet, end = parse(datagram)
        if end != len(datagram):
            raise Malformed("bytes follow the packet")
        return packet
