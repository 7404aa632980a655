"""Every plan forwards and backwards with no quantisation, under motion that is drawn at random."""

from dataclasses import replace

import numpy as np
import pytest

from mdcvideo.media.picture import Geometry
from mdcvideo.motion.field import BOTH, INTRA, PAST, MotionModel, still_field
from mdcvideo.schemes.banks.filter_banks import BANDS
from mdcvideo.temporal import algebra, analysis
from mdcvideo.temporal.filters import FILTERS, TemporalFilter
from mdcvideo.temporal.plan import Bank, Lift, Plan
from tests.temporal.subbands import Subbands

GEOMETRY = Geometry(((19, 27), (10, 14), (10, 14)), ((0, 0), (1, 1), (1, 1)))
HAAR, LEGALL = Lift(FILTERS["haar"]), Lift(FILTERS["5/3"])
LIFTS = [Lift(filter, *update) for filter in FILTERS.values() for update in ((True,), (False,), (True, True))]
EXACT = [Plan((lift,) * levels) for lift in LIFTS for levels in (1, 3)]
EXACT += [Plan((lift,) * 6) for lift in (HAAR, LEGALL)]
EXACT += [Plan((lift,) * 2, phases=2) for lift in (HAAR, LEGALL)]
LINEAR = ("r", "md1", "md2", "md3")
BANKS = {f"{name} {lift.filter}": Bank(lift, BANDS[name]) for name in LINEAR for lift in (HAAR, LEGALL)}
BANKS |= {f"{name} moving": Bank(HAAR, BANDS[name], True) for name in LINEAR}
BANKS |= {name: Bank(HAAR, BANDS[name], True, True) for name in ("4b-1mv", "4b-2mv")}
BANKS["first pixel"] = replace(BANKS["4b-2mv"], lift=Lift(FILTERS["haar"], first_pixel=True))
TABLES = (
    TemporalFilter("9/7", (-1.586134, -0.052980, 0.882911, 0.443507)),
    TemporalFilter("1/3", (-0.5,)),
    TemporalFilter("weak haar", (-1, 0.25), two_sided=False),
)
HALF_A_LEVEL = 16
"""Half an 8-bit level, in picture units. The rounding errors of a bank's filters are much smaller."""


@pytest.fixture(autouse=True)
def arbitrary_motion(monkeypatch):
    random = np.random.default_rng(1)

    def find_motion(picture, references, *_):
        field = still_field(picture[0].shape, BOTH if len(references) == 2 else PAST, MotionModel())
        cells = field.cells
        cells[..., 0] = random.integers(0, field.directions + 1, cells.shape[:2])
        cells[..., 1:5], cells[..., 5] = random.integers(-60, 60, (*cells.shape[:2], 4)), 0
        cells[cells[..., 0] == INTRA, 1:5] //= 4
        return field

    monkeypatch.setattr(analysis, "find_motion", find_motion)


def noise(count, seed=0, size=1000):
    random = np.random.default_rng(seed)
    return [
        tuple(random.integers(-size, size, shape, np.int16) for shape in GEOMETRY.shapes)
        for _ in range(count)
    ]


def worst_error(plan, count, along_motion=True):
    frames = noise(count, count)
    pairs = zip(frames, Subbands(plan, frames, GEOMETRY).synthesised(along_motion=along_motion), strict=True)
    return max(np.abs(one - other).max() for pair in pairs for one, other in zip(*pair, strict=True))


@pytest.mark.parametrize("plan", EXACT, ids=range(len(EXACT)))
def test_lifting_is_exact(plan):
    assert not any(worst_error(plan, count) for count in (*range(1, 11), 16, 17, plan.gop_length + 3))


@pytest.mark.parametrize("name", BANKS)
def test_a_bank_gives_every_sample_back(name):
    bank = BANKS[name]
    assert max(worst_error(Plan((), bank), count) for count in (*range(1, 11), 21)) <= 4
    assert max(worst_error(Plan((bank.lift,) * 2, bank), count) for count in (3, 16, 22, 41)) < HALF_A_LEVEL


@pytest.mark.parametrize("name", BANKS)
def test_the_central_decoders_of_the_thesis_give_every_sample_back(name):
    assert max(worst_error(Plan((), BANKS[name]), count, False) for count in (*range(1, 11), 21)) <= 4


@pytest.mark.parametrize("filter", TABLES, ids=str)
def test_any_table_of_steps_is_undone_but_for_the_rounding_of_its_scaling(filter):
    plans = Plan((Lift(filter),) * 2), Plan((Lift(filter),) * 2, phases=2)
    assert max(worst_error(plan, count) for plan in plans for count in (*range(1, 10), 21)) < HALF_A_LEVEL


@pytest.mark.parametrize("name", BANKS)
def test_a_plan_counts_its_subbands(name):
    plan = Plan((HAAR,), BANKS[name])
    gops = np.bincount([each.time // plan.gop_length for each in Subbands(plan, noise(33), GEOMETRY).made])
    assert list(gops[:4]) == [plan.subbands + plan.opening] + [plan.subbands] * 3


@pytest.mark.parametrize("name", [name for name in BANKS if name.endswith(("haar", "5/3"))])
def test_the_central_decoder_has_the_optimal_noise_gain(name):
    """Each band gets noise of variance 1 / weight, as the quantiser would give it."""
    bank, size = BANKS[name], 300
    subbands = Subbands(Plan((), bank), [GEOMETRY.blank()] * 60, GEOMETRY)
    errors = noise(len(subbands.signals), 1, size)
    for (place, signal), error in zip(subbands.signals.items(), errors, strict=True):
        picture = tuple(np.rint(plane / signal.weight**0.5).astype(np.int16) for plane in error)
        subbands.signals[place] = signal._replace(picture=picture)
    energies = [np.mean(frame[0] ** 2.0) for frame in subbands.synthesised()[8:-8]]
    measured = 4 * np.mean(energies) / (size**2 / 3)
    variances = [1 / bank.energies[band][0] for band in bank.bands]
    best = algebra.optimal_inverse(bank.polyphase(), 4, 4, variances)
    assert measured == pytest.approx((best.terms**2 * variances).sum(), rel=0.03)


@pytest.mark.parametrize("name", [name for name in BANKS if name.startswith("md")])
def test_redundancy_makes_up_for_a_lost_approximation(name):
    frames = noise(24)
    subbands = Subbands(Plan((), BANKS[name]), frames, GEOMETRY)
    del subbands.signals[10 if name.startswith("md3") else 9, 0]
    errors = [np.std(made[0] - frame[0]) for made, frame in zip(subbands.synthesised(), frames, strict=True)]
    assert max(errors) < np.std(frames[0][0]) / 3
