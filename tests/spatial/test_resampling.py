import numpy as np
import pytest

from mdcvideo.media.format import VideoFormat
from mdcvideo.spatial.resampling import resized


@pytest.mark.parametrize("shape", [(8, 12), (9, 13), (26, 37), (1, 1), (2, 7)])
@pytest.mark.parametrize("divisor", [2, 4])
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_each_sample_is_the_mean_of_the_area_that_it_covers(shape, divisor, dtype):
    plane = np.random.default_rng(0).integers(0, np.iinfo(dtype).max, shape, dtype, endpoint=True)
    rows, columns = (-(-side // divisor) for side in shape)
    fine = plane.repeat(rows, 0).repeat(columns, 1).reshape(rows, shape[0], columns, shape[1])
    means = fine.mean(axis=(1, 3))
    expected = np.floor(means + 0.5) if shape == (2 * rows, 2 * columns) else np.rint(means)
    (found,) = resized((plane,), VideoFormat(columns, rows, chroma="mono"))
    assert found.dtype == dtype and np.array_equal(found, expected)
