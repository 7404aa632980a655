import doctest

import numpy as np
import pytest

from mdcvideo.errors import SettingsError
from mdcvideo.temporal import algebra
from mdcvideo.temporal.algebra import Filter, FilterPair
from mdcvideo.temporal.filters import FILTERS

PAIRS = {name: each.pair for name, each in FILTERS.items()}

# Rows in the thesis's order and at its delays: hat and check of basis I, then of basis II.
LOWS = [(0, False), (-2, False), (-1, False), (-3, False)]
ROWS = {
    "r": [*LOWS[:2], (0, True), (-2, True)],
    "md1": [*LOWS, (0, True), (-2, True)],
    "md2": [*LOWS, (0, True), (-1, True)],
    "md3": [*LOWS, (0, True), (-3, True)],
}


def bank(filter, scheme, centred=False):
    rows = [(position % 4 if centred else position, high) for position, high in ROWS[scheme]]
    return algebra.polyphase(PAIRS[filter].normalised(), rows)


def best_gain(analysis, order):
    gains = []
    for ahead in range(order):
        try:
            gains.append(algebra.noise_gain(algebra.optimal_inverse(analysis, ahead, order - 1 - ahead)))
        except SettingsError:
            continue
    return min(gains)


def test_the_documented_example():
    assert doctest.testmod(algebra) == (0, 4)


@pytest.mark.parametrize("order", [2, 3, 5])
@pytest.mark.parametrize(("scheme", "gain"), [("r", 4), ("md1", 3), ("md2", 11 / 3), ("md3", 11 / 3)])
def test_table_2_3(scheme, gain, order):
    assert best_gain(bank("haar", scheme), order) == pytest.approx(gain)


@pytest.mark.parametrize(
    ("scheme", "centred", "printed"),
    [
        ("r", False, [4.37, 4.37, 4.37, 4.37]),
        ("md1", False, [4.37, 3.38, 2.58, 2.57]),
        ("md2", False, [14.60, 3.20, 2.94, 2.93]),
        ("md3", False, [9.69, 5.70, 2.99, 2.96]),
        ("md1", True, [95.12, 2.65, 2.59, 2.57]),
        ("md3", True, [65.44, 3.23, 3.08, 2.93]),
    ],
)
def test_table_2_4(scheme, centred, printed):
    """For R and MD2 the table's centred half repeats its causal half."""
    gains = [best_gain(bank("5/3", scheme, centred), order) for order in (2, 3, 4, 5)]
    assert gains == pytest.approx(printed, abs=0.011)


@pytest.mark.parametrize(("scheme", "gain"), [("r", 4.375), ("md1", 2.566), ("md2", 2.923), ("md3", 2.923)])
def test_long_filters(scheme, gain):
    synthesis = algebra.optimal_inverse(bank("5/3", scheme), 5, 5)
    assert algebra.noise_gain(synthesis) == pytest.approx(gain, abs=6e-4)


def test_the_haar_synthesis_of_equation_2_37():
    printed = np.array(
        [[5, -2, 2, 1, -5, 1], [3, 0, 0, 3, 3, -3], [1, 2, -2, 5, -1, 5], [-3, 6, 6, -3, 3, -3]]
    )
    synthesis = algebra.optimal_inverse(bank("haar", "md3"), 1, 0)
    assert np.allclose(synthesis.terms.sum(0), printed * 2**0.5 / 12)


def test_the_minors_of_tables_2_1_and_2_2():
    haar, five_three = (algebra.minors(bank(filter, "md3")) for filter in PAIRS)
    assert [len(minor) for minor in haar.values()] == [2, 1, 2, 1, 1, 1, 1, 1, 1, 0, 2, 1, 2, 1, 1]
    assert sorted(abs(np.roots(five_three[0, 1, 2, 4]))) == pytest.approx([3.337e-2, 29.97], rel=1e-3)


@pytest.mark.parametrize("filter", PAIRS)
def test_invertibility(filter):
    assert {algebra.invertibility(bank(filter, scheme)) for scheme in ROWS} == {"fir"}
    for rows in (LOWS, ROWS["r"][:3]):
        assert algebra.invertibility(algebra.polyphase(PAIRS[filter], rows)) == "none"


def test_a_bank_with_only_a_recursive_inverse():
    analysis = algebra.polyphase(PAIRS["5/3"], [*LOWS[:3], (0, True)])
    assert algebra.invertibility(analysis) == "iir"
    with pytest.raises(SettingsError, match="no synthesis filters"):
        algebra.optimal_inverse(analysis, 1, 1)


def test_any_filter_pair_is_inverted():
    root = 3**0.5
    low = np.array([1 + root, 3 + root, 3 - root, 1 - root]) / 32**0.5
    daubechies = FilterPair(Filter(0, tuple(low)), Filter(0, tuple(low[::-1] * [1, -1, 1, -1])))
    analysis = algebra.polyphase(daubechies, ROWS["md3"])
    synthesis, z = algebra.optimal_inverse(analysis, 3, 2), 0.8 + 0.5j
    w, m = (
        sum(term * z ** -(each.first + n) for n, term in enumerate(each.terms))
        for each in (synthesis, analysis)
    )
    assert np.allclose(w @ m, np.eye(4))
    assert algebra.noise_gain(synthesis) < 4


def test_a_noisy_band_gets_less_weight():
    analysis, noise = bank("haar", "md1"), [1, 1, 100, 100, 1, 1]
    plain, weighted = (algebra.optimal_inverse(analysis, 1, 1, each).terms for each in (None, noise))
    assert (weighted**2 * noise).sum() < 4 < (plain**2 * noise).sum()
