"""The 4-band schemes against plain transcriptions of Petrisor 2009, sections 2.8.1 and 2.8.2.

The motion is known: full-pixel vectors that leave some pixels unconnected and connect others several times.
The thesis's approximations are ours times the square root of 2, and its details ours divided by that.
"""

from collections import defaultdict

import numpy as np
import pytest

from mdcvideo.media.picture import Geometry
from mdcvideo.motion.field import LOG2_SIZE, PAST, MotionModel, still_field
from mdcvideo.schemes.banks.filter_banks import BANDS
from mdcvideo.schemes.banks.scheme import A, B
from mdcvideo.temporal import analysis
from mdcvideo.temporal.filters import HAAR
from mdcvideo.temporal.plan import HIGH, LOW, Bank, Lift, Plan
from tests.temporal.subbands import Subbands

SHAPE, ROOT2 = (16, 24), np.sqrt(2)
GEOMETRY = Geometry((SHAPE,), ((0, 0),))
VECTORS = np.array([[(0, 0), (-2, 3), (0, 2)], [(3, -1), (0, 0), (1, 5)]])
"""The (down, across) vector v of each 8 x 8 block. Pixel s is predicted from s - v."""
CONNECTIONS = [(s, tuple(s - VECTORS[s[0] // 8, s[1] // 8])) for s in np.ndindex(SHAPE)]
"""Each (s, s - v), in scan order."""
ROUNDING = 3


@pytest.fixture(autouse=True)
def known_motion(monkeypatch):
    field = still_field(SHAPE, PAST, MotionModel(precision=0, overlap=0))
    field.cells[..., 1:3], field.cells[..., LOG2_SIZE] = -4 * VECTORS[..., ::-1], 0
    monkeypatch.setattr(analysis, "find_motion", lambda *_: field)


def warped(frame):
    """frame(s - v)."""
    return np.array([frame[source] for _, source in CONNECTIONS], float).reshape(SHAPE)


def clip(innovation):
    """Frames that follow the motion, each with some change of its own."""
    random = np.random.default_rng(0)
    frames = [random.integers(-2000, 2000, SHAPE)]
    for _ in range(8):
        frames.append(warped(frames[-1]) + random.integers(-innovation, innovation, SHAPE))
    return [frame.astype(np.int16) for frame in frames]


def haar(x0, x1, first_pixel=True):
    """Equations 2.47 (first pixel) and 2.48 (average); 2.49 is the same one frame later."""
    d, a, connected = (x1 - warped(x0)) / ROOT2, ROOT2 * x0, defaultdict(list)
    for s, source in CONNECTIONS:
        connected[source].append(d[s])
    for source, details in connected.items():
        a[source] += details[0] if first_pixel else np.mean(details)
    return a, d


def average(earlier, later):
    """Equations 2.50 and 2.51, with the line after them for unconnected pixels."""
    a = ROOT2 * earlier
    for s, source in reversed(CONNECTIONS):
        a[source] = (later[s] + earlier[source]) / ROOT2
    return a


def transformed(name, frames, first_pixel=True):
    bank = Bank(Lift(HAAR, first_pixel=first_pixel), BANDS[name], True, True)
    return Subbands(Plan((), bank), [(frame,) for frame in frames], GEOMETRY)


def assert_band(subbands, position, index, expected):
    ours = subbands.signals[position, index].picture[0] * (ROOT2 if index == LOW else 1 / ROOT2)
    assert np.abs(ours - expected).max() <= ROUNDING


def test_the_motion_has_every_kind_of_pixel():
    counts = np.bincount([np.ravel_multi_index(source, SHAPE) for _, source in CONNECTIONS])
    assert {0, 1, 2} <= set(counts)


def test_4b_1mv():
    x = clip(300)
    subbands = transformed("4b-1mv", x)
    for n in (0, 1):
        a, d = haar(x[n], x[n + 1])
        assert_band(subbands, n, LOW, a)
        assert_band(subbands, n, HIGH, d)
    for n in (2, 3):
        assert_band(subbands, n, LOW, average(x[n], x[n + 1]))


def test_the_averaging_update_is_equation_2_48_where_a_pixel_has_at_most_one_connection():
    """With N connections ours adds sum / (N + 1), which is optimal, and the thesis's adds sum / 2N."""
    x = clip(50)
    ours = ROOT2 * transformed("4b-1mv", x, first_pixel=False).signals[0, LOW].picture[0]
    counts = np.zeros(SHAPE)
    for _, source in CONNECTIONS:
        counts[source] += 1
    theirs = haar(x[0], x[1], first_pixel=False)[0] - ROOT2 * x[0]
    assert np.abs(ours - ROOT2 * x[0] - theirs * 2 * counts / (counts + 1)).max() <= ROUNDING


def test_4b_2mv():
    x = clip(300)
    subbands = transformed("4b-2mv", x)
    in_a = 4, haar(x[4], x[5])[0], 2, average(x[2], x[3])
    in_b = 1, haar(x[1], x[2])[0], 3, average(x[3], x[4])
    for first, reference, second, predicted in (in_a, in_b):
        a, d = haar(reference / ROOT2, predicted / ROOT2)
        assert_band(subbands, first, LOW, a)
        assert_band(subbands, second, HIGH, d)


@pytest.mark.parametrize("name", ["4b-1mv", "4b-2mv"])
@pytest.mark.parametrize(("side", "n"), [(A, 0), (B, 1)])
def test_a_side_decoder_inverts_its_pair_and_shows_then_warps_its_average(name, side, n):
    x = clip(300)
    made = [frame[0] for frame in transformed(name, x).synthesised(side, along_motion=False)]
    a = average(x[n + 2], x[n + 3]) / ROOT2
    assert np.abs(np.array(made[n : n + 4]) - [x[n], x[n + 1], a, warped(a)]).max() <= ROUNDING


def with_noise(subbands):
    """Each band gets an error, as from a quantiser. Returns the bands at the thesis's scale."""
    random, bands = np.random.default_rng(1), {}
    for (time, index), signal in subbands.signals.items():
        plane = signal.picture[0] + random.integers(-200, 200, SHAPE, np.int16)
        subbands.signals[time, index] = signal._replace(picture=(plane,))
        bands[time, index] = plane * (1 / ROOT2 if index == HIGH else ROOT2)
    return bands


def inverse_haar(a, d):
    """Equations 2.52 and 2.53, with the first pixel's update."""
    x0 = a / ROOT2
    for s, source in reversed(CONNECTIONS):
        x0[source] = (a[source] - d[s]) / ROOT2
    return x0, warped(x0) + ROOT2 * d


def test_the_central_decoder_takes_x1_from_both_descriptions_and_reverts_the_averages():
    subbands = transformed("4b-1mv", clip(300))
    bands = with_noise(subbands)
    (_, x1_in_a), (x1_in_b, x2), (x4, _) = (inverse_haar(bands[n, LOW], bands[n, HIGH]) for n in (0, 1, 4))
    made = [frame[0] for frame in subbands.synthesised(along_motion=False)]
    assert np.abs(np.array([*made[1:3], made[4]]) - [(x1_in_a + x1_in_b) / 2, x2, x4]).max() <= ROUNDING
    by_2_51 = bands[3, LOW] / ROOT2
    for s, source in reversed(CONNECTIONS):
        by_2_51[source] = ROOT2 * bands[3, LOW][source] - x4[s]
    for source, s in {source: s for s, source in reversed(CONNECTIONS)}.items():
        by_2_50 = ROOT2 * bands[2, LOW][source] - x2[source]
        assert abs(made[3][s] - (by_2_50 + by_2_51[s]) / 2) <= ROUNDING


def test_without_motion_the_central_decoder_is_the_pseudo_inverse_of_section_2_7_1():
    subbands = Subbands(Plan((), Bank(Lift(HAAR), BANDS["md3"])), [(frame,) for frame in clip(300)], GEOMETRY)
    bands = with_noise(subbands)
    x4_in_a, x2_in_b = (bands[4, LOW] - bands[4, HIGH]) / ROOT2, (bands[1, LOW] + bands[1, HIGH]) / ROOT2
    x1 = (bands[0, LOW] + bands[0, HIGH] + bands[1, LOW] - bands[1, HIGH]) / ROOT2 / 2
    x4 = 5 / 6 * x4_in_a + 1 / 6 * x2_in_b - ROOT2 / 6 * (bands[2, LOW] - bands[3, LOW])
    made = [frame[0] for frame in subbands.synthesised(along_motion=False)]
    assert np.abs(np.array([made[1], made[4]]) - [x1, x4]).max() <= ROUNDING


@pytest.mark.parametrize("name", ["4b-1mv", "4b-2mv"])
def test_the_central_decoder_inverts_everything(name):
    x = clip(300)
    made = [frame[0] for frame in transformed(name, x).synthesised(along_motion=False)]
    assert np.abs(np.array(made) - x).max() <= ROUNDING
