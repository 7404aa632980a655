"""The correlation noise model: each wavelet coefficient is Laplacian about its side information.

It gives the log-odds of SPIHT's decisions, and the centroid reconstruction of coefficients. The log-odds
affect parsing, so all of it is integer arithmetic.
"""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.jit.compile import inline, kernel, routine
from mdcvideo.jit.vector import bit_length
from mdcvideo.jit.views import view
from mdcvideo.media.picture import Picture
from mdcvideo.schemes.distributed.spiht import IN_SET, JUST_SPLIT, REFINEMENT, SIGN, SIGNIFICANCE, Lists
from mdcvideo.schemes.distributed.trees import Forest

NAT = 16
"""The fixed-point value of 1, for natural log-odds and for distances divided by the Laplacian's scale."""
_ONE_BITS, _ALPHA_BITS = 20, 20
_ONE = 1 << _ONE_BITS
_DECAY = 1008687096  # exp(-1/16) in units of 2**-30
_FAR = 14 * NAT
_TAILS = np.array(
    list(itertools.accumulate(range(_FAR), lambda last, _: last * _DECAY >> 30, initial=_ONE)), np.int32
)
"""exp(-n / NAT), in units of 1 / _ONE."""
_SPREAD_WEIGHT, _SIZE_WEIGHT, _STEP_WEIGHT = 8, 2, 3
"""The scale is a weighted sum of the spread, the centre's magnitude and the step. In 16ths."""


class Laplacian(NamedTuple):
    """The model's parameters. The arrays have an entry for each node of the trees."""

    centres: Array
    alphas: Array
    """NAT divided by the scale, with _ALPHA_BITS fractional bits."""
    step: int
    """The quantiser's step: the value of a magnitude's lowest bit."""

    def narrowed(self, halvings: int) -> Laplacian:
        """The model with its scales halved some times, but not below the least that `laplacian` gives."""
        if not halvings:
            return self
        alphas = np.minimum(self.alphas.astype(np.int64) << halvings, 1 << _ALPHA_BITS + 4)
        return self._replace(alphas=alphas.astype(self.alphas.dtype))


def laplacian(forest: Forest, guess: Picture, spread: Picture, step: int) -> Laplacian:
    """The model about side information `guess`.

    `spread` is half the difference between the two predictions that `guess` averages. Its magnitude,
    smoothed in the wavelet domain, shows where the side information is unreliable.
    """
    centres, smoothed = forest.nodes(forest.raster(guess)), np.abs(forest.raster(spread))
    smoothed[1:-1] = smoothed[:-2] + 2 * smoothed[1:-1] + smoothed[2:] >> 2
    smoothed[:, 1:-1] = smoothed[:, :-2] + 2 * smoothed[:, 1:-1] + smoothed[:, 2:] >> 2
    scales = _SPREAD_WEIGHT * forest.nodes(smoothed) + _SIZE_WEIGHT * np.abs(centres) + _STEP_WEIGHT * step
    return Laplacian(centres, (NAT << _ALPHA_BITS + 4) // np.maximum(scales, NAT), step)


@inline
def _logarithm(value: int) -> int:
    """The natural logarithm of a positive number, times NAT. It is linear between powers of two."""
    octave = bit_length(value) - 1
    return (256 * octave + (value << 8 >> octave) - 245) * 2839 >> 16


@inline
def _scaled(model: Laplacian, node: int, distance: int) -> int:
    """A distance divided by a node's scale, times NAT."""
    return int(distance * model.alphas[node] >> _ALPHA_BITS)


@inline
def _tail(distance: int) -> int:
    return int(view(_TAILS)[min(distance, _FAR)])


@routine
def _odds_of_any(lists: Lists, model: Laplacian, start: int, end: int, threshold: int, deep: bool) -> int:
    """The log-odds that any node from `start` to `end` reaches a threshold.

    With `deep`, the descendants of those nodes count too.
    """
    hazard = 1
    while start < end:
        for node in range(start, end):
            shortfall = _scaled(model, node, threshold - abs(model.centres[node]))
            hazard += _tail(max(shortfall, 0)) * 11 // NAT + max(-shortfall, 0) * (_ONE // NAT)
        start = lists.trees.first[start]
        end = lists.trees.first[end] * deep
    return _logarithm(hazard) - _logarithm(_ONE) + hazard * NAT // (2 * _ONE)


@inline
def odds_of(lists: Lists, model: Laplacian, slot: int) -> int:
    """The natural log-odds, times NAT, that a slot's decision is a 1."""
    node = slot >> 1
    kind = lists.kinds[slot] % JUST_SPLIT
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
    """The Laplacian's mean between two bounds. As the scale shrinks it tends to Wang 2009, eq. 3."""
    centre = min(max(model.centres[node], low), high)
    below, above = _scaled(model, node, centre - low), _scaled(model, node, high - centre)
    if below + above < NAT // 2:
        return low + high >> 1
    moment = (NAT + below) * _tail(below) - (NAT + above) * _tail(above)
    mass = 2 * _ONE - _tail(below) - _tail(above)
    return int(min(max(centre + (moment << _ALPHA_BITS) // (mass * model.alphas[node]), low), high))


@kernel
def reconstruct(lists: Lists, model: Laplacian, set_planes: Array, values: Array) -> None:
    """Set `values` to the centroid of the interval that the decisions so far leave for each node.

    `set_planes` is int8 scratch space, one a node, for the bit plane of the set that holds its descendants.
    """
    for node in range(values.shape[0]):
        parent = lists.trees.parents[node]
        offspring_plane = lists.planes[2 * node + 1]
        set_planes[node] = set_planes[parent] if offspring_plane == IN_SET else offspring_plane
        plane = set_planes[parent] if lists.planes[2 * node] == IN_SET else lists.planes[2 * node]
        high = min(model.step << min(plane + 1, 30), 1 << 22)
        low = -high
        if lists.signs[node]:
            least = min(lists.magnitudes[lists.trees.places[node]] * model.step, 1 << 22)
            low, high = (least, least + high) if lists.signs[node] > 0 else (-least - high, -least)
        values[node] = _centroid(model, node, low, high)
