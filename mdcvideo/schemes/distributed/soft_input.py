"""Soft input for LDPC decoding: the log-likelihood ratio (LLR, "odds" here) of each SPIHT decision.

An LLR is a sum of weights, one chosen by each context, as in `entropy.mixer`. The weights adapt after each
block. The *informed* model has contexts from both earlier decisions and the Laplacian model of the side
information. The *blind* model has only the first kind, so the encoder can run it to estimate a rate.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.entropy.ldpca import CERTAIN, ODDS_UNIT
from mdcvideo.entropy.ldpca_graph import LENGTH
from mdcvideo.entropy.mixer import Contexts, Mixer, Priors
from mdcvideo.entropy.range_coder import PROBABILITY_BITS, encoder
from mdcvideo.jit.compile import inline, routine
from mdcvideo.jit.vector import bit_length
from mdcvideo.schemes.distributed.correlation import NAT, Laplacian, odds_of
from mdcvideo.schemes.distributed.spiht import JUST_SPLIT, KINDS, Lists
from mdcvideo.schemes.distributed.trees import MAX_LEVELS

_ROLES, _ACTIVITIES, _BANDS = 2 * KINDS, 12, 2 * MAX_LEVELS + 2
_MAX_BIN, _ODDS_BINS = 20, 41
"""The Laplacian's log-odds are binned in steps of half a nat, from -_MAX_BIN to _MAX_BIN."""
_LEARNING_RATE = 60
_MIXER_UNIT = 64
_MAX_ODDS = 9 * ODDS_UNIT

SOFT = Contexts("soft")
_NEIGHBOURS = SOFT.table(_ROLES, _ACTIVITIES, 5)
_FAMILY = SOFT.table(_ROLES, 4, 4, 9)
_BAND = SOFT.table(_ROLES, _BANDS, 4)
_ODDS = SOFT.table(_ROLES, _ODDS_BINS)
_ODDS_IN_SET = SOFT.table(_ROLES, _ODDS_BINS)
_MISSES = SOFT.table(_ROLES, 11, 5)
_BLIND_CONTEXTS, _CONTEXTS = 3, 6


class SoftModel(NamedTuple):
    mixer: Mixer
    contexts: Array
    """int32 (LENGTH, contexts): the indices of the weights of each decision in the current block."""
    odds: Array
    """int16 (LENGTH,): each decision's log-odds of a 1, for belief propagation."""


class SideState(NamedTuple):
    """The Laplacian model, and how well it has predicted the decisions so far."""

    model: Laplacian
    bins: Array
    """For each slot, the binned log-odds of its latest decision."""
    misses: Array
    """A raster with 1 at each coefficient for which the model has favoured the wrong bit."""


def new_model(blind: bool, priors: Priors) -> SoftModel:
    mixer = SOFT.mixer(encoder(np.empty(0, np.uint8)), priors, _LEARNING_RATE)
    contexts = np.zeros((LENGTH, _BLIND_CONTEXTS if blind else _CONTEXTS), np.int32)
    return SoftModel(mixer, contexts, np.zeros(LENGTH, np.int16))


@inline
def _role(lists: Lists, slot: int) -> int:
    """A slot's kind of decision, counted apart if its set has just split."""
    return int(lists.kinds[slot] % JUST_SPLIT + KINDS * (lists.kinds[slot] >= JUST_SPLIT))


@routine
def set_contexts(lists: Lists, count: int, contexts: Array) -> None:
    """Set the current block's three blind contexts: from neighbours, parent and children, and subband."""
    trees, magnitudes, stride = lists.trees, lists.magnitudes, lists.trees.stride
    for n in range(count):
        slot = lists.batch[n]
        node = slot >> 1
        role = _role(lists, slot)
        plane = lists.planes[slot]
        place, activity, splits = trees.places[node], 0, 0
        for offset in (-stride, -1, 1, stride):
            activity += 2 * min(magnitudes[place + offset] >> plane, 3)
            splits += lists.split_planes[place + offset] > plane
        for offset in (-stride - 1, -stride + 1, stride - 1, stride + 1):
            activity += min(magnitudes[place + offset] >> plane, 3)
        own = min(bit_length(magnitudes[place] >> plane), 3)
        above = min(bit_length(magnitudes[trees.places[trees.parents[node]]] >> plane), 3)
        children, start = 0, trees.first[node]
        for child in range(start, min(trees.first[node + 1], start + 4) * (slot & 1)):
            children += min(magnitudes[trees.places[child]] >> plane, 2)
        activity = min(activity, 4 + activity // 3, _ACTIVITIES - 1)
        contexts[n, 0] = _NEIGHBOURS + (role * _ACTIVITIES + activity) * 5 + splits
        contexts[n, 1] = _FAMILY + ((role * 4 + own) * 4 + above) * 9 + children
        contexts[n, 2] = _BAND + (role * _BANDS + trees.bands[node]) * 4 + min(plane, 3)


@routine
def set_side_contexts(lists: Lists, count: int, side_state: SideState, contexts: Array) -> None:
    """Set the current block's three further contexts, which come from the side information."""
    trees = lists.trees
    for n in range(count):
        slot = lists.batch[n]
        role, place = _role(lists, slot), trees.places[slot >> 1]
        odds = min(
            max((odds_of(lists, side_state.model, slot) + NAT // 4) // (NAT // 2), -_MAX_BIN), _MAX_BIN
        )
        in_set = min(max(odds - side_state.bins[2 * trees.parents[slot >> 1] + 1], -_MAX_BIN), _MAX_BIN)
        side_state.bins[slot], misses = odds, 0
        for offset in (-trees.stride, -1, 0, 1, trees.stride):
            misses += side_state.misses[place + offset]
        contexts[n, 3] = _ODDS + role * _ODDS_BINS + _MAX_BIN + odds
        contexts[n, 4] = _ODDS_IN_SET + role * _ODDS_BINS + _MAX_BIN + in_set
        contexts[n, 5] = _MISSES + (role * 11 + min(max(odds + 1 >> 1, -5), 5) + 5) * 5 + min(misses, 4)


@routine
def mark_misses(lists: Lists, count: int, side_state: SideState, bits: Array) -> None:
    for n in range(count):
        slot = lists.batch[n]
        if side_state.bins[slot] * (2 * bits[n] - 1) < 0:
            side_state.misses[lists.trees.places[slot >> 1]] = 1


@inline
def _odds(soft: SoftModel, n: int) -> int:
    contexts, weights = soft.contexts, soft.mixer.weights
    total = 0
    for column in range(contexts.shape[1]):
        total += weights[contexts[n, column]]
    return min(max(total + (1 << 11) >> 12, -_MAX_ODDS), _MAX_ODDS)


@inline
def _probability(soft: SoftModel, odds: int) -> int:
    """The probability of a 1 at these log-odds, in units of 2 ** -PROBABILITY_BITS."""
    table = soft.mixer.probabilities
    return int(table[table.shape[0] // 2 + odds * (_MIXER_UNIT // ODDS_UNIT)])


@inline
def _information(probability: int) -> int:
    """-log2 of a probability, in 256ths of a bit."""
    octave = bit_length(probability) - 1
    fraction = (probability << 8 >> octave) - 256
    return 256 * (PROBABILITY_BITS - octave) - fraction - (fraction * (256 - fraction) * 88 >> 16)


@routine
def compute_odds(soft: SoftModel, count: int) -> None:
    """Compute the block's log-odds from its contexts. The padding after `count` is certain to be 0."""
    for n in range(LENGTH):
        soft.odds[n] = _odds(soft, n) if n < count else -CERTAIN


@routine
def entropy_of(soft: SoftModel, count: int) -> int:
    """The block's entropy in bits, under the log-odds from `compute_odds`."""
    entropy = 0
    for n in range(count):
        one = _probability(soft, soft.odds[n])
        zero = (1 << PROBABILITY_BITS) - one
        entropy += one * _information(one) + zero * _information(zero)
    return entropy >> PROBABILITY_BITS + 8


@routine
def adapt(soft: SoftModel, count: int, bits: Array) -> int:
    """Adapt the weights to a block's bits. Returns its information in bits, under the odds before that."""
    information = 0
    for n in range(count):
        one = _probability(soft, soft.odds[n])
        information += _information(one if bits[n] else (1 << PROBABILITY_BITS) - one)
        error = (bits[n] << PROBABILITY_BITS) - _probability(soft, _odds(soft, n))
        step = error * soft.mixer.rate + 2048 >> 12
        for column in range(soft.contexts.shape[1]):
            soft.mixer.weights[soft.contexts[n, column]] += step
    return information >> 8
