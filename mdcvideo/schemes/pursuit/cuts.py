"""Scene cuts: where prediction suddenly does little better than flat blocks would."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.media.picture import Picture
from mdcvideo.motion.field import CELL
from mdcvideo.schemes.pursuit.loops import distance

_SUDDEN = 3.0
_UNPREDICTED = 0.5
_VISIBLE = 0.3
"""An error below this share of the threshold is no cut, however sudden."""


def detail(luma: Array) -> float:
    """The squared error that each cell's mean leaves."""
    rows, columns = (length // CELL for length in luma.shape)
    cells = luma[: rows * CELL, : columns * CELL].reshape(rows, CELL, columns, CELL).astype(np.float64)
    return float(np.square(cells - cells.mean((1, 3), keepdims=True)).sum())


@dataclass
class CutDetector:
    _last: float = float("inf")

    def is_cut(self, picture: Picture, predicted: Picture, threshold: float) -> bool:
        """Ask once for each frame that is predicted."""
        error = distance(picture[:1], predicted[:1])
        last = self._last
        self._last = error
        least = max(_SUDDEN * last, picture[0].size * (_VISIBLE * threshold) ** 2)
        return error > least and error > _UNPREDICTED * detail(picture[0])
