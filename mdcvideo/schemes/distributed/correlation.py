"""The correlation model: a coefficient is Laplacian about its side information. All in integers."""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.jit.compile import inline, kernel, routine
from mdcvideo.jit.vector import bit_length
from mdcvideo.jit.views import view
from mdcvideo.media.picture import Picture
from mdcvideo.schemes.distributed.spiht import (
    FRESH,
    REFINEMENT,
    SIGN,
    SIGNIFICANCE,
    UNSEEN,
    Lists,
)
from mdcvideo.schemes.distributed.trees import Forest

NAT = 16
"""Log-odds, and distances over a scale, count this many to one."""
_ONE_BITS, _SLOPE_BITS = 20, 20
_ONE = 1 << _ONE_BITS
_DECAY = 1008687096  # exp(-1/16) in units of 2**-30
_FAR = 14 * NAT
_TAILS = np.array(
    list(itertools.accumulate(range(_FAR), lambda last, _: last * _DECAY >> 30, initial=_ONE)), np.int32
)
_SPREAD_SHARE, _SIZE_SHARE, _STEP_SHARE = 8, 2, 3
"""In 16ths, what the scale takes of the predictions' disagreement, the side information and the step."""


class Laplacian(NamedTuple):
    """For each node."""

    centres: Array
    slopes: Array
    """NAT over the scale, in fixed point."""
    step: int
    """The size of a magnitude's lowest bit."""


def laplacian(forest: Forest, guess: Picture, spread: Picture, step: int) -> Laplacian:
    """From side information, and half the difference of the two predictions that it averages."""
    centres, variance = forest.nodes(forest.raster(guess)), np.abs(forest.raster(spread))
    variance[1:-1] = variance[:-2] + 2 * variance[1:-1] + variance[2:] >> 2
    variance[:, 1:-1] = variance[:, :-2] + 2 * variance[:, 1:-1] + variance[:, 2:] >> 2
    scales = _SPREAD_SHARE * forest.nodes(variance) + _SIZE_SHARE * np.abs(centres) + _STEP_SHARE * step
    return Laplacian(centres, (NAT << _SLOPE_BITS + 4) // np.maximum(scales, NAT), step)


@inline
def _logarithm(value: int) -> int:
    """Of a positive number, in NATs; linear between powers of two."""
    octave = bit_length(value) - 1
    return (256 * octave + (value << 8 >> octave) - 245) * 2839 >> 16


@inline
def _scaled(model: Laplacian, node: int, distance: int) -> int:
    return int(distance * model.slopes[node] >> _SLOPE_BITS)


@inline
def _tail(distance: int) -> int:
    return int(view(_TAILS)[min(distance, _FAR)])


@routine
def _odds_of_any(lists: Lists, model: Laplacian, start: int, end: int, threshold: int, deep: bool) -> int:
    """The log-odds that one of a run of nodes, or if `deep` of their descendants, reaches a threshold."""
    hazard = 1
    while start < end:
        for node in range(start, end):
            short = _scaled(model, node, threshold - abs(model.centres[node]))
            hazard += _tail(max(short, 0)) * 11 // NAT + max(-short, 0) * (_ONE // NAT)
        start = lists.trees.first[start]
        end = lists.trees.first[end] * deep
    return _logarithm(hazard) - _logarithm(_ONE) + hazard * NAT // (2 * _ONE)


@inline
def odds_of(lists: Lists, model: Laplacian, slot: int) -> int:
    """The log-odds, in NATs, that a slot's decision is a 1."""
    node = slot >> 1
    kind = lists.kinds[slot] % FRESH
    first = lists.trees.first
    threshold = model.step << lists.planes[slot]
    centre = model.centres[node]
    if kind == SIGN:
        return _scaled(model, node, min(max(2 * centre, -3 * threshold), 3 * threshold))
    if kind == REFINEMENT:
        middle = lists.magnitudes[lists.trees.places[node]] * model.step + threshold
        return _scaled(model, node, min(max(centre * lists.signs[node] - middle, -threshold), threshold))
    start, end = node, node + 1
    for _ in range(kind - SIGNIFICANCE):
        start, end = first[start], first[end]
    return _odds_of_any(lists, model, start, end, threshold, kind != SIGNIFICANCE)


@inline
def _centroid(model: Laplacian, node: int, low: int, high: int) -> int:
    """The mean between two bounds. As the scale shrinks it becomes the clamp of Wang 2009, eq. 3."""
    centre = min(max(model.centres[node], low), high)
    below, above = _scaled(model, node, centre - low), _scaled(model, node, high - centre)
    if below + above < NAT // 2:
        return low + high >> 1
    moment = (NAT + below) * _tail(below) - (NAT + above) * _tail(above)
    mass = 2 * _ONE - _tail(below) - _tail(above)
    return int(min(max(centre + (moment << _SLOPE_BITS) // (mass * model.slopes[node]), low), high))


@kernel
def reconstruct(lists: Lists, model: Laplacian, covers: Array, values: Array) -> None:
    """Estimate every node from the decisions so far. `covers` is int8 scratch space, one a node."""
    for node in range(values.shape[0]):
        parent = lists.trees.parents[node]
        sets = lists.planes[2 * node + 1]
        covers[node] = covers[parent] if sets == UNSEEN else sets
        plane = covers[parent] if lists.planes[2 * node] == UNSEEN else lists.planes[2 * node]
        high = min(model.step << min(plane + 1, 30), 1 << 22)
        low = -high
        if lists.signs[node]:
            least = min(lists.magnitudes[lists.trees.places[node]] * model.step, 1 << 22)
            low, high = (least, least + high) if lists.signs[node] > 0 else (-least - high, -least)
        values[node] = _centroid(model, node, low, high)
