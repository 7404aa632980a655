"""Random motion fields."""

import numpy as np

from mdcvideo.motion.field import BOTH, FUTURE, INTRA, PAST, MotionModel, still_field


def random_field(shape, seed, model=None, sides=BOTH, reach=60):
    """Any quadtree, modes and vectors that the syntax allows."""
    chance, model = np.random.default_rng(seed), model or MotionModel()
    field = still_field(shape, sides, model)

    def grow(y, x, rank):
        if rank > model.smallest_rank and chance.random() < 0.7:
            for down, across in np.ndindex(2, 2):
                grow(y + (down << rank - 1), x + (across << rank - 1), rank - 1)
            return
        mode = chance.choice([INTRA, PAST, FUTURE, BOTH, BOTH] if sides == BOTH else [INTRA, PAST, PAST])
        past, future = chance.integers(-reach, reach + 1, (2, 2)) & -(4 >> model.precision)
        past, future = {PAST: (past, -past), FUTURE: (-future, future)}.get(mode, (past, future))
        numbers = [*chance.integers(-32, 33, 3), 0] if mode == INTRA else [*past, *future]
        field.cells[y : y + (1 << rank), x : x + (1 << rank)] = mode, *numbers, rank

    for y, x in np.ndindex(*(-(-np.array(field.cells.shape[:2]) // 8))):
        grow(8 * y, 8 * x, 3)
    return field


def blocks(field):
    """Each block's top, left and size in pixels, and its five numbers."""
    for y, x in np.ndindex(*field.cells.shape[:2]):
        *motion, rank = field.cells[y, x].tolist()
        if (y | x) % (1 << rank) == 0:
            yield 8 * y, 8 * x, 8 << rank, motion
