"""A binary range coder. One function serves both directions, so a syntax is written once.

Any prefix of the bytes decodes: the decoder stops, `exhausted`, at the first decision that the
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
    """Encoding, the foot of the interval; decoding, the code value above that foot."""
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
    """The fewest bytes that settle every decision, whatever follows them."""
    low, width, position = coder.registers.low, coder.registers.range, coder.registers.position
    for count in range(5):
        unit = _FULL >> 8 * count
        value = -(-low // unit)
        if (value + 1) * unit <= low + width:
            break
    written = int.from_bytes(coder.data[:position].tobytes())
    return ((written << 8 * count) + value).to_bytes(position + count)


@routine
def _move_byte(coder: RangeCoder) -> None:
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
    """Write `bit`, or read one in its place. The chance is in 1 to 65535. Starved, it gives 0."""
    registers = coder.registers
    bound = (registers.range >> PROBABILITY_BITS) * ((1 << PROBABILITY_BITS) - probability_of_one)
    if registers.decoding:
        if registers.slack and (
            registers.exhausted or registers.low < bound <= registers.low + registers.slack
        ):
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
    """`count` bits that are as likely 0 as 1, highest first."""
    result = 0
    for place in range(count - 1, -1, -1):
        result = result << 1 | code_bit(coder, EVEN, value >> place & 1)
    return result


@inline
def bytes_spent(coder: RangeCoder) -> float:
    """What the encoder's decisions so far have cost."""
    return float(coder.registers.position + 4 - np.log2(coder.registers.range) / 8)
