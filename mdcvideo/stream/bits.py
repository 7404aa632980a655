"""The integer codes of headers and tables: varints (LEB128) and Exp-Golomb codes."""

from __future__ import annotations

from collections.abc import Sequence


class Malformed(ValueError):
    """Bytes that no encoder writes."""


_MAX_ZEROS = 40


def varints(*values: int) -> bytes:
    """Each with seven bits a byte, lowest first; the top bit says that more follow."""
    if max(values, default=0) < 128:
        return bytes(values)
    coded = bytearray()
    for value in values:
        while value > 127:
            coded.append(value & 127 | 128)
            value >>= 7
        coded.append(value)
    return bytes(coded)


def read_varint(data: bytes, at: int) -> tuple[int, int]:
    """The varint of up to four bytes at offset `at`, and the offset after it."""
    value = 0
    for count, byte in enumerate(data[at : at + 4]):
        value |= (byte & 127) << 7 * count
        if byte < 128:
            return value, at + count + 1
    raise Malformed("a varint is truncated or over four bytes long")


def read_varints(data: bytes, at: int, count: int) -> tuple[Sequence[int], int]:
    """`count` varints from offset `at`, and the offset after them."""
    if len(short := data[at : at + count]) == count and short.isascii():
        return short, at + count
    values = []
    for _ in range(count):
        value, at = read_varint(data, at)
        values.append(value)
    return values, at


class BitWriter:
    """Exp-Golomb codes, highest bit first."""

    def __init__(self) -> None:
        self._bits = self.length = 0

    def write(self, value: int, order: int = 0) -> None:
        value += 1 << order
        width = 2 * value.bit_length() - 1 - order
        self._bits = self._bits << width | value
        self.length += width

    def __bytes__(self) -> bytes:
        return (self._bits << -self.length % 8).to_bytes(self.length + 7 >> 3)


class BitReader:
    """Reads what `BitWriter` writes. Raises Malformed past the end."""

    def __init__(self, data: bytes) -> None:
        self._text = bin(int.from_bytes(b"\1" + data))[3:]
        self._at = 0

    def read(self, order: int = 0) -> int:
        one = self._text.find("1", self._at, self._at + _MAX_ZEROS)
        end = 2 * one - self._at + 1 + order
        if one < 0 or end > len(self._text):
            raise Malformed("a table ends early")
        self._at = end
        return int(self._text[one:end], 2) - (1 << order)

    def take(self, count: int) -> str:
        """The next `count` raw bits, as a string of 0s and 1s."""
        self._at += count
        if self._at > len(self._text):
            raise Malformed("the bits end early")
        return self._text[self._at - count : self._at]

    @property
    def bytes_read(self) -> int:
        return self._at + 7 >> 3
