"""Mean squared error (MSE) and peak signal-to-noise ratio (PSNR)."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

MAX_PSNR = 100.0
"""The cap on PSNR, in dB, and so the value for identical pictures. It keeps means finite."""


def psnr_from_mse(mse: ArrayLike, peak: int) -> NDArray[np.float64]:
    """10 log10(peak^2 / MSE) in dB, capped at `MAX_PSNR`."""
    with np.errstate(divide="ignore"):
        decibels: NDArray[np.float64] = 10 * np.log10(peak**2 / np.asarray(mse, np.float64))
    return np.minimum(decibels, MAX_PSNR)


def plane_mse(first: NDArray[Any], second: NDArray[Any]) -> float:
    difference = np.subtract(first, second, dtype=np.float64).ravel()
    return float(np.einsum("i,i", difference, difference) / difference.size)
