"""Temporal filters as tables of lifting steps."""

import numpy as np
import pytest

import mdcvideo
from mdcvideo import SettingsError, TemporalFilter, VideoFormat
from mdcvideo.temporal.filters import HAAR, LEGALL_53
from mdcvideo.temporal.weights import Basis, Modes, detail_weight, filtered_basis
from tests.clips import decoded, moving, quality, same_frames

CDF_97 = TemporalFilter("9/7", (-1.586134, -0.052980, 0.882911, 0.443507))
SOURCE = moving(VideoFormat(64, 48), 45)


def test_the_taps_follow_from_the_steps():
    assert HAAR.pair == ((0, (1 / 2, 1 / 2)), (0, (-1, 1)))
    assert LEGALL_53.pair == ((-2, (-1 / 8, 1 / 4, 3 / 4, 1 / 4, -1 / 8)), (0, (-1 / 2, 1, -1 / 2)))
    # The analysis filters of JPEG 2000's irreversible transform.
    assert CDF_97.pair.low.taps[4:] == pytest.approx([0.6029, 0.2669, -0.0782, -0.0169, 0.0267], abs=5e-4)
    assert CDF_97.pair.high.taps[3:] == pytest.approx([1.1151, -0.5913, -0.0575, 0.0913], abs=5e-4)


def test_the_weights_follow_from_the_steps():
    basis = Basis(1.5, 0.25)
    assert filtered_basis(Basis(), LEGALL_53.synthesis.low) == basis
    assert filtered_basis(basis, LEGALL_53.synthesis.high).energy == detail_weight(basis, Modes(both=1), True)


def test_without_motion_the_lifting_is_the_filter():
    levels = np.random.default_rng(0).integers(110, 146, 24)
    frames = [np.full((8, 8), level, np.uint8) for level in levels]
    made = mdcvideo.analyse(frames, scheme="single", filter=CDF_97, levels=1, quality=0).subbands
    for each in made:
        taps = CDF_97.pair[each.band == "high"].at(each.time - each.time % 2, len(levels) - 1)
        assert not each.motion or each.motion.modes.all()
        assert each.picture[0][0, 0] == pytest.approx(
            sum(levels[n] * tap for n, tap in taps.items()), abs=0.2
        )


def test_a_table_near_5_3_codes_about_as_well_as_its_kernels():
    fast, general = (
        quality(SOURCE, mdcvideo.encode(SOURCE, scheme="single", levels=3, filter=each, bitrate=80).data)
        for each in ("5/3", TemporalFilter("near", (-0.5, 0.249)))
    )
    assert abs(fast - general) < 0.5


@pytest.mark.parametrize("scheme", ["tunable", "r", "md3", "split"])
def test_a_table_gives_sides_and_seeks_exactly(scheme):
    data = mdcvideo.encode(SOURCE, scheme=scheme, levels=2, filter=CDF_97).data
    assert quality(SOURCE, data) > quality(SOURCE, data[0]) > 24
    assert same_frames(decoded(data, skip=33), decoded(data)[33:])


@pytest.mark.parametrize(
    ("steps", "cause"),
    [
        ((), "1 to 6 steps"),
        ((-0.5, np.nan), "between"),
        ((-0.4, 0.25), "no wavelet"),
        ((1.5, 1.9, -0.1234), "gain"),
    ],
)
def test_a_table_that_cannot_work_is_refused(steps, cause):
    with pytest.raises(SettingsError, match=cause):
        TemporalFilter("mine", steps)


@pytest.mark.parametrize(
    "options",
    [
        {"lossless": True},
        {"set": {"update": "none"}},
        {"scheme": "4b-1mv"},
        {"scheme": "r", "set": {"update": "first-pixel"}},
    ],
)
def test_what_only_haar_and_5_3_can_do_is_refused(options):
    with pytest.raises(SettingsError, match="--filter haar"):
        mdcvideo.encode(SOURCE, filter=CDF_97, **options)
