"""Steps along motion that analysis and synthesis choose among, or build from the motion package's."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from mdcvideo.media.picture import Geometry, Picture
from mdcvideo.motion.blend import blend
from mdcvideo.motion.field import INTRA, PAST, Field
from mdcvideo.motion.first_pixel import add_first_pixel_update
from mdcvideo.motion.warp import add_prediction, add_update
from mdcvideo.temporal.plan import Lift

Update = Callable[[Picture, int, Sequence[tuple[Picture | None, Field, int]], Geometry], Picture]


def update_step(lift: Lift) -> Update:
    return add_first_pixel_update if lift.first_pixel else add_update


def _zeroed(field: Field, intra: bool) -> Field:
    """Without the colours of its intra blocks, or else without the vectors of the others."""
    cells = field.cells.copy()
    cells[(cells[..., 0] == INTRA) == intra, 1:5] = 0
    return field._replace(cells=cells)


def carried(difference: Picture, field: Field, to_reference: bool, geometry: Geometry) -> Picture:
    """A difference of pictures, moved along a one-sided field or against it. Unconnected pixels get none."""
    if to_reference:
        return blend([(2, add_update(geometry.blank(), 1, [(difference, field, PAST)], geometry))])
    return add_prediction(geometry.blank(), 1, _zeroed(field, intra=True), [difference], geometry)


def unmixed(average: Picture, field: Field, geometry: Geometry) -> Picture:
    """A moving average as a frame: its intra blocks, which were averaged with a flat colour, are restored."""
    if (field.cells[..., 0] != INTRA).all():
        return average
    return add_prediction(blend([(2, average)]), -1, _zeroed(field, intra=False), [average], geometry)
