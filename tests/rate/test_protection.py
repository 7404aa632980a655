import numpy as np
import pytest
from scipy.stats import binom

from mdcvideo import VideoFormat
from mdcvideo.rate.curve import SLOPE_INDICES, RdCurve
from mdcvideo.rate.loss_model import arrival_counts, best_layers
from mdcvideo.rate.protection import Delivery, Protection, block_shape, choose_protection, packet_size
from mdcvideo.stream.header import Header
from mdcvideo.stream.md_fec import MAX_ROWS

HEADER = Header(0, VideoFormat(352, 288), 320, 2, 32, (), loss=100, parity=True)
CURVE = RdCurve(np.minimum(1e5 * 2 ** ((SLOPE_INDICES - 320) / 20), 1e6))


def chosen(kbps, cut_from=None):
    return choose_protection(HEADER, Delivery(kbps, cut_from=cut_from), CURVE, 130 * kbps)


def test_a_cut_to_half_the_rate_keeps_the_protection_of_its_stream():
    assert chosen(500, cut_from=1000) == chosen(1000) != chosen(500)


def test_a_deeper_cut_is_protected_as_for_twice_its_own_rate():
    assert chosen(500, cut_from=4000) == chosen(1000) != chosen(4000)


def test_the_cost_counts_each_layer_at_its_own_rate():
    protection = Protection((0.25, 0.5, 1), (3, 2, 1.2))
    assert protection.cost((100, 300, 1000)) == pytest.approx(100 * 3 + 200 * 2 + 700 * 1.2)
    assert Protection.repeating(0.4, 3).expansion == pytest.approx(1.8)


def test_a_stream_with_room_to_spare_is_all_in_the_strongest_layer():
    protection = chosen(1000)
    assert protection.filling(1.5) == protection
    assert protection.filling(9).expansion == protection.costs[0] > 2


def test_a_gop_with_few_packets_spares_a_larger_share_of_them():
    protection = chosen(1000)
    few, many = (protection.sources(rows)[-1] / rows for rows in (40, 240))
    assert few < many - 0.05 and many == pytest.approx(1 / protection.costs[-1], abs=0.005)
    assert all(protection.sources(rows) == sorted(protection.sources(rows)) for rows in range(2, 256))


def test_arrival_counts_match_a_simulated_bursty_channel():
    random, loss, recovery = np.random.default_rng(0), 0.2, 1 / 8
    states = [random.random(40_000) < loss]
    for _ in range(29):
        chance = np.where(states[-1], 1 - recovery, recovery * loss / (1 - loss))
        states.append(random.random(len(chance)) < chance)
    found = np.bincount(30 - np.sum(states, axis=0), minlength=31) / 40_000
    assert arrival_counts(30, loss, 8) == pytest.approx(found, abs=0.006)


@pytest.mark.parametrize("loss", [0.01, 0.1, 0.3, 0.5, 0.9])
@pytest.mark.parametrize("rows", [24, 200])
def test_layers_weaken_in_order_and_the_first_outlasts_the_planned_loss(rows, loss):
    costs, ends = np.array(best_layers(rows, 2, loss)).T
    assert (np.diff(costs) < 0).all() and (np.diff(ends) > 0).all() and ends[-1] == 1
    assert binom.sf(round(rows / costs[0]) - 1, rows, 1 - loss) > 0.7


def test_a_plan_for_a_tenth_lost_keeps_a_layer_through_half_lost():
    assert 200 / best_layers(200, 2, 0.1)[0][0] < 100


@pytest.mark.parametrize("descriptions", [1, 2, 3, 8])
@pytest.mark.parametrize("size", [1, 5e3, 1e5, 2.9e5, 3e6])
def test_descriptions_share_the_rows_evenly_and_small_packets_never_split_a_block(size, descriptions):
    length = packet_size(size, 1200)
    blocks, rows = block_shape(size / length, descriptions)
    assert rows % descriptions == 0 and rows <= MAX_ROWS and blocks * rows * length >= size
    assert blocks == 1 or length == 1200
