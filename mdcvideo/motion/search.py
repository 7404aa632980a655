"""Choosing a motion field for a picture."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from mdcvideo.jit.compile import kernel
from mdcvideo.jit.views import Array, record, view
from mdcvideo.media.picture import Geometry, Picture
from mdcvideo.motion.blending import Blend, cell_windows
from mdcvideo.motion.coding import BIT
from mdcvideo.motion.field import (
    BOTH,
    CELL,
    INTRA,
    INTRA_BITS,
    PAST,
    RANK,
    TOP_RANK,
    Field,
    MotionModel,
    still_field,
)
from mdcvideo.motion.matching import Match, cut_tiles, rough_vectors
from mdcvideo.motion.pyramid import Pyramid, build_pyramid
from mdcvideo.motion.quadtree import search_tree
from mdcvideo.motion.refinement import paint_field, refine_field
from mdcvideo.motion.trials import Effort, Search, Tally
from mdcvideo.tune import T

__all__ = ["Effort", "find_motion"]


@kernel
def _colour_intra_blocks(
    whole_cells: Array, whole_plane: Array, component: int, down: int, across: int, bits: int
) -> None:
    cells, plane, limit = view(whole_cells), view(whole_plane), 1 << INTRA_BITS - 1
    for y in range(cells.shape[0]):
        for x in range(cells.shape[1]):
            if cells[y, x, 0] != INTRA:
                continue
            size = 1 << cells[y, x, RANK]
            if (y | x) % size:
                cells[y, x, 1 + component] = cells[y & -size, x & -size, 1 + component]
                continue
            summed = count = 0
            for row in range(CELL * y >> down, min(CELL * (y + size) >> down, plane.shape[0])):
                for column in range(CELL * x >> across, min(CELL * (x + size) >> across, plane.shape[1])):
                    summed, count = summed + plane[row, column], count + 1
            level = (summed // count >> bits - INTRA_BITS - 1) + 1 >> 1
            cells[y, x, 1 + component] = min(max(level, -limit), limit)


def _with_overlap(search: Search, overlap: int) -> Search:
    field = search.field._replace(model=search.field.model._replace(overlap=overlap))
    return search._replace(
        field=field, blend=Blend(np.zeros_like(search.blend.errors), cell_windows(overlap))
    )


def find_motion(
    picture: Picture,
    references: Sequence[Pyramid],
    step: float,
    geometry: Geometry,
    model: MotionModel = MotionModel(),
    effort: Effort = Effort(),
) -> Field:
    """The field that predicts a picture from a past reference, and a future one if given.

    `step` is the threshold, in 8-bit samples, to which the error will be coded.
    """
    field = still_field(geometry.shapes[0], BOTH if len(references) == 2 else PAST, model)
    grid, step = field.cells.shape[:2], min(max(step, 1.0), 300.0)
    current, tiles = (
        build_pyramid(picture[0], geometry.bits, reference=False),
        np.empty((*grid, 64), np.uint8),
    )
    cut_tiles(current, tiles)
    match = Match(tiles, references[0], references[-1], math.ceil(8 * T("knee", 0.45) * step))
    prices = math.ceil(T("price", 0.13) * 64 * step**2 / BIT), math.ceil(T("sadprice", 0.4) * 16 * step / BIT)
    search = Search(
        match,
        Blend(np.zeros(tiles.shape, np.int16), cell_windows(model.overlap)),
        field,
        *prices,
        effort,
        record(Tally),
    )
    firsts = np.zeros((TOP_RANK + 1, *grid, 5), np.int16)
    search_tree(search, np.stack([rough_vectors(current, reference) for reference in references]), firsts)
    if effort.rounds:
        search = search._replace(price=math.ceil(search.price * T("price2", 1)))
        rivals = [search, _with_overlap(search, 8)] if model.overlap > 8 else [search]
        search = min(rivals, key=lambda each: paint_field(each) * (T("nar", 1) if each is not search else 1))
        refine_field(search, firsts)
        field = search.field
    for component, (down, across) in enumerate(geometry.subsampling):
        _colour_intra_blocks(field.cells, picture[component], component, down, across, geometry.bits)
    return field
