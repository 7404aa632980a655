import math

import pytest

from mdcvideo.rate.bucket import LeakyBucket
from mdcvideo.rate.search import fit_size, settle_step


def search(size_at, *arguments, **choices):
    tried = []
    return *fit_size(lambda each: (tried.append(each), size_at(each)), *arguments, **choices), tried


def test_a_straight_line_is_met_at_the_third_try_whatever_the_guess():
    under, _, tried = search(lambda x: 40 + 3 * x, 10, (0, 1000), (997, 1003), 1)
    assert under.setting == 320 and len(tried) == 3


def test_an_exponential_is_a_straight_line_when_logarithmic():
    under, _, tried = search(lambda x: 2 ** (x / 6), 10, (0, 99), (1020, 1028), 0.5, logarithmic=True)
    assert under.setting == 60 and len(tried) <= 4


def test_a_jump_over_the_range_gives_the_settings_on_either_side():
    under, over, _ = search(lambda x: 10 if x < 700 else 9000, 5, (0, 1000), (99, 100), 1)
    assert (under.setting, over.setting) == (699, 700)


@pytest.mark.parametrize(("size", "under_at", "over_at"), [(5, 1000, None), (500, None, 0)])
def test_a_range_out_of_reach_ends_at_the_bound(size, under_at, over_at):
    *found, tried = search(lambda _: size, 500, (0, 1000), (99, 100), 1)
    assert [each and each.setting for each in found] == [under_at, over_at]
    assert len(tried) < 8


def test_a_step_settles_where_the_probe_agrees_with_it():
    probed, step = settle_step(lambda step: (step, math.sqrt(64 * step)), 4, octaves=0.6, tries=9)
    assert (probed, step) == pytest.approx((32, 64 / math.sqrt(2)))


def test_a_bucket_carries_any_debt_but_savings_only_to_its_depth():
    bucket = LeakyBucket(100, depth=150)
    bucket.spend(1, 1000)
    assert bucket.available(2) == -700
    bucket.spend(50, 0)
    assert bucket.available(1) == 250
