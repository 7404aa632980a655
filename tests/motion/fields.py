"""Random motion fields."""

import numpy as np

from mdcvideo.motion.field import BOTH, FUTURE, INTRA, PAST, MotionModel, still_field


def random_field(shape, seed, model=None, directions=BOTH, reach=60):
    """Any quadtree, modes and vectors that the syntax allows."""
    random, model = np.random.default_rng(seed), model or MotionModel()
    field = still_field(shape, directions, model)

    def grow(y, x, log2_size):
        if log2_size > model.min_log2_size and random.random() < 0.7:
            for down, across in np.ndindex(2, 2):
                grow(y + (down << log2_size - 1), x + (across << log2_size - 1), log2_size - 1)
            return
        mode = random.choice([INTRA, PAST, FUTURE, BOTH, BOTH] if directions == BOTH else [INTRA, PAST, PAST])
        past, future = random.integers(-reach, reach + 1, (2, 2)) & -(4 >> model.precision)
        past, future = {PAST: (past, -past), FUTURE: (-future, future)}.get(mode, (past, future))
        numbers = [*random.integers(-32, 33, 3), 0] if mode == INTRA else [*past, *future]
        field.cells[y : y + (1 << log2_size), x : x + (1 << log2_size)] = mode, *numbers, log2_size

    side = 64 // model.cell
    for y, x in np.ndindex(*(-(-np.array(field.cells.shape[:2]) // side))):
        grow(side * y, side * x, side.bit_length() - 1)
    return field


def blocks(field):
    """Each block's top, left and size in pixels, and its five numbers."""
    for y, x in np.ndindex(*field.cells.shape[:2]):
        *motion, log2_size = field.cells[y, x].tolist()
        if (y | x) % (1 << log2_size) == 0:
            yield field.model.cell * y, field.model.cell * x, field.model.cell << log2_size, motion
