"""The envelope of every datagram: a head in the clear, and a body under a CRC or authenticated encryption.

A *run* is one sending, from a sender's start to its end. Its random salt gives it an identifier and, with a
shared secret, keys of its own. docs/protocol.md is the specification.
"""

from __future__ import annotations

import enum
import warnings
import zlib
from typing import NamedTuple

from mdcvideo.errors import MdcWarning, SettingsError
from mdcvideo.stream.bits import Malformed

SALT_BYTES, RUN_BYTES, RECEIVER_BYTES = 16, 3, 8
MAX_PATHS = 8
SEQUENCE_LIMIT = 1 << 32
_HEAD_BYTES, _CRC_BYTES, _TAG_BYTES, _NONCE_BYTES = 8, 4, 16, 12
_ENCRYPTED = 64
_STRONG_KEY_BYTES = 16
_REPLAY_WINDOW = 4096


class Kind(enum.IntEnum):
    HELLO = 0
    PACKET = 1
    ROW = 2
    REPORT = 4
    REQUEST = 5

    @property
    def is_reply(self) -> bool:
        """Whether it goes from the receiver to the sender."""
        return self >= Kind.REPORT


_TOKEN_BYTES = {Kind.HELLO: SALT_BYTES, Kind.REPORT: RECEIVER_BYTES, Kind.REQUEST: RECEIVER_BYTES}


class Head(NamedTuple):
    kind: Kind
    path: int
    run: bytes
    sequence: int
    """Counts the datagrams of one path; in replies, those of all paths."""
    token: bytes = b""
    """In a hello, the run's salt. In a reply, the receiver's identifier."""
    encrypted: bool = False

    def __bytes__(self) -> bytes:
        first = _ENCRYPTED * self.encrypted | self.kind << 3 | self.path
        return bytes([first]) + self.run + self.sequence.to_bytes(4) + self.token

    @classmethod
    def parse(cls, datagram: bytes) -> Head:
        """Raises Malformed. Nothing in the result is verified until `Envelope.open` has accepted it."""
        if not datagram or datagram[0] >= 2 * _ENCRYPTED or (kind := datagram[0] >> 3 & 7) not in tuple(Kind):
            raise Malformed("the datagram is of no known kind")
        end = _HEAD_BYTES + _TOKEN_BYTES.get(Kind(kind), 0)
        run, token = datagram[1 : 1 + RUN_BYTES], datagram[_HEAD_BYTES:end]
        if len(datagram) < end + _CRC_BYTES or (kind == Kind.HELLO and not token.startswith(run)):
            raise Malformed("the datagram's head is cut short or wrong")
        sequence = int.from_bytes(datagram[1 + RUN_BYTES : _HEAD_BYTES])
        return cls(Kind(kind), datagram[0] & 7, run, sequence, token, datagram[0] >= _ENCRYPTED)


def checked_key(key: bytes | str | None) -> bytes | None:
    secret = key.encode(errors="surrogateescape") if isinstance(key, str) else key
    if secret is not None and not isinstance(secret, bytes | bytearray):
        raise SettingsError(f"the key must be bytes or text, not {type(secret).__name__}")
    if secret == b"":
        raise SettingsError("the key is empty; give both ends the same secret, or neither a key")
    if secret and len(secret) < _STRONG_KEY_BYTES:
        advice = f"a key of under {_STRONG_KEY_BYTES} bytes can be guessed from one overheard packet"
        warnings.warn(advice, MdcWarning, stacklevel=3)
    return bytes(secret) if secret else None


def framing_bytes(key: bytes | None) -> int:
    """What the envelope adds to a packet or a row."""
    return _HEAD_BYTES + (_TAG_BYTES if key else _CRC_BYTES)


class Envelope:
    """Seals and opens the datagrams of one run: with ChaCha20-Poly1305 if there is a key, else with a CRC."""

    def __init__(self, salt: bytes, key: bytes | None) -> None:
        self.salt, self.run = salt, salt[:RUN_BYTES]
        self._ciphers = None
        if key:
            from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305
            from cryptography.hazmat.primitives.hashes import SHA256
            from cryptography.hazmat.primitives.kdf.hkdf import HKDF

            keys = HKDF(SHA256(), 64, salt, b"mdcvideo transport 2").derive(key)
            self._ciphers = ChaCha20Poly1305(keys[:32]), ChaCha20Poly1305(keys[32:])

    def seal(self, kind: Kind, path: int, sequence: int, body: bytes, receiver: bytes = b"") -> bytes:
        """No two datagrams may have the same path and sequence number, or receiver and sequence number."""
        token = self.salt if kind == Kind.HELLO else receiver
        head = Head(kind, path, self.run, sequence, token, self._ciphers is not None)
        if self._ciphers:
            return bytes(head) + self._ciphers[kind.is_reply].encrypt(_nonce(head), body, bytes(head))
        plain = bytes(head) + body
        return plain + zlib.crc32(plain).to_bytes(_CRC_BYTES)

    def open(self, head: Head, datagram: bytes) -> bytes:
        """The body. Raises Malformed unless the datagram is exactly as it was sealed."""
        start = _HEAD_BYTES + len(head.token)
        if head.run != self.run or head.encrypted != bool(self._ciphers):
            raise Malformed("the datagram is of another run")
        if self._ciphers:
            from cryptography.exceptions import InvalidTag

            try:
                return self._ciphers[head.kind.is_reply].decrypt(
                    _nonce(head), datagram[start:], datagram[:start]
                )
            except InvalidTag:
                raise Malformed("the tag is wrong") from None
        if zlib.crc32(datagram[:-_CRC_BYTES]) != int.from_bytes(datagram[-_CRC_BYTES:]):
            raise Malformed("the CRC is wrong")
        return datagram[start:-_CRC_BYTES]


def _nonce(head: Head) -> bytes:
    owner = head.token if head.kind.is_reply else bytes([head.path])
    return (owner + head.sequence.to_bytes(4)).rjust(_NONCE_BYTES, b"\0")


class ReplayWindow:
    """Which of the latest sequence numbers have been seen."""

    def __init__(self) -> None:
        self.highest, self._seen = -1, 0

    def admit(self, sequence: int) -> bool:
        """Note a number, and say whether it is new. One that is too old to tell is not."""
        if (ahead := sequence - self.highest) > 0:
            kept = self._seen << ahead & (1 << _REPLAY_WINDOW) - 1 if ahead < _REPLAY_WINDOW else 0
            self.highest, self._seen = sequence, kept | 1
            return True
        if -ahead >= _REPLAY_WINDOW or self._seen >> -ahead & 1:
            return False
        self._seen |= 1 << -ahead
        return True
