"""Motion-compensated operations for MCTF analysis and synthesis, built on those of `motion`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.media.picture import Geometry, Picture
from mdcvideo.media.weighted_sum import weighted_sum
from mdcvideo.motion.field import FUTURE, INTRA, LOG2_SIZE, PAST, Field
from mdcvideo.motion.first_pixel import add_first_pixel_update
from mdcvideo.motion.obmc import add_prediction, add_update
from mdcvideo.temporal.plan import Lift

Update = Callable[[Picture, int, Sequence[tuple[Picture | None, Field, int]], Geometry], Picture]


class Detail(NamedTuple):
    picture: Picture | None
    """None where it is empty or lost."""
    field: Field | None
    """None where it is lost."""
    updates: bool = True
    """Whether it took part in the update step."""


LOST = Detail(None, None)


def update_step(lift: Lift) -> Update:
    return add_first_pixel_update if lift.first_pixel else add_update


def undo_update(
    lift: Lift, picture: Picture, before: Detail | None, after: Detail | None, geometry: Geometry
) -> Picture:
    """An even frame, from its approximation and the details beside it (Petrisor 2009, eq. 2.52, line 1)."""
    details = [(detail, direction) for detail, direction in ((before, FUTURE), (after, PAST)) if detail]
    linked = [(each.picture, each.field, side) for each, side in details if each.field and each.updates]
    if not lift.update or not any(each[0] for each in linked):
        return picture
    return update_step(lift)(picture, -1, linked, geometry)


def undo_prediction(detail: Detail, past: Picture, future: Picture | None, geometry: Geometry) -> Picture:
    """An odd frame, from a detail that has its motion (Petrisor 2009, eq. 2.52, line 2)."""
    assert detail.field
    references = [past, future] if future else [past]
    return add_prediction(detail.picture or geometry.blank(), 1, detail.field, references, geometry)


def _zeroed(field: Field, intra: bool) -> Field:
    """A copy with the intra blocks' colours set to zero if `intra`, else with the other blocks' vectors."""
    cells = field.cells.copy()
    cells[(cells[..., 0] == INTRA) == intra, 1:5] = 0
    return field._replace(cells=cells)


def reversed_cells(field: Field, direction: int) -> Array:
    """For each cell of the reference in `direction`: the cell that it most likely predicts, negated."""
    rows, columns = grid = field.cells.shape[:2]
    y, x = np.indices(grid)
    moves = np.rint(field.cells[..., 2 * direction - 1 : 2 * direction + 1] / (4 * field.model.cell)).astype(
        int
    )
    cells = field.cells[(y - moves[..., 1]).clip(0, rows - 1), (x - moves[..., 0]).clip(0, columns - 1)]
    cells[..., 1:5], cells[..., LOG2_SIZE] = -cells[..., 1:5], 0
    return np.ascontiguousarray(cells)


def warped_difference(difference: Picture, field: Field, to_reference: bool, geometry: Geometry) -> Picture:
    """Motion-compensate a difference of pictures along a one-sided field, or back to its reference.

    Intra blocks become zero.
    """
    field = _zeroed(field, intra=True)
    # The update step is the exact transpose, but it smooths and damps, which costs a side 0.5 to 1 dB.
    warp = field._replace(cells=reversed_cells(field, PAST)) if to_reference else field
    return add_prediction(geometry.blank(), 1, warp, [difference], geometry)


def undo_average(average: Picture, field: Field, geometry: Geometry) -> Picture:
    """Estimate a frame from a motion-compensated average that is aligned with it.

    Only the intra blocks change: they were averaged with a flat colour, which is removed.
    """
    if (field.cells[..., 0] != INTRA).all():
        return average
    return add_prediction(weighted_sum([(2, average)]), -1, _zeroed(field, intra=False), [average], geometry)
