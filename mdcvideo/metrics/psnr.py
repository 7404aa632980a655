"""Mean squared error and PSNR."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

MAX_PSNR = 100.0
"""The PSNR of identical pictures, and the most that any is given, so that means stay finite."""


def psnr_from_mse(mse: ArrayLike, peak: int) -> NDArray[np.float64]:
    """In dB, and at most `MAX_PSNR`."""
    with np.errstate(divide="ignore"):
        decibels: NDArray[np.float64] = 10 * np.log10(peak**2 / np.asarray(mse, np.float64))
    return np.minimum(decibels, MAX_PSNR)


def plane_mse(first: NDArray[Any], second: NDArray[Any]) -> float:
    difference = np.subtract(first, second, dtype=np.float64).ravel()
    return float(np.einsum("i,i", difference, difference) / difference.size)
