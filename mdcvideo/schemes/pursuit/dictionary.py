"""The matching-pursuit dictionary: every product of a vertical and a horizontal Gabor function."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mdcvideo.arrays import Array

REACH = 15
"""The most samples that a shape has on each side of its centre."""
TAP_BITS = 12
"""A shape's norm is 2**TAP_BITS."""
_CUT_OFF = 0.96
"""A shape is truncated this many scales from its centre, where the envelope is down to a twentieth."""


class Gabor(NamedTuple):
    """exp(-pi (t / scale)**2) times a cosine, or if `odd` a sine, of t = sample - shift."""

    scale: float
    wavelength: float = math.inf
    odd: bool = False
    shift: float = 0.0

    def samples(self) -> Array:
        """The function from -REACH to REACH, scaled to the taps' norm but not rounded."""
        t = np.arange(-REACH, REACH + 1) - self.shift
        wave = (np.sin if self.odd else np.cos)(2 * np.pi * t / self.wavelength)
        shape = np.exp(-np.pi * (t / self.scale) ** 2) * wave * (np.abs(t) <= _CUT_OFF * self.scale)
        return np.asarray(shape * 2**TAP_BITS / np.linalg.norm(shape))


GABORS = (
    # Gaussians, for spots, and for the direction along a line or edge.
    Gabor(1),
    Gabor(2.2, shift=0.5),
    Gabor(3.3),
    Gabor(5),
    Gabor(7.5),
    Gabor(11),
    Gabor(17),
    # Odd, with one cycle, for a displaced line or edge.
    Gabor(2.7, 2.8, odd=True, shift=0.5),
    Gabor(3, 4.5, odd=True),
    Gabor(4.2, 6.5, odd=True, shift=0.5),
    Gabor(6, 10, odd=True),
    Gabor(9.5, 16, odd=True),
    Gabor(15, 26, odd=True),
    # Even, with a peak between two troughs, for a line that is too blurred or too sharp.
    Gabor(3, 2.9),
    Gabor(4.5, 4.6),
    Gabor(7, 7.2),
    Gabor(11, 11.5),
    # Several cycles, for texture.
    Gabor(6, 2.3),
    Gabor(7, 3.5, odd=True),
    Gabor(10, 5.4, odd=True),
)
SHAPES = len(GABORS)

# No sample lies within a thousandth of a half, so every maths library rounds to the same taps.
TAPS = np.rint([gabor.samples() for gabor in GABORS]).astype(np.int32)
SPANS = np.array([(np.flatnonzero(taps)[0], np.flatnonzero(taps)[-1] + 1) for taps in TAPS], np.int32)
"""For each shape, the index of its first non-zero tap, and the index after its last."""
