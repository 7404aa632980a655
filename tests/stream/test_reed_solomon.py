import itertools

import galois
import numpy as np
import pytest

from mdcvideo.stream import reed_solomon


def coded(count, total, width=9):
    sources = np.random.default_rng(count).integers(0, 256, (count, width), np.uint8)
    return sources, np.vstack([sources, reed_solomon.parity(sources, range(count, total))])


def test_parity_is_the_cauchy_matrix_times_the_sources():
    field = galois.GF(2**8, irreducible_poly=0x11D, compile="python-calculate")
    sources, symbols = coded(5, 12)
    matrix = field([[row ^ column for column in range(5)] for row in range(5, 12)]) ** -1
    assert np.array_equal(symbols[5:], matrix @ field(sources))


@pytest.mark.parametrize("count", [1, 2, 4, 7])
def test_every_choice_of_k_symbols_gives_the_sources(count):
    sources, symbols = coded(count, 8)
    for numbers in itertools.combinations(range(8), count):
        assert np.array_equal(reed_solomon.recover(symbols[list(numbers)], numbers), sources)


def test_the_largest_block_is_recovered_from_its_parity_alone():
    sources, symbols = coded(128, reed_solomon.MAX_SYMBOLS)
    assert np.array_equal(reed_solomon.recover(symbols[128:], range(128, 256)), sources)
