import dataclasses
import math

import numpy as np
import pytest

import mdcvideo
from mdcvideo.jit.pool import Pool
from mdcvideo.schemes.stills.bases import SHIFTS, inner
from mdcvideo.schemes.stills.estimates import ESTIMATES
from mdcvideo.schemes.stills.frame import CRITICAL_ROWS, Choice, ShiftedFrame, noise_gain
from mdcvideo.schemes.stills.partitions import PartitionCoder
from mdcvideo.schemes.stills.scheme import Erasure
from mdcvideo.schemes.stills.shifted import ShiftedDecoder
from mdcvideo.schemes.stills.step_search import code_step
from mdcvideo.stream.files import StoredStream
from tests.clips import joined, packets_of
from tests.schemes.stills.samples import decoded, psnr, scene

UNROUNDED = (-1.586134342, -0.05298011854, 0.8829110762, 0.4435068522)
IMAGE = scene()


def encoded(image=IMAGE, levels=None, mtu=1200, **settings):
    settings = {"step": 8} | settings
    return mdcvideo.encode_image(image, scheme="shifted", levels=levels, mtu=mtu, set=settings).data


def received(data, erase=0.0):
    with StoredStream(data) as stream:
        return ShiftedDecoder.of(stream, Pool(1), Erasure(erase, 1))


def without(data, lost):
    return joined(each for each in packets_of(*data) if (each.description, each.number) not in lost)


@pytest.mark.parametrize(
    ("shift", "sources", "gain"),
    [
        ("1,0", None, 8.1882),
        ("1,0", "plain plain plain", 6.9801),
        ("1,0", "shifted plain shifted", 6.9801),
        ("1,0", "plain mixed01 plain", 7.8747),
        ("0,1", "shifted plain plain", 6.9801),
        ("0,1", "mixed10 shifted shifted", 7.8747),
        ("1,1", "shifted shifted shifted", 6.6899),
        ("1,0", "shifted plain plain", math.inf),
    ],
)
def test_noise_gains_are_those_of_the_thesis(shift, sources, gain):
    rows = Choice(SHIFTS[shift], *sources.split()).rows() if sources else CRITICAL_ROWS
    assert noise_gain(SHIFTS[shift], rows, UNROUNDED) == pytest.approx(gain, abs=1e-4)
    assert noise_gain(SHIFTS[shift], rows) == pytest.approx(gain, abs=5e-3)


def test_subbands_that_cannot_be_inverted_are_refused():
    with pytest.raises(mdcvideo.SettingsError, match="cannot be inverted"):
        encoded(dd="plain")


def test_the_frame_adds_one_approximation_and_has_its_adjoint():
    frame = ShiftedFrame((24, 40), 2, Choice(SHIFTS["1,0"], "shifted", "plain", "shifted"))
    positions = np.concatenate([each.positions.ravel() for n in (0, 1) for each in frame.subband_maps(n)])
    assert len(set(positions)) == len(positions) == 24 * 40 + 6 * 10
    random = np.random.default_rng(0)
    x, y = random.normal(size=frame.shape), random.normal(size=frame.size)
    assert inner(frame.analyse(x), y) == pytest.approx(inner(x, frame.adjoint(y)), abs=1e-3)


def test_every_prefix_of_a_partition_gives_true_bounds():
    frame = ShiftedFrame((19, 26), 2, Choice(SHIFTS["1,1"]))
    indices = np.random.default_rng(0).laplace(size=(3, frame.size), scale=9).astype(np.int32)
    coder = PartitionCoder([frame.subband_maps(0)], 3, 1, Pool(1))
    codestream, slack = coder.encode(indices).codestreams[1], []
    for length in range(len(codestream.data) + 1):
        least, most = coder.decode({codestream.number: codestream.data[:length]}, frame.size)
        assert (least <= indices).all() and (indices <= most).all()
        slack.append((most - least)[np.isfinite(most)].sum())
    assert slack[-1] == 0 < slack[-20] < slack[20]


@pytest.mark.parametrize(
    "settings", [{}, {"estimate": "fixed"}, {"shift": "1,1", "offset": True}, {"dv": "mixed01"}]
)
@pytest.mark.parametrize("damage", ["none", "side", "erasures", "packets"])
def test_the_projection_lies_in_every_received_cell(settings, damage):
    data = encoded(mtu=200, iterations=150, **settings)
    data = {"side": data[1], "packets": without(data, {(0, 1), (1, 2)})}.get(damage, data)
    arrived = received(data, 0.04 * (damage == "erasures"))
    cells, step = arrived.cells.plane(0), code_step(arrived.parameters.step_code)
    start = arrived._replace(parameters=dataclasses.replace(arrived.parameters, iterations=0)).plane(0)
    projected = arrived.plane(0)

    def outside(plane):
        coefficients = arrived.frame.analyse(plane)
        return np.abs(coefficients - coefficients.clip(cells.low, cells.high)).max() / step

    assert outside(IMAGE - 128.0) < 1e-3 and outside(projected) < 1e-3
    assert psnr(IMAGE, projected + 128) >= psnr(IMAGE, start + 128) - 1e-4
    if settings.get("estimate"):
        assert outside(start) > 0.01


def test_the_gains_at_step_one_are_those_of_table_3_11():
    def quality(**settings):
        return psnr(IMAGE, received(encoded(levels=1, step=1, dead_zone=1, **settings)).plane(0) + 128)

    one_basis = quality(estimate="fixed", iterations=0)
    assert one_basis == pytest.approx(58.82, abs=0.1)
    assert quality(estimate="selective", iterations=10) - one_basis == pytest.approx(0.4, abs=0.08)
    assert quality(estimate="dual", iterations=0) - one_basis == pytest.approx(0.69, abs=0.08)


@pytest.mark.parametrize("shift", SHIFTS)
def test_the_estimates_rank_as_in_the_thesis(shift):
    streams = {each: encoded(shift=shift, estimate=each, iterations=0) for each in ESTIMATES}
    quality = {each: psnr(IMAGE, decoded(data)) for each, data in streams.items()}
    assert quality["dual"] >= quality["selective"] - 0.02 >= quality["fixed"] - 0.04
    assert quality["fixed"] > quality["least-squares"] + 3 > quality["energy"] + 2.9


def test_a_lost_packet_erases_scattered_coefficients():
    data = encoded(mtu=128, step=3)
    whole, damaged = (received(each).cells.low[0] for each in (data, without(data, {(0, 3)})))
    lost = (whole != damaged)[: IMAGE.size].reshape(IMAGE.shape)
    shares = lost.reshape(3, 32, 4, 32).mean(axis=(1, 3))
    assert shares.min() > 0 and shares.max() < 0.1


def test_erasures_follow_their_seed_and_the_second_approximation_conceals_them():
    data = encoded()
    first, again, other = (decoded(data, erase=0.04, seed=seed) for seed in (1, 1, 2))
    assert np.array_equal(first, again) and not np.array_equal(first, other)
    unconcealed = decoded(encoded(estimate="fixed", iterations=0), erase=0.04, seed=1)
    assert psnr(IMAGE, decoded(data)) > psnr(IMAGE, first) > psnr(IMAGE, unconcealed) + 2


def test_the_offset_halves_the_error_where_the_image_is_flat():
    def worst(offset):
        images = (np.full((64, 64), level, np.uint8) for level in (104, 106, 108, 112))
        return max(abs(decoded(encoded(x, step=128, offset=offset)).mean() - x[0, 0]) for x in images)

    assert (worst(False), worst(True)) == pytest.approx((8, 4), abs=0.6)
