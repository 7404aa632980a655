import numpy as np
import pytest

from mdcvideo.entropy import bitplanes
from mdcvideo.entropy.state import Subband, SubbandLayout
from mdcvideo.entropy.truncation import room_for

LAYOUT = SubbandLayout([Subband(c, 1, o, 19 >> c, 37 >> c) for c in (0, 1) for o in (1, 2, 3)])
INSIDE = LAYOUT.untested == 0


def coded(values, quantisation=None):
    state = LAYOUT.state()
    state.values[:] = 0
    state.values[INSIDE] = values
    return bitplanes.encode(state, "detail", quantisation or bitplanes.Quantisation())


def decoded(data):
    found, values = bitplanes.decode(LAYOUT.state(), "detail", data), np.zeros(LAYOUT.size, np.int64)
    values[found.places] = found.values
    return values[INSIDE]


def sparse(seed, scale=6):
    random = np.random.default_rng(seed)
    return (random.laplace(0, scale, LAYOUT.count) * random.random(LAYOUT.count) ** 4).astype(np.int64)


@pytest.mark.parametrize("scale", [1, 50, 1 << 22])
def test_all_planes_give_the_values_back(scale):
    values = sparse(1, scale)
    assert np.array_equal(decoded(coded(values)[0]), values)


def test_every_prefix_decodes_to_intervals_that_hold_the_values():
    values = sparse(2)
    data, errors = coded(values)[0], []
    for length in range(len(data) + 1):
        found = decoded(data[:length])
        known = found != 0
        assert np.all(found[known] * values[known] > 0)
        assert np.all(np.abs(found - values)[known] < np.abs(found[known]))
        errors.append(((found - values) ** 2).sum())
    assert np.all(np.diff(errors[::16]) <= 0)


def test_rd_points_give_the_error_that_each_prefix_removes():
    values = sparse(3, 300)
    data, rd_points = coded(values)
    assert np.all(np.diff(rd_points[:, 1]) < 0)
    promised = np.cumsum(np.diff(rd_points[:, 0], prepend=-2) * rd_points[:, 1])
    removed = [(values**2).sum() - ((decoded(data[: int(n)]) - values) ** 2).sum() for n in rd_points[:, 0]]
    assert removed[3:] == pytest.approx(promised[3:], rel=0.1)


def test_values_below_the_last_plane_take_no_bytes():
    quantisation = bitplanes.Quantisation(passes_left_out=3 * bitplanes.PASSES)
    assert coded(sparse(4).clip(-7, 7), quantisation)[0] == b""


@pytest.mark.parametrize(("seed", "room"), [(0, 9000), (1, 9000), (2, 150)])
def test_the_encoder_knows_what_each_prefix_decodes_to(seed, room):
    values = np.random.default_rng(seed).laplace(0, 12, len(LAYOUT.state().values[INSIDE])).astype(np.int32)
    quantisation = bitplanes.Quantisation(phase=2, passes_left_out=16, slope=9.0)
    state, known = LAYOUT.state()._replace(checkpoints=room_for(room)), []
    data, _ = coded(values, quantisation)
    for length in range(1, len(data) + 1):
        bitplanes.encode(state, "detail", quantisation)
        found = bitplanes.truncated(state, data, length, 2)
        known.append(found is not None)
        if found:
            assert all(map(np.array_equal, found, bitplanes.decode(state, "detail", data[:length])))
    assert np.mean(known) > 0.95 if room > 1000 else 0 < np.mean(known) < 0.5
