"""Each primitive, compiled, against its own Python body."""

import numpy as np
import pytest

from mdcvideo.jit import vector as v
from mdcvideo.jit.compile import kernel
from mdcvideo.jit.views import local


def arithmetic(first, second, results):
    a, b, out = v.load(first, 0, 16), v.load(second, 0, 16), results
    lanewise = a + b, a - b, a * b, a & b, a >> 3, a << 2, a * 3, v.minimum(a, b), v.maximum(a, 5)
    for row, result in enumerate(lanewise):
        v.store(out, (row, 0), result)
    v.store(out, (9, 0), v.saturating_add(a, b))
    v.store(out, (10, 0), v.butterfly(v.butterfly(a, 1), 4))
    v.store(out, (11, 0), v.join(v.load(second, 8, 8), v.load(first, 3, 8)))
    return (
        v.total(v.convert(a, np.int32)),
        v.largest(v.convert(a, np.int32)),
        v.at_least(a, b),
        v.at_least(a, 40),
    )


def unsigned_and_scalars(first, second, results, number):
    scratch = local(np.uint8, 16)
    v.store(scratch, 0, v.average(v.load(first, 0, 16), v.load(second, 0, 16)))
    wide = v.convert(v.load(scratch, 0, 16), np.int16) - v.splat(np.int16, 16, 100)
    v.store(results, 0, v.absolute(wide))
    a, b = v.load(first, 0, 16), v.load(second, 0, 16)
    return (
        v.lowest_bit(number),
        v.sad(a, b),
        v.sad(v.join(a, b), v.join(b, a >> 1)),
        v.bit_length(number),
        v.bit_count(number),
    )


def pairs_and_tiles(first, second, results):
    a, b = v.load(first, 0, 16), v.load(second, 0, 16)
    low, high = v.halves(v.interleave(a, a ^ b))
    v.store(results, 0, v.narrow(v.join(v.multiply_pairs(low, b >> 13), v.multiply_pairs(high, a >> 13))))
    v.store(results, 16, v.convert(v.load_tile(first, 1, 1, a), np.int32) * 3)


def random_lanes(dtype, seed):
    limits = np.iinfo(dtype)
    return np.random.default_rng(seed).integers(limits.min // 4, limits.max, 16, dtype, endpoint=True)


@pytest.mark.parametrize("dtype", [np.uint8, np.int16])
def test_arithmetic_equals_numpy(dtype):
    compiled = kernel(arithmetic)
    for seed in range(20):
        inputs = random_lanes(dtype, seed), random_lanes(dtype, 100 + seed)
        fast, plain = np.zeros((2, 12, 16), dtype)
        assert compiled(*inputs, fast) == arithmetic(*inputs, plain)
        assert np.array_equal(fast, plain)


def test_pairs_and_tiles_equal_numpy():
    compiled = kernel(pairs_and_tiles)
    for seed in range(20):
        inputs = random_lanes(np.int16, seed), random_lanes(np.int16, 100 + seed)
        fast, plain = np.zeros((2, 32), np.int16)
        compiled(*inputs, fast)
        pairs_and_tiles(*inputs, plain)
        assert np.array_equal(fast, plain)


def test_averages_and_bit_counts_equal_python():
    compiled = kernel(unsigned_and_scalars)
    for seed, number in enumerate((1, 6, 255, 1 << 40, (1 << 62) + 8)):
        inputs = random_lanes(np.uint8, seed), random_lanes(np.uint8, 100 + seed)
        fast, plain = np.zeros((2, 16), np.int16)
        assert compiled(*inputs, fast, number) == unsigned_and_scalars(*inputs, plain, number)
        assert np.array_equal(fast, plain)
