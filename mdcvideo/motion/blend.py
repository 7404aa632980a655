"""Weighted sums of pictures: temporal filtering where nothing moves."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mdcvideo.media.picture import Picture

_WEIGHT_BITS = 14


def blend(terms: Sequence[tuple[float, Picture]]) -> Picture:
    """The sum of one or more (weight, picture), in integer arithmetic."""
    if len(terms) == 1 and terms[0][0] == 1:
        return terms[0][1]
    result = []
    for number, plane in enumerate(terms[0][1]):
        total, term = np.full(plane.shape, 1 << _WEIGHT_BITS - 1, np.int32), np.empty(plane.shape, np.int32)
        for weight, picture in terms:
            total += np.multiply(picture[number], round(weight * (1 << _WEIGHT_BITS)), term, dtype=np.int32)
        total >>= _WEIGHT_BITS
        result.append(total.astype(np.int16))
    return tuple(result)
