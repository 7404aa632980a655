"""Motion estimation for one picture: hierarchical search, quadtree RDO, then refinement under OBMC."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Sequence

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.jit.compile import kernel
from mdcvideo.jit.pool import SERIAL, Pool
from mdcvideo.media.picture import Geometry, Picture
from mdcvideo.motion.block_matching import Match, cut_tiles, hierarchical_vectors
from mdcvideo.motion.coding import BIT
from mdcvideo.motion.field import (
    BLOCK_SIZES,
    BOTH,
    CELL,
    INTRA,
    INTRA_BITS,
    LOG2_SIZE,
    NUMBERS,
    PAST,
    SUPERBLOCK,
    Field,
    MotionModel,
    still_field,
)
from mdcvideo.motion.obmc_error import ObmcError, cell_windows
from mdcvideo.motion.pyramid import Pyramid, build_pyramid
from mdcvideo.motion.quadtree import search_tree
from mdcvideo.motion.rd_cost import DECODER_EFFORT, Effort, Search
from mdcvideo.motion.refinement import field_cost, refine_field
from mdcvideo.motion.small_blocks import with_small_blocks

# Factors on the step, or for _LAGRANGIAN on the step squared; tuned on four CIF clips.
_KNEE, _LAGRANGIAN, _SAD_LAGRANGIAN = 0.5, 0.13, 0.4
_NARROW_PENALTY = 1.02
"""A factor on the cost of the 8-pixel overlap, whose block edges cost the DWT more than the search estimates.
"""
_FINEST_STEP, _COARSEST_STEP = 1.0, 300.0
_TILE_SUPERBLOCKS = 3
"""About the height of a tile of a large picture."""


@kernel
def _colour_intra_blocks(
    cells: Array, plane: Array, component: int, down: int, across: int, bits: int
) -> None:
    """Set one component of each intra block's colour to the block's mean in `plane`."""
    limit = 1 << INTRA_BITS - 1
    for y in range(cells.shape[0]):
        for x in range(cells.shape[1]):
            if cells[y, x, 0] != INTRA:
                continue
            size = 1 << cells[y, x, LOG2_SIZE]
            if (y | x) % size:
                cells[y, x, 1 + component] = cells[y & -size, x & -size, 1 + component]
                continue
            summed = count = 0
            for row in range(CELL * y >> down, min(CELL * (y + size) >> down, plane.shape[0])):
                for column in range(CELL * x >> across, min(CELL * (x + size) >> across, plane.shape[1])):
                    summed, count = summed + plane[row, column], count + 1
            level = (summed // count >> bits - INTRA_BITS - 1) + 1 >> 1
            cells[y, x, 1 + component] = min(max(level, -limit), limit)


def _match(
    picture: Picture, references: Sequence[Pyramid], step: float, geometry: Geometry, pool: Pool
) -> tuple[Match, Array]:
    """The inputs to block matching, and the hierarchical search's vectors to each reference."""
    current = build_pyramid(picture[0], geometry.bits, reference=False)
    tiles = np.empty((*(-(-length // CELL) for length in geometry.shapes[0]), CELL * CELL), np.uint8)
    cut_tiles(current, tiles)
    coarse_vectors = np.array(pool.each(functools.partial(hierarchical_vectors, current), references))
    knee = math.ceil(8 * _KNEE * step)
    return Match(tiles, current.samples, references[0], references[-1], knee), coarse_vectors


def _with_overlap(search: Search, overlap: int) -> Search:
    field = search.field._replace(model=search.field.model._replace(overlap=overlap))
    obmc_error = ObmcError(np.zeros(search.match.tiles.shape, np.int16), cell_windows(overlap))
    return search._replace(field=field, obmc_error=obmc_error)


def _search_in_tiles(search: Search, coarse_vectors: Array, first_pass_motions: Array, pool: Pool) -> None:
    """Each tile has its own copy of the field, so that the result does not depend on the threads."""
    cells = search.field.cells
    superblocks = -(-len(cells) // SUPERBLOCK)
    count = min(max(superblocks // _TILE_SUPERBLOCKS, 2), superblocks)
    bounds = [SUPERBLOCK * (superblocks * n // count) for n in range(count + 1)]
    tiles = []
    for top, bottom in itertools.pairwise(bounds):
        own = search._replace(field=search.field._replace(cells=cells.copy()))
        task = pool.submit(search_tree, own, coarse_vectors, first_pass_motions, top, bottom)
        tiles.append((task, own.field.cells, slice(top, bottom)))
    for task, found, rows in tiles:
        task.result()
        cells[rows] = found[rows]


def find_motion(
    picture: Picture,
    references: Sequence[Pyramid],
    step: float,
    geometry: Geometry,
    model: MotionModel = MotionModel(),
    effort: Effort = DECODER_EFFORT,
    pool: Pool | None = None,
) -> Field:
    """The field that predicts a picture from a past reference, and a future one if given.

    `step` is the quantiser's step for the prediction error, in 8-bit levels. It sets the Lagrangian. With a
    `pool`, its threads share the picture, for a coder that cannot work on several pictures at once.
    """
    step = min(max(step, _FINEST_STEP), _COARSEST_STEP)
    model = model._replace(overlap=min(model.overlap, 8)) if effort.narrow else model
    field = still_field(geometry.shapes[0], BOTH if len(references) == 2 else PAST, model._replace(cell=CELL))
    match, coarse_vectors = _match(picture, references, step, geometry, pool or SERIAL)
    lagrangians = math.ceil(_LAGRANGIAN * 64 * step**2 / BIT), math.ceil(_SAD_LAGRANGIAN * 16 * step / BIT)
    obmc_error = ObmcError(np.empty(match.tiles.shape, np.int16), cell_windows(model.overlap))
    search = Search(match, obmc_error, field, *lagrangians, effort)
    first_pass_motions = np.zeros((BLOCK_SIZES, *field.cells.shape[:2], NUMBERS), np.int16)
    if pool:
        _search_in_tiles(search, coarse_vectors, first_pass_motions, pool)
    else:
        search_tree(search, coarse_vectors, first_pass_motions, 0, len(field.cells))
    overlaps = dict.fromkeys((model.overlap, min(model.overlap, 8)))
    if effort.rounds or len(overlaps) > 1:
        options = [_with_overlap(search, overlap) for overlap in overlaps]
        search = min(options, key=lambda one: field_cost(one) * (1 if one is options[0] else _NARROW_PENALTY))
    if effort.rounds:
        refine_field(search, first_pass_motions)
    if not field.cells[..., 0].all():
        for component, (down, across) in enumerate(geometry.subsampling):
            _colour_intra_blocks(field.cells, picture[component], component, down, across, geometry.bits)
    return search.field if model.cell == CELL else with_small_blocks(search, geometry.shapes[0])
