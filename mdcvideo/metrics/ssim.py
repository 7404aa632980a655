"""Structural similarity (SSIM), as x264 and FFmpeg compute it."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

_BLOCK = 4
_WINDOW = 2 * _BLOCK
_SSIM_K1, _SSIM_K2 = 0.01, 0.03


def plane_ssim(first: NDArray[Any], second: NDArray[Any], *, peak: int) -> float:
    """The mean SSIM of 8 x 8 windows at steps of 4. A plane smaller than that is one window."""
    # A window's sum of squares must fit the type.
    exact: type[np.signedinteger[Any]] = np.int32 if 2 * _WINDOW**2 * peak**2 < 2**31 else np.int64
    x, y = first.astype(exact), second.astype(exact)
    count, add_up = (_WINDOW**2, _window_sums) if min(x.shape) >= _WINDOW else (x.size, _plane_sum)
    sum_x, sum_y = add_up(x), add_up(y)
    squares, products = add_up(x * x + y * y), add_up(x * y)
    # The constants are scaled as x264 and FFmpeg scale them, so that the figures can be compared.
    c1 = (_SSIM_K1 * peak) ** 2 * count
    c2 = (_SSIM_K2 * peak) ** 2 * count * max(count - 1, 1)
    joint, separate = sum_x * sum_y, sum_x**2 + sum_y**2
    luminance = (2 * joint + c1) / (separate + c1)
    structure = (2 * (count * products - joint) + c2) / (count * squares - separate + c2)
    return float(np.mean(luminance * structure))


def _window_sums(values: NDArray[Any]) -> NDArray[np.float64]:
    rows, columns = (side - side % _BLOCK for side in values.shape)
    bands = np.add.reduce(values[:rows].reshape(rows // _BLOCK, _BLOCK, -1), axis=1, dtype=values.dtype)
    blocks = np.add.reduce([bands[:, start:columns:_BLOCK] for start in range(_BLOCK)], dtype=np.float64)
    tall = blocks[:-1] + blocks[1:]
    windows: NDArray[np.float64] = tall[:, :-1] + tall[:, 1:]
    return windows


def _plane_sum(values: NDArray[Any]) -> NDArray[np.float64]:
    return np.asarray(values.sum(dtype=np.float64))
