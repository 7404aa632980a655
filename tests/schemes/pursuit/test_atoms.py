import zlib

import numpy as np
import pytest

from mdcvideo.schemes.pursuit.atoms import (
    AMPLITUDE,
    HORIZONTAL,
    MAX_AMPLITUDE,
    PLANE,
    STEPS,
    VERTICAL,
    X,
    Y,
    add_atoms,
)
from mdcvideo.schemes.pursuit.coding import decode_slice, encode_slice
from mdcvideo.schemes.pursuit.dictionary import GABORS, REACH, SHAPES, TAP_BITS, TAPS
from mdcvideo.schemes.pursuit.loops import WEIGHT_ONE, combined, likeliest_weights, shares_of, squared_error
from mdcvideo.schemes.pursuit.search import SearchSettings, find_atoms

SHAPES_OF_PLANES = (45, 70), (23, 35), (23, 35)
BANDS = np.array([(0, rows, columns) for rows, columns in SHAPES_OF_PLANES])
BLANK = tuple(np.zeros(shape, np.int16) for shape in SHAPES_OF_PLANES)
UNIT_TAPS = TAPS / 2**TAP_BITS


def settings(step, most, threshold=1):
    return SearchSettings(step, most, threshold, np.zeros(SHAPES, np.int64), 4.0)


def random_atoms(count, steps, seed=0):
    rng = np.random.default_rng(seed)
    planes, roles = rng.integers(0, 3, (2, count))
    places = rng.integers(0, BANDS[planes, 1:]).T
    levels = rng.integers(1, 9, count) * rng.choice([-1, 1], count)
    amplitudes = levels * STEPS[np.array(steps)[roles // 2]]
    fields = planes, *places, *rng.integers(0, SHAPES, (2, count)), amplitudes, roles
    return np.column_stack(fields).astype(np.int32)


def test_the_dictionary_rounds_alike_on_any_cpu():
    samples = np.array([gabor.samples() for gabor in GABORS])
    assert np.abs(samples % 1 - 0.5).min() > 1e-3
    assert np.linalg.norm(UNIT_TAPS, axis=1) == pytest.approx(np.ones(20), abs=1e-3)
    assert zlib.crc32(TAPS.astype("<i4").tobytes()) == 1281869719


def test_atoms_are_added_as_outer_products_cut_at_the_edges():
    atoms = random_atoms(12, (20, 20))
    plain = [np.zeros((rows + 2 * REACH, columns + 2 * REACH)) for rows, columns in SHAPES_OF_PLANES]
    for plane, y, x, vertical, horizontal, amplitude, _ in atoms:
        patch = amplitude * np.outer(UNIT_TAPS[vertical], UNIT_TAPS[horizontal])
        plain[plane][y : y + 2 * REACH + 1, x : x + 2 * REACH + 1] += np.floor(patch + 0.5)
    for added, expected in zip(add_atoms(BLANK, atoms), plain, strict=True):
        assert (added == expected[REACH:-REACH, REACH:-REACH]).all()


def test_the_search_recovers_planted_atoms_largest_first():
    planted = np.array(
        [(0, 16, 15, 4, 8, 4000, 0), (2, 11, 17, 14, 3, -3000, 0), (0, 31, 53, 0, 19, 2000, 0)]
    )
    found = find_atoms(add_atoms(BLANK, planted.astype(np.int32)), BLANK, settings(100, 10, 100))
    assert found.tolist() == planted.tolist()


@pytest.mark.parametrize("seed", range(3))
def test_the_first_atom_is_the_best_of_an_exhaustive_search(seed):
    noise = np.random.default_rng(seed).normal(0, 300, (21, 37)).astype(np.int16)
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(noise, REACH), (2 * REACH + 1,) * 2)
    products = np.abs(np.einsum("yxij,vi,hj->yxvh", windows, UNIT_TAPS, UNIT_TAPS, optimize=True))
    (atom,) = find_atoms((noise,), (np.zeros_like(noise),), settings(8, 1))
    assert products[tuple(atom[[Y, X, VERTICAL, HORIZONTAL]])] >= products.max() - 2


def test_every_atom_lowers_the_error_though_it_is_quantised():
    picture = add_atoms(BLANK, random_atoms(60, (32, 32)))
    found = find_atoms(picture, BLANK, settings(300, 40, 300))
    errors = [squared_error(picture, add_atoms(BLANK, found[:count])) for count in range(41)]
    assert len(found) == 40
    assert not (found[:, AMPLITUDE] % 300).any()
    assert (np.diff(errors) < 0).all()


@pytest.mark.parametrize("count", [0, 1, 80, 5000])
def test_a_slice_gives_its_atoms_back(count):
    atoms = random_atoms(count, (25, 31))
    decoded, complete, steps = decode_slice(encode_slice(atoms, (25, 31), BANDS, True), BANDS, True)
    assert steps == ((25, 31) if len(atoms) else (0, 0))
    assert complete
    assert sorted(decoded.tolist()) == sorted(atoms.tolist())


def test_any_prefix_of_a_slice_gives_its_first_atoms():
    data = encode_slice(random_atoms(40, (25, 31)), (25, 31), BANDS, True)
    whole = decode_slice(data, BANDS, True).atoms
    for length in range(len(data)):
        atoms, complete, _ = decode_slice(data[:length], BANDS, True)
        assert not complete
        assert atoms.tolist() == whole[: len(atoms)].tolist()
    assert len(atoms) >= 39


def test_any_bytes_give_atoms_that_lie_in_the_slice():
    rng, bands, seen = np.random.default_rng(0), np.array([(16, 21, 13), (8, 11, 7), (8, 11, 7)]), 0
    for n in range(600):
        data = bytes([255] * (n % 4)) + rng.bytes(int(rng.integers(1, 200)))
        atoms = decode_slice(data, bands, n % 2 == 0).atoms
        top, end, columns = bands[atoms[:, PLANE]].T
        assert ((top <= atoms[:, Y]) & (atoms[:, Y] < end)).all()
        assert ((atoms[:, X] >= 0) & (atoms[:, X] < columns)).all()
        assert (atoms[:, [VERTICAL, HORIZONTAL]] < SHAPES).all()
        assert (np.abs(atoms[:, AMPLITUDE]) <= MAX_AMPLITUDE).all()
        seen += len(atoms)
    assert seen > 300


def test_the_weights_are_those_of_the_papers_equation_6():
    rng = np.random.default_rng(1)
    source, common = rng.normal(0, 500, (2, 100, 100))
    noises = np.array([common / 5 + rng.normal(0, size, source.shape) for size in (60, 90, 130)])
    loops = [((source + noise).astype(np.int16),) for noise in noises]
    expected = np.linalg.solve(np.cov(noises.reshape(3, -1)), np.ones(3))
    shares = shares_of(likeliest_weights((source.astype(np.int16),), loops))
    assert np.array(shares) / WEIGHT_ONE == pytest.approx(expected / expected.sum(), abs=1 / WEIGHT_ONE)
    assert np.std(combined(loops, shares)[0] - source) < noises[0].std()
