import pytest

from mdcvideo.lab.bd_rate import bd_psnr, bd_rate

CURVE = [(100, 30.0), (200, 33.5), (400, 36.4), (800, 39.0)]


@pytest.mark.parametrize("factor", [0.5, 1, 1.25])
def test_scaling_every_rate_gives_that_factor(factor):
    scaled = [(factor * rate, quality) for rate, quality in reversed(CURVE)]
    assert bd_rate(CURVE, scaled) == pytest.approx(100 * (factor - 1), abs=1e-6)


def test_a_point_that_another_beats_is_left_out():
    assert bd_rate(CURVE, [*CURVE, (900, 39.0), (400, 35.0)]) == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("shift", [8, 20])
def test_curves_that_barely_meet_have_no_figure(shift):
    assert bd_rate(CURVE, [(rate, quality + shift) for rate, quality in CURVE]) is None


@pytest.mark.parametrize("gain", [-1.5, 0, 20])
def test_raising_every_quality_gives_that_gain(gain):
    assert bd_psnr(CURVE, [(rate, quality + gain) for rate, quality in CURVE]) == pytest.approx(
        gain, abs=1e-6
    )


def test_curves_at_other_rates_have_no_gain():
    assert bd_psnr(CURVE, [(7 * rate, quality) for rate, quality in CURVE]) is None


def test_one_point_is_no_curve():
    assert bd_rate(CURVE, CURVE[:1]) is None
