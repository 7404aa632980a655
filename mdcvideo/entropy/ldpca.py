"""A rate-adaptive Slepian-Wolf code: LDPC-accumulate syndromes, and belief propagation in integers.

A block's codeword is its CRC and then its running syndrome sums. Any prefix of `SHORTEST` bits or
more may decode, given good enough odds for the block's bits; the whole of it always does.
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
"""Log-odds are in this many parts of a natural logarithm."""
CERTAIN = 255
_POLYNOMIAL = 0x80F
_MAX_EDGES = 4 * LENGTH
_MAX_ITERATIONS, _PATIENCE = 40, 6
"""The search ends after so many iterations that leave no fewer checks unmet."""
_DOUBT_UNIT = 2048
_REACH, _SIGN_PLACE = 2048, 24
"""No belief is further from zero than the first; no check's doubts add up to that bit."""


def _doubt_tables() -> tuple[Array, Array]:
    """For each belief x, its doubt -ln tanh(|x| / 2) with its sign above; and for each doubt, |x|.

    Decimal arithmetic rounds alike on every machine.
    """
    exact = Context(prec=12)
    powers = (exact.exp(exact.divide(Decimal(half), 2 * ODDS_UNIT)) for half in range(1, 2 * CERTAIN + 1))
    ratios = (exact.divide(exact.add(power, 1), exact.subtract(power, 1)) for power in powers)
    doubts = np.array([round(exact.multiply(exact.ln(ratio), _DOUBT_UNIT)) for ratio in ratios])
    borders = doubts[::2]
    odds = np.searchsorted(-borders, -np.arange(borders[0] + 1))
    beliefs = np.arange(-_REACH, _REACH)
    terms = np.append(borders[0], doubts[1::2])[np.minimum(np.abs(beliefs), CERTAIN)]
    return (terms + ((beliefs > 0) << _SIGN_PLACE)).astype(np.int32), odds.astype(np.uint8)


_TERMS, _ODDS = _doubt_tables()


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
    """The codewords, a row of LONGEST bits each, of uint8 rows of LENGTH bits."""
    words = np.empty((len(blocks), LONGEST), np.uint8)
    _encode(graph(), blocks, words)
    return words


@inline
def _update_check(bits: Array, start: int, end: int, parity: int, beliefs: Array, messages: Array) -> int:
    """Pass messages through one check. Gives 1 if it was unmet, and 2 more if it changed a bit.

    Nothing here branches on a belief, whose sign no CPU could predict.
    """
    terms = view(_TERMS)
    odds = view(_ODDS)
    total = parity << _SIGN_PLACE
    signs = 0
    changes = 0
    for edge in range(start, end):
        belief = beliefs[bits[edge]]
        messages[edge] = heard = belief - messages[edge]
        total = total + terms[heard + _REACH]
        signs = signs ^ -belief
    for edge in range(start, end):
        heard, bit = messages[edge], bits[edge]
        others = total - terms[heard + _REACH]
        strength = odds[min(others & (1 << _SIGN_PLACE) - 1, odds.shape[0] - 1)]
        messages[edge] = message = strength * ((others >> _SIGN_PLACE - 1 & 2) - 1)
        changes |= -beliefs[bit] ^ -(heard + message)
        beliefs[bit] = heard + message
    return (parity ^ signs >> 16) & 1 | changes >> 16 & 2


@kernel
def _propagate(code: Graph, word: Array, odds: Array, block: Array) -> bool:
    """Layered belief propagation. Gives whether `block` meets every check and the CRC."""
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
    """A block from a prefix of its codeword and int16 log-odds of a 1 for each bit; None if too short."""
    if len(word) < SHORTEST:
        return None
    if len(word) >= LONGEST:
        solved = inverse() @ word[CRC_BITS:LONGEST] & 1
        return solved if np.array_equal(encode(solved[None])[0], word[:LONGEST]) else None
    block = np.empty(LENGTH, np.uint8)
    return block if _propagate(graph(), word, odds, block) else None
