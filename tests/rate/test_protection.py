import numpy as np
import pytest
from scipy.stats import binom

from mdcvideo import VideoFormat
from mdcvideo.rate.curve import SLOPE_INDICES, RdCurve
from mdcvideo.rate.protection import Delivery, Protection, _ExpectedGain, _residual_loss, choose_protection
from mdcvideo.stream.header import Header

HEADER = Header(0, VideoFormat(352, 288), 320, 2, 32, (), loss=100, parity=True)
CURVE = RdCurve(np.minimum(1e5 * 2 ** ((SLOPE_INDICES - 320) / 20), 1e6))
FAR_APART = 10**9
"""A window so long that no burst hits two packets of a block."""


def chosen(kbps, cut_from=None):
    return choose_protection(HEADER, Delivery(kbps, cut_from=cut_from), CURVE, 130 * kbps)


def test_a_cut_to_half_the_rate_keeps_the_protection_of_its_stream():
    assert chosen(500, cut_from=1000) == chosen(1000) != chosen(500)


def test_a_deeper_cut_is_protected_as_for_twice_its_own_rate():
    assert chosen(500, cut_from=4000) == chosen(1000) != chosen(4000)


def binomial_residual(sources, parity, source_loss, parity_loss):
    """The exact share of sources that an ideal erasure code leaves lost, when losses are independent."""
    lost = np.arange(sources + 1)
    block_fails = binom.sf(parity - lost, parity, parity_loss)
    return (binom.pmf(lost, sources, source_loss) * block_fails * lost).sum() / sources


def simulated_residual(sources, parity, loss, window, burst):
    """The same share over a Gilbert channel with a mean `burst`, for a block spread evenly over `window`."""
    random, recovery = np.random.default_rng(0), 1 / burst
    states = [random.random(40_000) < loss]
    for _ in range(window - 1):
        chance = np.where(states[-1], 1 - recovery, recovery * loss / (1 - loss))
        states.append(random.random(len(chance)) < chance)
    lost = np.array(states)[np.arange(sources + parity) * window // (sources + parity)]
    return np.mean(lost[:sources] & (lost.sum(axis=0) > parity))


@pytest.mark.parametrize("loss", [0.02, 0.1, 0.4])
@pytest.mark.parametrize(("sources", "parity"), [(1, 0), (1, 1), (10, 2), (20, 5), (100, 10)])
def test_without_bursts_the_residual_loss_is_a_binomial_sum(sources, parity, loss):
    expected = binomial_residual(sources, parity, loss, loss)
    assert _residual_loss(sources, parity, 1, loss, FAR_APART) == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(("sources", "parity", "loss"), [(10, 1, 0.2), (20, 2, 0.1), (8, 4, 0.4)])
def test_a_repeated_packet_is_lost_only_with_all_its_copies(sources, parity, loss):
    assert _residual_loss(sources, 0, 3, loss, 24) == pytest.approx(loss**3)
    # The model gives sources and parity one mean loss rate, so with both it is only approximate.
    expected = binomial_residual(sources, parity, loss**2, loss)
    assert _residual_loss(sources, parity, 2, loss, FAR_APART) == pytest.approx(expected, rel=0.06)


@pytest.mark.parametrize("block", [(10, 2, 0.1, 24), (40, 8, 0.1, 100), (20, 10, 0.2, 60), (8, 4, 0.3, 24)])
def test_the_residual_loss_is_the_mean_of_random_loss_and_simulated_bursts_of_eight(block):
    sources, parity, loss, window = block
    expected = (binomial_residual(sources, parity, loss, loss) + simulated_residual(*block, burst=8)) / 2
    assert _residual_loss(sources, parity, 1, loss, window) == pytest.approx(expected, rel=0.08)


def test_the_expected_gain_falls_by_the_loss_of_each_layer_and_those_before_it():
    def gain(loss, protection):
        return _ExpectedGain(CURVE, 1e5, False, 2, loss, 1200)(protection)

    # Each loss counts 1.5 times, and a path is down for a quarter of the loss rate.
    for protection, usable in ((Protection(), (1 - 0.15) * (1 - 0.025)), (Protection(1), 1 - 1.5 * 0.1**2)):
        assert gain(0.1, protection) / gain(1e-9, protection) == pytest.approx(usable, rel=1e-4)
