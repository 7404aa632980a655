"""The steps of the prediction loops that encoder and decoder share. They are exact, in integers."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mdcvideo.media.picture import Geometry, Picture
from mdcvideo.media.weighted_sum import weighted_sum
from mdcvideo.motion.field import Field
from mdcvideo.motion.obmc import add_prediction
from mdcvideo.schemes.pursuit.atoms import clipped
from mdcvideo.schemes.pursuit.layout import WEIGHT_BITS

CENTRAL = 0
"""The loops are listed as central, A, B."""
WEIGHT_ONE = 1 << WEIGHT_BITS
"""A weight of 1."""
ZERO_WEIGHT = 8
"""The code for a side's weight of 0. A code is this plus the weight in 64ths."""


def predict(reference: Picture, field: Field | None, geometry: Geometry) -> Picture:
    return add_prediction(geometry.blank(), 1, field, [reference], geometry) if field else reference


def stacked(slices: Sequence[Picture]) -> Picture:
    """Join a picture's slices, top to bottom."""
    return clipped(tuple(np.concatenate(rows) for rows in zip(*slices, strict=True)))


def combined(pictures: Sequence[Picture], shares: Sequence[int]) -> Picture:
    """A weighted mean, with shares that sum to WEIGHT_ONE."""
    terms = [(share / WEIGHT_ONE, each) for share, each in zip(shares, pictures, strict=True)]
    return clipped(weighted_sum(terms))


def shares_of(weights: tuple[int, int]) -> tuple[int, int, int]:
    """The weights of the three loops in 64ths, from the codes of the sides' weights."""
    first, second = (code - ZERO_WEIGHT for code in weights)
    return WEIGHT_ONE - first - second, first, second


def _difference(one: Picture, other: Picture) -> np.ndarray:
    return np.concatenate([(a.astype(np.int64) - b).ravel() for a, b in zip(one, other, strict=True)])


def squared_error(one: Picture, other: Picture) -> int:
    """The sum of squared differences."""
    difference = _difference(one, other)
    return int(difference @ difference)


def likeliest_weights(source: Picture, loops: Sequence[Picture]) -> tuple[int, int]:
    """The codes of the maximum-likelihood (ML) weights of the sides (Tang and Zakhor 2001, eq. 6).

    Those minimise the squared error among weights that sum to one, so that quadratic is evaluated for all
    64 x 64 pairs of codes. Solving it instead would need a matrix inverse, which does not exist while two
    loops are equal.
    """
    error, first, second = (_difference(each, loops[CENTRAL]) for each in (source, *loops[1:]))
    a, b = np.mgrid[:WEIGHT_ONE, :WEIGHT_ONE].astype(np.float64) - ZERO_WEIGHT
    costs = a * a * (first @ first) + b * b * (second @ second) + 2 * a * b * (first @ second)
    costs += np.abs(a) + np.abs(b) - 2 * WEIGHT_ONE * (a * (first @ error) + b * (second @ error))
    return divmod(int(costs.argmin()), WEIGHT_ONE)
