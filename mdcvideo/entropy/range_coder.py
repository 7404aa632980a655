"""A binary range (arithmetic) coder. The same functions encode and decode, so each syntax is written once.

Any prefix of the bytes decodes: the decoder sets `exhausted` and stops at the first decision that the
missing bytes could still change.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.jit.compile import inline, routine
from mdcvideo.jit.views import record

PROBABILITY_BITS = 16
EVEN = 1 << PROBABILITY_BITS - 1
_FULL = 1 << 32
_BYTE_DUE = 1 << 24


class Registers:
    decoding: int
    exhausted: int
    """The decoder has run out of bytes, or the encoder out of room."""
    low: int
    """In the encoder, the bottom of the interval. In the decoder, the code value minus that bottom."""
    range: int
    slack: int
    """How much the missing bytes could add to the code value."""
    position: int


class RangeCoder(NamedTuple):
    registers: Registers
    data: Array


def encoder(buffer: Array) -> RangeCoder:
    """An encoder that writes into the uint8 array `buffer`."""
    return RangeCoder(record(Registers, range=_FULL), buffer)


def decoder(data: bytes) -> RangeCoder:
    missing = max(4 - len(data), 0)
    low = int.from_bytes(data[:4] + bytes(missing))
    registers = record(Registers, decoding=1, low=low, range=_FULL, slack=256**missing - 1, position=4)
    return RangeCoder(registers, np.frombuffer(bytearray(data), np.uint8))


def finish(coder: RangeCoder) -> bytes:
    """Flush the encoder. Returns the shortest output that decodes correctly whatever bytes follow it."""
    low, width, position = coder.registers.low, coder.registers.range, coder.registers.position
    for count in range(5):
        spacing = _FULL >> 8 * count
        value = -(-low // spacing)
        if (value + 1) * spacing <= low + width:
            break
    written = int.from_bytes(coder.data[:position].tobytes())
    return ((written << 8 * count) + value).to_bytes(position + count)


@routine
def _move_byte(coder: RangeCoder) -> None:
    """Renormalise by one byte: read it, or write it and propagate any carry."""
    registers, data = coder
    inside = registers.position < data.shape[0]
    registers.range <<= 8
    if registers.decoding:
        registers.low <<= 8
        if inside:
            registers.low += data[registers.position]
        else:
            registers.slack = min(registers.slack << 8 | 255, _FULL)
    elif inside:
        data[registers.position] = registers.low >> 24
        carry = registers.position - 1 if registers.low >= _FULL else -1
        while carry >= 0:
            data[carry] += 1
            carry = carry - 1 if data[carry] == 0 else -1
        registers.low = (registers.low & _BYTE_DUE - 1) << 8
    else:
        registers.exhausted = 1
        return
    registers.position += 1


@inline
def code_bit(coder: RangeCoder, probability_of_one: int, bit: int) -> int:
    """Write `bit`, or read one, and return it. An exhausted decoder returns 0.

    `probability_of_one` is in 65536ths, from 1 to 65535.
    """
    registers = coder.registers
    bound = (registers.range >> PROBABILITY_BITS) * ((1 << PROBABILITY_BITS) - probability_of_one)
    if registers.decoding:
        low, slack = registers.low, registers.slack
        if slack and (registers.exhausted or low < bound <= low + slack):
            registers.exhausted = 1
            return 0
        bit = int(registers.low >= bound)
        registers.low -= bound * bit
    else:
        registers.low += bound * bit
    registers.range = registers.range - bound if bit else bound
    while registers.range < _BYTE_DUE:
        _move_byte(coder)
    return bit


@routine
def code_raw(coder: RangeCoder, count: int, value: int) -> int:
    """Write or read `count` equiprobable (bypass) bits, most significant first."""
    result = 0
    for place in range(count - 1, -1, -1):
        result = result << 1 | code_bit(coder, EVEN, value >> place & 1)
    return result


@inline
def bytes_spent(coder: RangeCoder) -> float:
    """The encoder's output so far, in fractional bytes."""
    return float(coder.registers.position + 4 - np.log2(coder.registers.range) / 8)
