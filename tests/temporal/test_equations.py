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


@pytest.mark.parametrize("name", ["4b-1mv", "4b-2mv"])
def test_the_central_decoder_inverts_everything(name):
    x = clip(300)
    made = [frame[0] for frame in transformed(name, x).synthesised(along_motion=False)]
    assert np.abs(np.array(made) - x).max() <= ROUNDING
