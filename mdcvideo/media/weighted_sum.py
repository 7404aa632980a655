"""Weighted sums of pictures in fixed point: temporal filtering without motion compensation."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.jit.compile import kernel
from mdcvideo.media.picture import Picture

_WEIGHT_BITS = 14


@kernel
def _mix(one: tuple[int, Array], other: tuple[int, Array], shift: int, result: Array) -> None:
    """result = (weight * plane + weight * plane) / 2^shift, rounded, for two (weight, plane) pairs."""
    for at in range(result.shape[0] * result.shape[1]):
        summed = np.int32(one[0] * one[1][at] + other[0] * other[1][at] + (1 << shift >> 1))
        result[at] = summed >> np.int32(shift)


def _plane(terms: list[tuple[int, Array]]) -> Array:
    first, *middle, last = terms if len(terms) > 1 else (terms[0], (0, terms[0][1]))
    for term in middle:
        _mix(first, term, 0, summed := np.empty(term[1].shape, np.int32))
        first = 1, summed
    _mix(first, last, _WEIGHT_BITS, result := np.empty(last[1].shape, np.int16))
    return result


def weighted_sum(terms: Sequence[tuple[float, Picture]]) -> Picture:
    """The sum of weight * picture over one or more (weight, picture) terms, in integer arithmetic."""
    if len(terms) == 1 and terms[0][0] == 1:
        return terms[0][1]
    return tuple(
        _plane([(round(weight * 2**_WEIGHT_BITS), np.ascontiguousarray(each[n])) for weight, each in terms])
        for n in range(len(terms[0][1]))
    )
