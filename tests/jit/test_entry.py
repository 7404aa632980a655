"""What passes between Python and a kernel."""

import os
import subprocess
import sys
from typing import NamedTuple

import numpy as np
import pytest

from mdcvideo.jit.compile import kernel
from mdcvideo.jit.views import record


class Tally:
    count: int


class Job(NamedTuple):
    plane: np.ndarray
    scale: float
    tally: Tally


@kernel
def scaled_corner(job, offset, negate):
    job.tally.count += 1
    value = job.plane[job.plane.shape[0] - 1, job.plane.shape[1] - 1] * job.scale + offset
    return -value if negate else value, job.plane.shape[1]


@pytest.mark.parametrize("dtype", [np.uint8, np.int16])
def test_arrays_numbers_and_records_go_in_and_tuples_come_out(dtype):
    job = Job(np.arange(6, dtype=dtype).reshape(2, 3), 0.5, record(Tally, count=7))
    assert scaled_corner(job, 1, False) == (3.5, 3)
    assert scaled_corner(job, np.int32(-4), np.True_) == (1.5, 3)
    assert job.tally.count == 9


def test_a_non_contiguous_array_or_too_large_a_number_is_refused():
    job = Job(np.zeros((4, 4), np.uint8), 1.0, record(Tally))
    with pytest.raises(ValueError, match="contiguous"):
        scaled_corner(job._replace(plane=job.plane[:, ::2]), 0, False)
    with pytest.raises(OverflowError):
        scaled_corner(job, 1 << 70, False)
    assert job.tally.count == 0


def test_bounds_checks_catch_an_access_outside_an_array():
    program = "from mdcvideo.media.picture import _rescale, np\n"
    program += "_rescale(np.zeros((2, 2), np.uint8), np.zeros((1, 2), np.int16), 0, 0, 0, 9)"
    environment = os.environ | {"NUMBA_BOUNDSCHECK": "1"}
    done = subprocess.run([sys.executable, "-c", program], env=environment, capture_output=True, check=False)
    assert b"IndexError: _rescale reached outside an array" in done.stderr
