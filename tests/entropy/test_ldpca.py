import hashlib

import numpy as np
import pytest

from mdcvideo.entropy import ldpca
from mdcvideo.entropy.ldpca_graph import LENGTH, PERIODS, graph


def noisy_block(random, crossover):
    block = random.integers(0, 2, LENGTH, np.uint8)
    seen = block ^ (random.random(LENGTH) < crossover)
    odds = (2.0 * seen - 1) * ldpca.ODDS_UNIT * np.log((1 - crossover) / crossover)
    return block, np.rint(odds).astype(np.int16)


def test_the_graph_is_the_one_that_streams_were_made_with():
    digest = hashlib.sha256(b"".join(part.astype("<i2").tobytes() for part in graph()))
    assert digest.hexdigest()[:16] == "c39061adb818ee86"


def test_no_merging_of_checks_doubles_an_edge():
    bits, ends, _ = graph()
    for accumulation_period in np.split(bits, ends[LENGTH // PERIODS - 1 :: LENGTH // PERIODS]):
        assert len(set(accumulation_period.tolist())) == len(accumulation_period)


@pytest.mark.parametrize("crossover", [0.02, 0.04, 0.07, 0.1])
def test_the_rate_with_its_crc_is_near_the_slepian_wolf_bound(crossover):
    random, sizes = np.random.default_rng(1), []
    bound = -crossover * np.log2(crossover) - (1 - crossover) * np.log2(1 - crossover)
    for _ in range(60):
        block, odds = noisy_block(random, crossover)
        word, size = ldpca.encode(block[None])[0], ldpca.SHORTEST
        while (decoded := ldpca.decode(word[:size], odds)) is None:
            size += 6
        assert np.array_equal(decoded, block)
        sizes.append(size)
    assert bound < np.mean(sizes) / LENGTH < bound + 0.15


def test_the_whole_codeword_decodes_against_any_odds():
    block, odds = noisy_block(np.random.default_rng(2), 0.001)
    assert np.array_equal(ldpca.decode(ldpca.encode(block[None])[0], -odds), block)


@pytest.mark.parametrize("size", [200, ldpca.LONGEST])
def test_a_wrong_crc_is_refused(size):
    block, odds = noisy_block(np.random.default_rng(3), 0.01)
    word = ldpca.encode(block[None])[0, :size]
    assert ldpca.decode(word, odds) is not None
    word[0] ^= 1
    assert ldpca.decode(word, odds) is None
