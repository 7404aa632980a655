"""A corrupt stream is decoded or refused, and no kernel reaches outside an array."""

import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import pytest

import mdcvideo
from mdcvideo.stream.depacketiser import header_in
from tests.clips import joined
from tests.fuzzing import TARGETS, corpus, corrupt_stream, enable_bounds_checks, run_case, with_header

CASES = 40


@pytest.fixture(scope="module")
def checked_process():
    """A subprocess whose kernels check their bounds.

    It only decodes, so the encoders' kernels are not compiled a second time.
    """
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), enable_bounds_checks) as process:
        assert process.submit(os.getenv, "NUMBA_BOUNDSCHECK").result() == "1"
        yield process


@pytest.mark.parametrize("target", TARGETS)
def test_a_corrupt_stream_is_decoded_or_refused(target, checked_process):
    decoded = 0
    for seed in range(CASES):
        case = checked_process.submit(run_case, target, seed, corrupt_stream(target, seed))
        if error := case.exception():
            raise AssertionError(f"{target}, seed {seed}") from error
        decoded += case.result()
    assert decoded


def stating_a_loss(thousandths):
    packets = corpus("tunable")[0]
    header = replace(header_in([packets[0].payload]), loss=thousandths)
    return joined(with_header(packets, bytes(header)))


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_header_may_state_any_loss_below_one():
    assert mdcvideo.extract(stating_a_loss(999), bitrate=60).frames == 5
    with pytest.raises(mdcvideo.StreamError, match="header"):
        mdcvideo.extract(stating_a_loss(1000), bitrate=60)
