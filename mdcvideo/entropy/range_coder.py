"""A binary range coder. One function serves both directions, so a syntax is written once.

Any prefix of the bytes decodes: the decoder stops, `starved`, at the first decision that the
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
    starved: int
    """The decoder has run out of bytes, or the encoder out of room."""
    low: int
    """Encoding, the foot of the interval; decoding, the code value above that foot."""
    range: int
    slack: int
    """How much the missing bytes could add to the code value."""
    position: int


class RangeCoder(NamedTuple):
    state: Registers
    data: Array


def encoder(room: Array) -> RangeCoder:
    """An encoder that writes into the uint8 array `room`."""
    return RangeCoder(record(Registers, range=_FULL), room)


def decoder(data: bytes) -> RangeCoder:
    missing = max(4 - len(data), 0)
    low = int.from_bytes(data[:4] + bytes(missing))
    state = record(Registers, decoding=1, low=low, range=_FULL, slack=256**missing - 1, position=4)
    return RangeCoder(state, np.frombuffer(bytearray(data), np.uint8))


def finish(coder: RangeCoder) -> bytes:
    """The fewest bytes that settle every decision, whatever follows them."""
    low, width, position = coder.state.low, coder.state.range, coder.state.position
    for count in range(5):
        unit = _FULL >> 8 * count
        value = -(-low // unit)
        if (value + 1) * unit <= low + width:
            break
    written = int.from_bytes(coder.data[:position].tobytes())
    return ((written << 8 * count) + value).to_bytes(position + count)


@routine
def _move_byte(coder: RangeCoder) -> None:
    state, data = coder
    inside = state.position < data.shape[0]
    state.range <<= 8
    if state.decoding:
        state.low <<= 8
        if inside:
            state.low += data[state.position]
        else:
            state.slack = min(state.slack << 8 | 255, _FULL)
    elif inside:
        data[state.position] = state.low >> 24
        carry = state.position - 1 if state.low >= _FULL else -1
        while carry >= 0:
            data[carry] += 1
            carry = carry - 1 if data[carry] == 0 else -1
        state.low = (state.low & _BYTE_DUE - 1) << 8
    else:
        state.starved = 1
        return
    state.position += 1


@inline
def code_bit(coder: RangeCoder, chance_of_one: int, bit: int) -> int:
    """Write `bit`, or read one in its place. The chance is in 1 to 65535. Starved, it gives 0."""
    state = coder.state
    bound = (state.range >> PROBABILITY_BITS) * ((1 << PROBABILITY_BITS) - chance_of_one)
    if state.decoding:
        if state.slack and (state.starved or state.low < bound <= state.low + state.slack):
            state.starved = 1
            return 0
        bit = int(state.low >= bound)
        state.low -= bound * bit
    else:
        state.low += bound * bit
    state.range = state.range - bound if bit else bound
    while state.range < _BYTE_DUE:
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
    return float(coder.state.position + 4 - np.log2(coder.state.range) / 8)
