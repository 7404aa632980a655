"""Scene cut detection: a cut is where the prediction error jumps, and nears the error of flat blocks."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.media.picture import Picture
from mdcvideo.motion.field import CELL
from mdcvideo.schemes.pursuit.loops import squared_error

_SUDDEN = 3.0
"""At a cut, the squared prediction error is over this many times the previous frame's."""
_UNPREDICTED = 0.5
"""It is also over this fraction of the frame's `detail`."""
_VISIBLE = 0.3
"""And its RMS value is over this fraction of the atoms' threshold."""


def detail(luma: Array) -> float:
    """The squared error of replacing each 8 x 8 cell by its mean."""
    rows, columns = (length // CELL for length in luma.shape)
    cells = luma[: rows * CELL, : columns * CELL].reshape(rows, CELL, columns, CELL).astype(np.float64)
    return float(np.square(cells - cells.mean((1, 3), keepdims=True)).sum())


@dataclass
class CutDetector:
    _last: float = float("inf")

    def is_cut(self, picture: Picture, predicted: Picture, threshold: float) -> bool:
        """Call this exactly once for each predicted frame, as it remembers the error."""
        error = squared_error(picture[:1], predicted[:1])
        least = max(_SUDDEN * self._last, picture[0].size * (_VISIBLE * threshold) ** 2)
        self._last = error
        return error > least and error > _UNPREDICTED * detail(picture[0])
