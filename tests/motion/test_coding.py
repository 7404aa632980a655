import numpy as np
import pytest

from mdcvideo.motion.coding import decode_field, encode_field
from mdcvideo.motion.field import BOTH, PAST, MotionModel, still_field
from tests.motion.fields import random_field


@pytest.mark.parametrize(
    "model", [MotionModel(), MotionModel(0, 1, 0), MotionModel(1, 3, 8), MotionModel(cell=4)]
)
@pytest.mark.parametrize("directions", [PAST, BOTH])
@pytest.mark.parametrize(("shape", "reach"), [((1, 1), 9), ((70, 137), 2), ((130, 90), 8000)])
def test_any_field_round_trips_and_a_truncated_one_is_refused(shape, reach, directions, model):
    field = random_field(shape, reach, model, directions, reach)
    data = encode_field(field)
    found = decode_field(data, shape, directions, model)
    assert np.array_equal(found.cells, field.cells)
    assert found.model == model
    assert decode_field(data[:-1], shape, directions, model) is None


def test_a_still_field_takes_few_bytes():
    assert len(encode_field(still_field((288, 352), BOTH, MotionModel()))) <= 6
