import numpy as np

from mdcvideo.media.picture import Geometry
from mdcvideo.motion.field import PAST, MotionModel, still_field
from mdcvideo.motion.first_pixel import add_first_pixel_update


def test_each_pixel_takes_half_of_the_first_detail_that_lands_on_it():
    random, shape = np.random.default_rng(1), (21, 30)
    geometry, field = Geometry((shape,), ((0, 0),)), still_field(shape, PAST, MotionModel())
    field.cells[..., 0] = random.random(field.cells.shape[:2]) > 0.2
    field.cells[..., 1:3] = 4 * random.integers(-9, 10, (*field.cells.shape[:2], 2))
    detail, expected = 2 * random.integers(-500, 500, shape, np.int16), np.zeros(shape)
    for y, x in reversed(list(np.ndindex(shape))):
        mode, across, down = field.cells[y // 8, x // 8, :3]
        if mode and 0 <= y + down // 4 < shape[0] and 0 <= x + across // 4 < shape[1]:
            expected[y + down // 4, x + across // 4] = detail[y, x] // 2
    (updated,) = add_first_pixel_update(geometry.blank(), 1, [((detail,), field, PAST)], geometry)
    assert (updated == expected).all()
