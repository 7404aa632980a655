"""The odds that belief propagation starts from: the Laplacian's, corrected by what is already decoded.

Each context picks a weight, as in the core's mixer, and the weights learn after each block.
The `blind` variant has no side information, so the encoder can run it to estimate a rate.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.entropy.ldpca import CERTAIN, ODDS_UNIT
from mdcvideo.entropy.ldpca_graph import LENGTH
from mdcvideo.entropy.mixer import Contexts, Mixer
from mdcvideo.entropy.range_coder import PROBABILITY_BITS, encoder
from mdcvideo.jit.compile import inline, routine
from mdcvideo.jit.vector import bit_length
from mdcvideo.schemes.distributed.correlation import NAT, Laplacian, odds_of
from mdcvideo.schemes.distributed.spiht import FRESH, KINDS, Lists
from mdcvideo.schemes.distributed.trees import MAX_LEVELS

_ROLES, _HEATS, _BANDS = 2 * KINDS, 12, 2 * MAX_LEVELS + 2
_REACH, _ODDS_BINS = 20, 41
"""The Laplacian's odds are binned by halves of a natural logarithm."""
_RATE = 60
_MIXER_UNIT = 64
_SUREST = 9 * ODDS_UNIT

SOFT = Contexts("soft")
_NEIGHBOURS = SOFT.table(_ROLES, _HEATS, 5)
_FAMILY = SOFT.table(_ROLES, 4, 4, 9)
_BAND = SOFT.table(_ROLES, _BANDS, 4)
_ODDS = SOFT.table(_ROLES, _ODDS_BINS)
_ODDS_IN_SET = SOFT.table(_ROLES, _ODDS_BINS)
_MISSES = SOFT.table(_ROLES, 11, 5)
_BLIND_CONTEXTS, _CONTEXTS = 3, 6


class Soft(NamedTuple):
    mixer: Mixer
    contexts: Array
    """Of each decision in the batch."""
    odds: Array
    """Of each, for belief propagation."""


class Hints(NamedTuple):
    """What the side information has said so far."""

    model: Laplacian
    bins: Array
    """Of each slot, the last odds."""
    misses: Array
    """A raster that marks where the odds were wrong."""


def new_soft(blind: bool) -> Soft:
    mixer = SOFT.mixer(encoder(np.empty(0, np.uint8)), "blind" if blind else "informed", _RATE)
    contexts = np.zeros((LENGTH, _BLIND_CONTEXTS if blind else _CONTEXTS), np.int32)
    return Soft(mixer, contexts, np.zeros(LENGTH, np.int16))


@inline
def _role(lists: Lists, slot: int) -> int:
    return int(lists.kinds[slot] % FRESH + KINDS * (lists.kinds[slot] >= FRESH))


@routine
def describe(lists: Lists, count: int, contexts: Array) -> None:
    """The contexts that the batch has from earlier decisions."""
    trees = lists.trees
    magnitudes = lists.magnitudes
    stride = lists.trees.stride
    for n in range(count):
        slot = lists.batch[n]
        node = slot >> 1
        role = _role(lists, slot)
        plane = lists.planes[slot]
        place, heat, opened = trees.places[node], 0, 0
        for offset in (-stride, -1, 1, stride):
            heat += 2 * min(magnitudes[place + offset] >> plane, 3)
            opened += lists.openings[place + offset] > plane
        for offset in (-stride - 1, -stride + 1, stride - 1, stride + 1):
            heat += min(magnitudes[place + offset] >> plane, 3)
        own = min(bit_length(magnitudes[place] >> plane), 3)
        above = min(bit_length(magnitudes[trees.places[trees.parents[node]]] >> plane), 3)
        young, start = 0, trees.first[node]
        for child in range(start, min(trees.first[node + 1], start + 4) * (slot & 1)):
            young += min(magnitudes[trees.places[child]] >> plane, 2)
        contexts[n, 0] = _NEIGHBOURS + (role * _HEATS + min(heat, 4 + heat // 3, _HEATS - 1)) * 5 + opened
        contexts[n, 1] = _FAMILY + ((role * 4 + own) * 4 + above) * 9 + young
        contexts[n, 2] = _BAND + (role * _BANDS + trees.bands[node]) * 4 + min(plane, 3)


@routine
def hint(lists: Lists, count: int, hints: Hints, contexts: Array) -> None:
    """The further contexts that the side information gives."""
    trees = lists.trees
    for n in range(count):
        slot = lists.batch[n]
        role, place = _role(lists, slot), trees.places[slot >> 1]
        odds = min(max((odds_of(lists, hints.model, slot) + NAT // 4) // (NAT // 2), -_REACH), _REACH)
        in_set = min(max(odds - hints.bins[2 * trees.parents[slot >> 1] + 1], -_REACH), _REACH)
        hints.bins[slot], misses = odds, 0
        for offset in (-trees.stride, -1, 0, 1, trees.stride):
            misses += hints.misses[place + offset]
        contexts[n, 3] = _ODDS + role * _ODDS_BINS + _REACH + odds
        contexts[n, 4] = _ODDS_IN_SET + role * _ODDS_BINS + _REACH + in_set
        contexts[n, 5] = _MISSES + (role * 11 + min(max(odds + 1 >> 1, -5), 5) + 5) * 5 + min(misses, 4)


@routine
def note_misses(lists: Lists, count: int, hints: Hints, bits: Array) -> None:
    for n in range(count):
        slot = lists.batch[n]
        if hints.bins[slot] * (2 * bits[n] - 1) < 0:
            hints.misses[lists.trees.places[slot >> 1]] = 1


@inline
def _odds(soft: Soft, n: int) -> int:
    contexts = soft.contexts
    weights = soft.mixer.weights
    total = 0
    for column in range(contexts.shape[1]):
        total += weights[contexts[n, column]]
    return min(max(total + (1 << 11) >> 12, -_SUREST), _SUREST)


@inline
def _chance(soft: Soft, odds: int) -> int:
    chances = soft.mixer.probabilities
    return int(chances[chances.shape[0] // 2 + odds * (_MIXER_UNIT // ODDS_UNIT)])


@inline
def _surprise(chance: int) -> int:
    """-log2 of a chance, in 256ths of a bit."""
    octave = bit_length(chance) - 1
    fraction = (chance << 8 >> octave) - 256
    return 256 * (PROBABILITY_BITS - octave) - fraction - (fraction * (256 - fraction) * 88 >> 16)


@routine
def foresee(soft: Soft, count: int) -> None:
    """Work out the odds, the block's padding being certain."""
    for n in range(LENGTH):
        soft.odds[n] = _odds(soft, n) if n < count else -CERTAIN


@routine
def entropy_of(soft: Soft, count: int) -> int:
    """Of the odds foreseen, in bits."""
    entropy = 0
    for n in range(count):
        one = _chance(soft, soft.odds[n])
        zero = (1 << PROBABILITY_BITS) - one
        entropy += one * _surprise(one) + zero * _surprise(zero)
    return entropy >> PROBABILITY_BITS + 8


@routine
def observe(soft: Soft, count: int, bits: Array) -> int:
    """Learn from a block. Gives the bits of information that it held, at the odds foreseen."""
    information = 0
    for n in range(count):
        one = _chance(soft, soft.odds[n])
        information += _surprise(one if bits[n] else (1 << PROBABILITY_BITS) - one)
        step = ((bits[n] << PROBABILITY_BITS) - _chance(soft, _odds(soft, n))) * soft.mixer.rate + 2048 >> 12
        for column in range(soft.contexts.shape[1]):
            soft.mixer.weights[soft.contexts[n, column]] += step
    return information >> 8
