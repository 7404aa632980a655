"""Logistic context mixing in integers: one adaptive probability from several contexts.

Each context selects one weight, and their sum is the log-odds of a 1. After the bit, they all take a step
of gradient descent on its code length. Weights start from trained priors, because most codestreams are too
short to learn much.
"""

from __future__ import annotations

import functools
import itertools
import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.entropy.range_coder import PROBABILITY_BITS, RangeCoder, code_bit
from mdcvideo.jit.compile import inline, routine
from mdcvideo.jit.vector import bit_length

PRIORS = Path(__file__).with_name("priors")
PRIOR_SHIFT = 8
"""Weights are natural log-odds in units of 2**-16. Stored priors are in units of 2**-8."""
_REACH = 704
_ODDS_SHIFT = 10
_RATE_BITS = 12
_STEP_OF_ODDS = 1090650797  # exp(1/64) in units of 2**-30
MAX_NUMBER_BITS = 16

Priors = str | Array
"""Where a mixer starts: the variant of the stored priors, or a trainer's int32 weights, which it adapts."""


def _probabilities() -> Array:
    """The logistic function as a table: the probability of a 1 for each value of `log_odds`."""
    odds = itertools.accumulate(range(_REACH), lambda last, _: last * _STEP_OF_ODDS >> 30, initial=1 << 30)
    upper = [(each << PROBABILITY_BITS) // (each + (1 << 30)) for each in odds]
    return np.array([(1 << PROBABILITY_BITS) - each for each in upper[:0:-1]] + upper, np.int32)


_PROBABILITIES = _probabilities()


class Mixer(NamedTuple):
    coder: RangeCoder
    weights: Array
    rate: int
    """The learning rate, in 4096ths."""
    probabilities: Array = _PROBABILITIES


class Contexts:
    """Allocates context tables within one array of weights."""

    def __init__(self, name: str) -> None:
        self.name, self.size = name, 0

    def table(self, *shape: int) -> int:
        """Reserve a table of this shape, and return the index of its first weight."""
        self.size += math.prod(shape)
        return self.size - math.prod(shape)

    def mixer(self, coder: RangeCoder, start: Priors, rate: int) -> Mixer:
        """A new mixer for one codestream."""
        if isinstance(start, str):
            start = priors(f"{self.name}-{start}", self.size).copy()
        return Mixer(coder, start, rate)


@functools.cache
def priors(name: str, size: int) -> Array:
    """Weights that scripts/train_priors.py wrote. They are part of the stream format."""
    return np.fromfile(PRIORS / f"{name}.bin", "<i2").reshape(size).astype(np.int32) << PRIOR_SHIFT


@inline
def log_odds(mixer: Mixer, contexts: tuple[int, ...]) -> int:
    """The log-odds of a 1 in 64ths, in -704 to 704."""
    odds = 0
    for context in contexts:
        odds += mixer.weights[context]
    return min(max(odds >> _ODDS_SHIFT, -_REACH), _REACH)


@inline
def code_mixed(mixer: Mixer, contexts: tuple[int, ...], bit: int) -> int:
    """Write or read one bit using the weights at `contexts`, and update them."""
    probability = int(mixer.probabilities[log_odds(mixer, contexts) + _REACH])
    bit = code_bit(mixer.coder, probability, bit)
    step = ((bit << PROBABILITY_BITS) - probability) * mixer.rate + (1 << _RATE_BITS - 1) >> _RATE_BITS
    for context in contexts:
        mixer.weights[context] += step
    return bit


@routine
def code_flag(mixer: Mixer, first: int, second: int, flag: bool) -> bool:
    """`code_mixed` with two contexts, for syntax elements that are not worth inlining."""
    return code_mixed(mixer, (first, second), int(flag)) == 1


@routine
def code_number(mixer: Mixer, first: int, second: int, value: int) -> int:
    """Code a number below 2**16 as in Exp-Golomb: its bit length in unary, then its remaining bits.

    `first` and `second` are each the start of 2 * MAX_NUMBER_BITS contexts.
    """
    length = 0
    while length < MAX_NUMBER_BITS and code_flag(
        mixer, first + length, second + length, bit_length(value) > length
    ):
        length += 1
    result = min(length, 1)
    for place in range(length - 2, -1, -1):
        context = MAX_NUMBER_BITS + (length - 1 if place == length - 2 else 0)
        result = result << 1 | code_flag(mixer, first + context, second + context, value >> place & 1 == 1)
    return result
