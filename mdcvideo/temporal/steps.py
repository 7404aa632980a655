"""Steps along motion that analysis and synthesis choose among, or build from the motion package's."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from mdcvideo.media.picture import Geometry, Picture
from mdcvideo.media.weighted_sum import weighted_sum
from mdcvideo.motion.field import CELL, INTRA, LOG2_SIZE, Field
from mdcvideo.motion.first_pixel import add_first_pixel_update
from mdcvideo.motion.obmc import add_prediction, add_update
from mdcvideo.temporal.plan import Lift

Update = Callable[[Picture, int, Sequence[tuple[Picture | None, Field, int]], Geometry], Picture]


def update_step(lift: Lift) -> Update:
    return add_first_pixel_update if lift.first_pixel else add_update


def _zeroed(field: Field, intra: bool) -> Field:
    """Without the colours of its intra blocks, or else without the vectors of the others."""
    cells = field.cells.copy()
    cells[(cells[..., 0] == INTRA) == intra, 1:5] = 0
    return field._replace(cells=cells)


def _reversed(field: Field) -> Field:
    """Each cell of the reference looks back along the vector of the cell that likely came from it.

    The update step is the true transpose, but it smooths and damps, which costs a side 0.5 to 1 dB.
    """
    rows, columns = grid = field.cells.shape[:2]
    y, x = np.indices(grid)
    moves = np.rint(field.cells[..., 1:3] / (4 * CELL)).astype(int)
    cells = field.cells[(y - moves[..., 1]).clip(0, rows - 1), (x - moves[..., 0]).clip(0, columns - 1)]
    cells[..., 1:5], cells[..., LOG2_SIZE] = -cells[..., 1:5], 0
    return field._replace(cells=np.ascontiguousarray(cells))


def carried(difference: Picture, field: Field, to_reference: bool, geometry: Geometry) -> Picture:
    """A difference of pictures, moved along a one-sided field or against it. Intra blocks get none."""
    field = _zeroed(field, intra=True)
    return add_prediction(
        geometry.blank(), 1, _reversed(field) if to_reference else field, [difference], geometry
    )


def unmixed(average: Picture, field: Field, geometry: Geometry) -> Picture:
    """A moving average as a frame: its intra blocks, which were averaged with a flat colour, are restored."""
    if (field.cells[..., 0] != INTRA).all():
        return average
    return add_prediction(weighted_sum([(2, average)]), -1, _zeroed(field, intra=False), [average], geometry)
