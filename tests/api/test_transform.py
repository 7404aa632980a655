"""`analyse` and `synthesise`."""

import numpy as np
import pytest

import mdcvideo
from mdcvideo import SettingsError, VideoFormat
from tests.clips import moving, psnrs, same_frames, wall

SOURCE = moving(VideoFormat(48, 33), 21)


@pytest.mark.parametrize("scheme", ["tunable", "r", "md1", "md2", "md3", "4b-1mv", "4b-2mv", "split"])
@pytest.mark.parametrize("count", [1, 2, 21])
def test_synthesis_gives_the_frames_back(scheme, count):
    assert same_frames(mdcvideo.synthesise(mdcvideo.analyse(SOURCE[:count], scheme=scheme)), SOURCE[:count])


@pytest.mark.parametrize(
    "options", [{"scheme": "4b-2mv"}, {"scheme": "split"}, {"scheme": "md3", "filter": "5/3"}]
)
@pytest.mark.parametrize("side", "AB")
def test_a_side_is_what_decode_gives_at_a_fine_step(options, side):
    options = options | {"quality": 90, "set": {"side": "thesis"}}
    made = mdcvideo.synthesise(mdcvideo.analyse(SOURCE, **options), side=side)
    with mdcvideo.decode(mdcvideo.encode(SOURCE, **options).data, side=side) as decoded:
        assert psnrs(made, decoded).min() > 48


def test_the_subbands_have_their_names_descriptions_and_motion():
    scene = (128 + 40 * wall(48, 100)).clip(0, 255).astype(np.uint8)
    frames = [scene[:, 2 * time : 2 * time + 64] for time in range(5)]
    found = mdcvideo.analyse(frames, scheme="4b-1mv", levels=1).subbands
    assert [(each.name, each.descriptions) for each in found if each.time in (1, 2)] == [
        ("a-check II", "B"),
        ("d-check II", "B"),
        ("a-check I", "A"),
    ]
    fields = [each.motion for each in found if each.motion]
    assert [tuple(np.nanmedian(each.to_past, axis=(0, 1))) for each in fields] == [(2, 0)] * 4


def test_a_weight_is_the_error_that_noise_in_its_subband_causes():
    grey = [np.full((64, 64), 128, np.uint8)] * 32
    transform = mdcvideo.analyse(grey, scheme="md3", levels=1, set={"last-motion": False, "side": "thesis"})
    subband = next(each for each in transform.subbands if each.name == "a-check I" and each.time > 12)
    subband.picture[0][:] += np.random.default_rng(0).normal(0, 20, (64, 64))
    error = sum(np.mean((frame[0] - 128.0) ** 2) for frame in mdcvideo.synthesise(transform))
    assert error / 20**2 == pytest.approx(subband.weight, rel=0.05)


def test_what_cannot_be_done_is_refused():
    with pytest.raises(SettingsError, match="no temporal transform"):
        mdcvideo.analyse(SOURCE, scheme="pursuit")
    with pytest.raises(SettingsError, match="no bitrate"):
        mdcvideo.analyse(SOURCE, bitrate=100)
    transform = mdcvideo.analyse(SOURCE, scheme="single")
    with pytest.raises(SettingsError, match="side 'A'"):
        mdcvideo.synthesise(transform, side="A")
    transform.subbands[1].picture = (np.zeros((2, 2)),)
    with pytest.raises(SettingsError, match="detail at time 1 has planes"):
        mdcvideo.synthesise(transform)
    del transform.subbands[:2]
    with pytest.raises(SettingsError, match="key frame at time 0 is missing"):
        mdcvideo.synthesise(transform)
