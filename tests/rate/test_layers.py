import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mdcvideo.rate.layers import PathOutlook, Protector, deal
from mdcvideo.rate.loss_model import arrival_counts
from mdcvideo.stream.md_fec import Rows, rows_of

LENGTHS = np.arange(200, 6001, 200)
CURVE = np.column_stack([LENGTHS, 1e6 / LENGTHS.astype(float) ** 1.5])


def two_paths(**faults):
    return Protector([PathOutlook(0.5, **faults)] * 2, mtu=1200, framing=16)


def test_arrival_counts_are_binomial_without_bursts_and_keep_their_mean_with_them():
    binomial = [math.comb(6, n) * 0.8**n * 0.2 ** (6 - n) for n in range(7)]
    assert arrival_counts(6, 0.2, 1.25) == pytest.approx(binomial)
    bursty = arrival_counts(6, 0.2, 4)
    assert bursty @ np.arange(7) == pytest.approx(4.8) and bursty[0] == pytest.approx(0.2 * 0.75**5)


def test_packets_are_dealt_by_share():
    assert deal(8, [PathOutlook(0.25), PathOutlook(0), PathOutlook(0.75)]) == [2, 0, 2, 2, 2, 0, 2, 2]


def test_a_clean_link_gets_no_parity_and_the_fewest_packets():
    layout, rows = two_paths().protect(CURVE, 4000)
    assert rows == 4 and [layer.sources for layer in layout.layers] == [4]
    assert layout.length == 4000 - 4 * 18 - 2


def test_more_loss_gets_more_parity_and_the_first_bytes_get_most():
    layouts = [two_paths(loss=loss).protect(CURVE, 4000)[0] for loss in (0.01, 0.1, 0.3)]
    assert layouts[0].length > layouts[1].length > layouts[2].length
    assert len(layouts[1].layers) > 1


def test_where_a_path_may_go_dark_either_path_gives_the_first_layer():
    layout, rows = two_paths(outage=0.05).protect(CURVE, 4000)
    assert layout.layers[0].sources <= rows // 2 < layout.layers[-1].sources


def test_unequal_protection_beats_the_best_equal_protection():
    protector = two_paths(loss=0.15, burst=2.0)
    layout, rows = protector.protect(CURVE, 4000)
    at_least = protector._success(rows)
    removed = np.interp(np.arange(7000), [0, *LENGTHS], [0, *np.cumsum(200 * CURVE[:, 1])])
    ends = removed[[0, *itertools.accumulate(k * width for k, width in layout.layers)]]
    unequal = sum(at_least[k - 1] * gain for (k, _), gain in zip(layout.layers, np.diff(ends), strict=True))
    assert unequal > max(at_least[k - 1] * removed[k * layout.width] for k in range(1, rows + 1))


@settings(derandomize=True, database=None, deadline=None, max_examples=300)
@given(
    size=st.floats(-100, 400_000),
    scale=st.sampled_from([0.03, 0.2, 1, 60]),
    points=st.integers(1, 30),
    mtu=st.sampled_from([128, 1200, 65000]),
    loss=st.sampled_from([0, 0.02, 0.5, 0.95]),
    shares=st.sampled_from([(1,), (0.5, 0.5), (0.9, 0, 0.1), (0.125,) * 8]),
)
def test_any_plan_holds_the_first_point_and_decodes(size, scale, points, mtu, loss, shares):
    curve = np.rint(CURVE[:points] * [scale, 1])
    protector = Protector([PathOutlook(share, loss, 2.0, loss / 4) for share in shares], mtu, 16)
    layout, rows = protector.protect(curve, size)
    data = np.random.default_rng(0).bytes(int(curve[-1, 0]))
    coded = rows_of(layout, data, range(rows))
    assert layout.length >= curve[0, 0] and Rows(coded).prefix() == data[: layout.length]
    assert len(coded[0]) + 16 <= mtu
    assert protector.size(layout, rows) <= max(size, curve[0, 0] + 2 + 21 * rows)
