"""A rate-adaptive Slepian-Wolf code: LDPC accumulate (LDPCA), decoded by integer belief propagation.

A block's codeword is its CRC followed by its accumulated syndrome bits. A prefix of `SHORTEST` bits or more
decodes if the side information (the log-odds of each bit) is good enough. The whole codeword always does.
"""

from __future__ import annotations

from decimal import Context, Decimal

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.entropy.ldpca_graph import LENGTH, PERIODS, Graph, graph, inverse
from mdcvideo.jit.compile import inline, kernel
from mdcvideo.jit.views import local, view

CRC_BITS = 12
SHORTEST, LONGEST = CRC_BITS + PERIODS, CRC_BITS + LENGTH
ODDS_UNIT = 16
"""Log-odds (LLRs) are integers: the natural logarithm times this."""
CERTAIN = 255
_POLYNOMIAL = 0x80F
_MAX_EDGES = 4 * LENGTH
_MAX_ITERATIONS, _PATIENCE = 40, 6
"""Decoding stops after _PATIENCE iterations in a row that do not reduce the number of unsatisfied checks."""
_PHI_UNIT = 2048
_REACH, _SIGN_PLACE = 2048, 24
"""No belief's magnitude exceeds _REACH, and the phi values of one check sum to less than 2**_SIGN_PLACE."""


def _phi_tables() -> tuple[Array, Array]:
    """Lookup tables for the sum-product check update, with Gallager's phi(x) = -ln tanh(|x| / 2).

    The first maps a belief x to phi(x), with its sign at bit _SIGN_PLACE. The second maps phi back to |x|.
    They are computed in decimal arithmetic, which rounds the same on every machine.
    """
    exact = Context(prec=12)
    powers = (exact.exp(exact.divide(Decimal(half), 2 * ODDS_UNIT)) for half in range(1, 2 * CERTAIN + 1))
    ratios = (exact.divide(exact.add(power, 1), exact.subtract(power, 1)) for power in powers)
    phis = np.array([round(exact.multiply(exact.ln(ratio), _PHI_UNIT)) for ratio in ratios])
    borders = phis[::2]
    odds = np.searchsorted(-borders, -np.arange(borders[0] + 1))
    beliefs = np.arange(-_REACH, _REACH)
    terms = np.append(borders[0], phis[1::2])[np.minimum(np.abs(beliefs), CERTAIN)]
    return (terms + ((beliefs > 0) << _SIGN_PLACE)).astype(np.int32), odds.astype(np.uint8)


_TERMS, _ODDS = _phi_tables()


@inline
def crc_step(crc: int, bit: int) -> int:
    """The CRC register after one more bit."""
    return (crc << 1 ^ _POLYNOMIAL * (crc >> CRC_BITS - 1 ^ bit)) & (1 << CRC_BITS) - 1


@kernel
def _encode(code: Graph, blocks: Array, words: Array) -> None:
    bits, ends, turns = code
    running = local(np.uint8, _MAX_EDGES)
    for block in range(blocks.shape[0]):
        crc = parity = 0
        for bit in range(LENGTH):
            crc = crc_step(crc, blocks[block, bit])
        for place in range(CRC_BITS):
            words[block, place] = crc >> place & 1
        for edge in range(bits.shape[0]):
            parity ^= blocks[block, bits[edge]]
            running[edge] = parity
        for check in range(LENGTH):
            words[block, CRC_BITS + turns[check]] = running[ends[check] - 1]


def encode(blocks: Array) -> Array:
    """The codewords (n, LONGEST) of uint8 blocks (n, LENGTH), one bit to an element."""
    words = np.empty((len(blocks), LONGEST), np.uint8)
    _encode(graph(), blocks, words)
    return words


@inline
def _update_check(bits: Array, start: int, end: int, parity: int, beliefs: Array, messages: Array) -> int:
    """Update the messages of one check node. Returns 1 if it was unsatisfied, plus 2 if it flipped a bit.

    Nothing here branches on a belief, because the CPU cannot predict its sign.
    """
    terms = view(_TERMS)
    odds = view(_ODDS)
    total = parity << _SIGN_PLACE
    signs = 0
    changes = 0
    for edge in range(start, end):
        belief = beliefs[bits[edge]]
        messages[edge] = incoming = belief - messages[edge]
        total = total + terms[incoming + _REACH]
        signs = signs ^ -belief
    for edge in range(start, end):
        incoming, bit = messages[edge], bits[edge]
        others = total - terms[incoming + _REACH]
        strength = odds[min(others & (1 << _SIGN_PLACE) - 1, odds.shape[0] - 1)]
        messages[edge] = message = strength * ((others >> _SIGN_PLACE - 1 & 2) - 1)
        changes |= -beliefs[bit] ^ -(incoming + message)
        beliefs[bit] = incoming + message
    return (parity ^ signs >> 16) & 1 | changes >> 16 & 2


@kernel
def _propagate(code: Graph, word: Array, odds: Array, block: Array) -> bool:
    """Layered belief propagation into `block`. Returns whether it satisfies every check and the CRC."""
    bits, ends, turns = code
    beliefs, messages = local(np.int16, LENGTH), local(np.int16, _MAX_EDGES)
    for bit in range(LENGTH):
        beliefs[bit] = min(max(odds[bit], -CERTAIN), CERTAIN)
    for edge in range(bits.shape[0]):
        messages[edge] = 0
    fewest, stalled = LENGTH, 0
    for _ in range(_MAX_ITERATIONS):
        start = before = unmet = unsettled = 0
        for check in range(LENGTH):
            if CRC_BITS + turns[check] < word.shape[0]:
                running = word[CRC_BITS + turns[check]]
                outcome = _update_check(bits, start, ends[check], running ^ before, beliefs, messages)
                start, before = ends[check], running
                unmet = unmet + (outcome & 1)
                unsettled = unsettled | outcome
        fewest, stalled = min(fewest, unmet), 0 if unmet < fewest else stalled + 1
        if not unsettled or stalled == _PATIENCE:
            break
    crc = 0
    for bit in range(LENGTH):
        block[bit] = beliefs[bit] > 0
        crc = crc_step(crc, block[bit])
    for place in range(CRC_BITS):
        crc ^= word[place] << place
    return not (unsettled or crc)


def decode(word: Array, odds: Array) -> Array | None:
    """Decode a block from a prefix of its codeword and the int16 log-odds that each bit is 1.

    Returns None if the prefix is too short for these odds, or if the CRC fails.
    """
    if len(word) < SHORTEST:
        return None
    if len(word) >= LONGEST:
        solved = inverse() @ word[CRC_BITS:LONGEST] & 1
        return solved if np.array_equal(encode(solved[None])[0], word[:LONGEST]) else None
    block = np.empty(LENGTH, np.uint8)
    return block if _propagate(graph(), word, odds, block) else None
