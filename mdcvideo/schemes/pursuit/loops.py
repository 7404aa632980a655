"""The steps of the prediction loops that encoder and decoder share. All are exact in integers."""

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
WHOLE = 1 << WEIGHT_BITS
NO_WEIGHT = 8
"""The code of a side's weight is this much above the weight, in 64ths."""


def predict(reference: Picture, field: Field | None, geometry: Geometry) -> Picture:
    return add_prediction(geometry.blank(), 1, field, [reference], geometry) if field else reference


def stacked(slices: Sequence[Picture]) -> Picture:
    return clipped(tuple(np.concatenate(rows) for rows in zip(*slices, strict=True)))


def combined(pictures: Sequence[Picture], shares: Sequence[int]) -> Picture:
    """A weighted mean, with shares that sum to WHOLE."""
    return clipped(
        weighted_sum([(share / WHOLE, each) for share, each in zip(shares, pictures, strict=True)])
    )


def shares_of(weights: tuple[int, int]) -> tuple[int, int, int]:
    """Of the three loops, from the codes of the sides' weights."""
    first, second = (code - NO_WEIGHT for code in weights)
    return WHOLE - first - second, first, second


def _difference(one: Picture, other: Picture) -> np.ndarray:
    return np.concatenate([(a.astype(np.int64) - b).ravel() for a, b in zip(one, other, strict=True)])


def distance(one: Picture, other: Picture) -> int:
    """The sum of squared differences."""
    difference = _difference(one, other)
    return int(difference @ difference)


def likeliest_weights(source: Picture, loops: Sequence[Picture]) -> tuple[int, int]:
    """The codes of the maximum-likelihood weights (Tang and Zakhor 2001, eq. 6).

    Those minimise the squared error among weights that sum to one, so all 64 x 64 pairs are tried on
    that quadratic. This needs no inverse, which does not exist while two loops agree.
    """
    error, first, second = (_difference(each, loops[CENTRAL]) for each in (source, *loops[1:]))
    a, b = np.mgrid[:WHOLE, :WHOLE].astype(np.float64) - NO_WEIGHT
    costs = a * a * (first @ first) + b * b * (second @ second) + 2 * a * b * (first @ second)
    costs += np.abs(a) + np.abs(b) - 2 * WHOLE * (a * (first @ error) + b * (second @ error))
    return divmod(int(costs.argmin()), WHOLE)
