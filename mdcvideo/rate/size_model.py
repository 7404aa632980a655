"""The size of a picture's codestreams at every step, estimated without coding it.

This is rho-domain analysis: the bits are nearly proportional to the count of significant coefficients.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.jit.compile import kernel
from mdcvideo.jit.vector import bit_length
from mdcvideo.rate.curve import SLOPE_INDICES, RdCurve, step_of_index
from mdcvideo.spatial.texture import Texture

_BITS = ((0.84, 4.1), (1.19, 0.95), *((4 << octave, 0.85) for octave in range(8)))
"""Pairs of a magnitude, in steps, and the bits that each coefficient above it adds. Fitted to 13 clips at
five qualities, whose totals it gives with a standard error of 4%."""
_BINS_PER_OCTAVE, _OCTAVES = 4, 28
_LOWER_EDGES = np.log2([(4 + n % 4) * 2 ** (n // 4 - 2) for n in range(_BINS_PER_OCTAVE * _OCTAVES)])
_THRESHOLDS = np.log2(np.outer([size for size, _ in _BITS], [step_of_index(each) for each in SLOPE_INDICES]))
_BYTES = np.array([[bits / 8] for _, bits in _BITS])
_FEWEST_ROWS = 16
"""A subband is sampled by rows, at least this many of them."""


@kernel
def _count(planes: tuple[Array, ...], bands: Array, places: Array, histogram: Array) -> None:
    """Add subbands' magnitudes to a histogram in quarter octaves. See `Texture.subband_tables`."""
    for n in range(bands.shape[0]):
        plane, rows, columns = planes[bands[n, 0]], bands[n, 1], bands[n, 2]
        top, left, gain = int(places[n, 0]), int(places[n, 1]), np.float32(4 * places[n, 2])
        every = min(max(rows // _FEWEST_ROWS, 1), 4)
        for y in range(top + every // 2, top + rows, every):
            for x in range(left, left + columns):
                quarters = int(np.float32(abs(plane[y, x])) * gain)
                if quarters >= 4:
                    octave = min(bit_length(quarters) - 3, _OCTAVES - 1)
                    histogram[_BINS_PER_OCTAVE * octave + (quarters >> octave & 3)] += every


def estimated_curve(texture: Texture, coefficients: Sequence[Array], weight: float) -> RdCurve:
    """At each slope index, the bytes of these coefficients if they were coded for just that slope."""
    histogram = np.zeros(len(_LOWER_EDGES), np.int64)
    _count(tuple(coefficients), *texture.subband_tables, histogram)
    above = histogram[::-1].cumsum()[::-1]
    counts = np.interp(_THRESHOLDS - math.log2(weight) / 2, _LOWER_EDGES, above)
    return RdCurve((_BYTES * counts).sum(0))
