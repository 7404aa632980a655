"""Detection of synthetic pictures, such as text, whose sharp edges suit the Haar wavelet."""

from __future__ import annotations

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.jit.compile import kernel
from mdcvideo.media.picture import Picture
from mdcvideo.spatial import wavelet

_SAMPLED_ROWS = 8
_FLAT_BELOW = 16
"""Neighbours that differ by less than this, half an 8-bit level, count as equal."""
_LEAST_FLAT_SHARE = 0.6
_LEVELS = 3
_SIGNIFICANCE, _HAAR_ALLOWANCE = 3.0, 1.1
"""A coefficient of the step over the first costs a bit. The second allows for Haar's coefficients being
easier to predict from their neighbours. Both are tuned on a screen recording."""


@kernel
def _count_flat(plane: Array) -> int:
    count = 0
    for y in range(0, plane.shape[0], _SAMPLED_ROWS):
        for x in range(1, plane.shape[1]):
            count += abs(plane[y, x] - plane[y, x - 1]) < _FLAT_BELOW
    return count


def is_mostly_flat(picture: Picture) -> bool:
    """A quick test that rules out nearly all camera footage, whose noise makes neighbours differ."""
    return bool(_count_flat(picture[0]) >= _LEAST_FLAT_SHARE * picture[0][::_SAMPLED_ROWS].size)


def _estimated_bits(plane: Array, transform: wavelet.Wavelet, step: float) -> float:
    """The rate of a plane's high-pass subbands, with the distortion left counted as rate too."""
    coefficients, bits = wavelet.analyse(plane, _LEVELS, transform), 0.0
    for level in range(1, _LEVELS + 1):
        for orientation in range(1, 4):
            area = wavelet.area(coefficients.shape, level, orientation)
            gain = wavelet.gain(coefficients.shape, level, orientation, transform)
            values = coefficients[area]
            bits += float(np.log2(1 + (_SIGNIFICANCE * gain / step * values[values != 0]) ** 2).sum())
    return bits


def prefers_haar(for_haar: Picture, for_smooth: Picture, step: float) -> bool:
    """Whether the first picture takes fewer bytes with the Haar wavelet than the second with the 9/7."""
    haar = _estimated_bits(for_haar[0], wavelet.HAAR, step)
    return haar <= _HAAR_ALLOWANCE * _estimated_bits(for_smooth[0], wavelet.CDF_97, step)
