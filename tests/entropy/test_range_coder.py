import numpy as np
import pytest

from mdcvideo.entropy import range_coder
from mdcvideo.jit.compile import kernel


@kernel
def code_all(coder, chances, bits):
    """Gives how many were settled."""
    for n in range(bits.shape[0]):
        bits[n] = range_coder.code_bit(coder, int(chances[n]), int(bits[n]))
        if coder.registers.exhausted:
            return n
    return bits.shape[0]


def encoded(seed, count):
    chance = np.random.default_rng(seed)
    chances = np.clip(65536 * chance.beta(0.2, 0.2, count), 1, 65535).astype(np.int64)
    bits = (chance.random(count) < chances / 65536).astype(np.int64)
    coder = range_coder.encoder(np.empty(count + 8, np.uint8))
    code_all(coder, chances, bits)
    return chances, bits, range_coder.finish(coder)


def test_it_comes_within_two_bytes_of_the_information():
    chances, bits, data = encoded(0, 20000)
    information = -np.log2(np.where(bits, chances, 65536 - chances) / 65536).sum() / 8
    assert information <= len(data) <= information + 2


@pytest.mark.parametrize("seed", range(20))
def test_every_prefix_gives_only_true_bits_and_more_bytes_give_more(seed):
    (chances, bits, data), counts = encoded(seed, 30 * seed + 1), []
    for length in range(len(data) + 1):
        found = np.zeros_like(bits)
        counts.append(code_all(range_coder.decoder(data[:length]), chances, found))
        assert np.array_equal(found[: counts[-1]], bits[: counts[-1]])
    assert counts == sorted(counts)
    assert counts[-1] == len(bits)
