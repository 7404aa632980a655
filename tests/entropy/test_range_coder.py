import numpy as np
import pytest

from mdcvideo.entropy import range_coder
from mdcvideo.jit.compile import kernel


@kernel
def code_all(coder, probabilities, bits):
    """Returns how many bits were coded before the coder was exhausted."""
    for n in range(bits.shape[0]):
        bits[n] = range_coder.code_bit(coder, int(probabilities[n]), int(bits[n]))
        if coder.registers.exhausted:
            return n
    return bits.shape[0]


def encoded(seed, count):
    random = np.random.default_rng(seed)
    probabilities = np.clip(65536 * random.beta(0.2, 0.2, count), 1, 65535).astype(np.int64)
    bits = (random.random(count) < probabilities / 65536).astype(np.int64)
    coder = range_coder.encoder(np.empty(count + 8, np.uint8))
    code_all(coder, probabilities, bits)
    return probabilities, bits, range_coder.finish(coder)


def test_the_length_is_within_two_bytes_of_the_entropy():
    probabilities, bits, data = encoded(0, 20000)
    information = -np.log2(np.where(bits, probabilities, 65536 - probabilities) / 65536).sum() / 8
    assert information <= len(data) <= information + 2


@pytest.mark.parametrize("seed", range(20))
def test_every_prefix_gives_only_true_bits_and_more_bytes_give_more(seed):
    (probabilities, bits, data), counts = encoded(seed, 30 * seed + 1), []
    for length in range(len(data) + 1):
        found = np.zeros_like(bits)
        counts.append(code_all(range_coder.decoder(data[:length]), probabilities, found))
        assert np.array_equal(found[: counts[-1]], bits[: counts[-1]])
    assert counts == sorted(counts)
    assert counts[-1] == len(bits)
