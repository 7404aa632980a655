"""Motion-compensated operations for MCTF analysis and synthesis, built on those of `motion`."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from mdcvideo.media.picture import Geometry, Picture
from mdcvideo.media.weighted_sum import weighted_sum
from mdcvideo.motion.field import INTRA, LOG2_SIZE, Field
from mdcvideo.motion.first_pixel import add_first_pixel_update
from mdcvideo.motion.obmc import add_prediction, add_update
from mdcvideo.temporal.plan import Lift

Update = Callable[[Picture, int, Sequence[tuple[Picture | None, Field, int]], Geometry], Picture]


def update_step(lift: Lift) -> Update:
    return add_first_pixel_update if lift.first_pixel else add_update


def _zeroed(field: Field, intra: bool) -> Field:
    """A copy with the intra blocks' colours set to zero if `intra`, else with the other blocks' vectors."""
    cells = field.cells.copy()
    cells[(cells[..., 0] == INTRA) == intra, 1:5] = 0
    return field._replace(cells=cells)


def _reversed(field: Field) -> Field:
    """An approximate inverse field: each cell negates the vector of the cell that it most likely predicts.

    The update step is the exact transpose, but it smooths and damps, which costs a side decoder 0.5 to 1
    dB.
    """
    rows, columns = grid = field.cells.shape[:2]
    y, x = np.indices(grid)
    moves = np.rint(field.cells[..., 1:3] / (4 * field.model.cell)).astype(int)
    cells = field.cells[(y - moves[..., 1]).clip(0, rows - 1), (x - moves[..., 0]).clip(0, columns - 1)]
    cells[..., 1:5], cells[..., LOG2_SIZE] = -cells[..., 1:5], 0
    return field._replace(cells=np.ascontiguousarray(cells))


def warped_difference(difference: Picture, field: Field, to_reference: bool, geometry: Geometry) -> Picture:
    """Motion-compensate a difference of pictures along a one-sided field, or back to its reference.

    Intra blocks become zero.
    """
    field = _zeroed(field, intra=True)
    warp = _reversed(field) if to_reference else field
    return add_prediction(geometry.blank(), 1, warp, [difference], geometry)


def undo_average(average: Picture, field: Field, geometry: Geometry) -> Picture:
    """Estimate a frame from a motion-compensated average that is aligned with it.

    Only the intra blocks change: they were averaged with a flat colour, which is removed.
    """
    if (field.cells[..., 0] != INTRA).all():
        return average
    return add_prediction(weighted_sum([(2, average)]), -1, _zeroed(field, intra=False), [average], geometry)
