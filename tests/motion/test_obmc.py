import numpy as np
import pytest

from mdcvideo.media.format import VideoFormat
from mdcvideo.media.picture import Geometry
from mdcvideo.motion.field import BOTH, FUTURE, INTRA, PAST, MotionModel, still_field
from mdcvideo.motion.obmc import add_prediction, add_update
from mdcvideo.motion.obmc_window import ramp
from mdcvideo.motion.subpel import SHORT_TAPS, TAPS
from tests.clips import wall
from tests.motion.fields import blocks, random_field


def textured(geometry, seed):
    return tuple(
        (900 * wall(rows + 9, columns + 9, seed)[:rows, :columns]).astype(np.int16)
        for rows, columns in geometry.shapes
    )


def plain_shift(plane, eighths, taps):
    for axis in (1, 0):
        whole, part = divmod(eighths[axis], 8)
        first = np.arange(plane.shape[axis]) + whole - taps.shape[1] // 2 + 1
        terms = (tap * plane.take(first + n, axis, mode="clip") for n, tap in enumerate(taps[part].tolist()))
        plane = sum(terms) + 64 >> 7
    return plane


def plain_window(length, start, size, overlap):
    rise = [ramp(n - start, overlap) if start else 64 for n in range(length)]
    fall = [ramp(n - start - size, overlap) if start + size < length else 0 for n in range(length)]
    return np.subtract(rise, fall)


def plain_prediction(field, references, number, down, across):
    shape, overlap, total = references[0][number].shape, field.model.overlap, 0
    for top, left, size, (mode, *numbers) in blocks(field):
        window = np.outer(
            plain_window(shape[0], top >> down, size >> down, overlap >> down),
            plain_window(shape[1], left >> across, size >> across, overlap >> across),
        )
        total = total + window * 2 * (numbers[number] << 7) * (mode == INTRA)
        vectors, taps = (numbers[:2], numbers[2:]), SHORT_TAPS if number else TAPS
        for direction, reference, (x, y) in zip((PAST, FUTURE), references, vectors, strict=True):
            moved = plain_shift(reference[number].astype(int), (2 * y >> down, 2 * x >> across), taps)
            total = total + window * moved * (1 if mode == BOTH else 2) * bool(mode & direction)
    return total + 4096 >> 13


@pytest.mark.parametrize("cell", [4, 8])
@pytest.mark.parametrize("overlap", [0, 8, 16])
@pytest.mark.parametrize(("width", "height", "chroma"), [(1, 1, "420"), (83, 70, "420"), (33, 66, "422")])
def test_prediction_equals_its_plain_twin(width, height, chroma, overlap, cell):
    geometry = Geometry.of(VideoFormat(width, height, chroma=chroma))
    field = random_field((height, width), overlap, MotionModel(overlap=overlap, cell=cell), reach=200)
    references = textured(geometry, 1), textured(geometry, 2)
    fast = add_prediction(geometry.blank(), 1, field, references, geometry)
    for number, shifts in enumerate(geometry.subsampling):
        assert np.array_equal(fast[number], plain_prediction(field, references, number, *shifts))


def test_the_windows_of_any_quadtree_sum_to_one():
    geometry, field = Geometry.of(VideoFormat(131, 77)), random_field((77, 131), 5)
    field.cells[..., 0] = BOTH
    flat = tuple(plane + 1234 for plane in geometry.blank())
    predicted = add_prediction(geometry.blank(), 1, field, [flat], geometry)
    assert all(np.all(plane == 1234) for plane in predicted)


@pytest.mark.parametrize(("directions", "share"), [(PAST, 1 / 2), (BOTH, 1 / 4)])
def test_without_motion_a_small_update_is_that_of_haar_and_5_3(directions, share):
    geometry = Geometry.of(VideoFormat(40, 24))
    field = still_field((24, 40), directions, MotionModel())
    details = [(tuple(plane + 20 for plane in geometry.blank()), field, PAST), (None, field, FUTURE)]
    assert np.all(add_update(geometry.blank(), 1, details, geometry)[0] == 20 * share)


def test_the_update_goes_back_along_the_vector():
    geometry = Geometry.of(VideoFormat(64, 64, chroma="mono"))
    field = still_field((64, 64), PAST, MotionModel())
    field.cells[..., 1:3], (detail,) = (4 * 5, 4 * -3), geometry.blank()
    detail[30, 30] = 20
    (update,) = add_update(geometry.blank(), 1, [((detail,), field, PAST)], geometry)
    assert (update[27, 35], np.count_nonzero(update)) == (10, 1)
