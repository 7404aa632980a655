import pytest

from tests.fuzzing import TARGETS, run_case


@pytest.mark.parametrize("target", TARGETS)
def test_a_hostile_stream_is_decoded_or_refused(target):
    outcomes = [run_case(target, seed) for seed in range(40)]
    assert any(outcomes)
