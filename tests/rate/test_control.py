"""An average rate is as good as a fixed quality of the same size, from a file or a pipe."""

import warnings

import numpy as np
import pytest

import mdcvideo
from mdcvideo import VideoFormat
from mdcvideo.media.picture import Geometry, to_picture
from mdcvideo.rate import control
from mdcvideo.rate.curve import index_of_step
from mdcvideo.rate.size_model import estimated_curve
from mdcvideo.schemes.mctf import encoder, look_ahead
from mdcvideo.spatial.texture import Target, texture_for
from tests.clips import decoded, moving, psnrs, quality, same_frames

FORMAT = VideoFormat(128, 96)
SOURCE = moving(FORMAT, 65, noise=2)
FORMS = {name: {"scheme": name} for name in ("single", "md3", "4b-1mv", "4b-2mv", "split")}
FORMS |= {
    "repeating": {"redundancy": 0.3},
    "predicted keys": {"scheme": "single", "levels": 3, "key_interval": 32},
}


def flat(level, count):
    return [
        tuple(np.full(shape, 128 if n else level, np.uint8) for n, shape in enumerate(FORMAT.shapes))
    ] * count


def loss_in_db(source, level, piped=False, **options):
    fixed = mdcvideo.encode(source, quality=level, **options)
    kbps = sum(fixed.kbps.values())
    rated = mdcvideo.encode(iter(source) if piped else source, bitrate=kbps, **options)
    assert 0.99 < sum(rated.kbps.values()) / kbps <= 1.001
    return quality(source, fixed.data) - quality(source, rated.data)


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
@pytest.mark.parametrize("level", [23, 36, 49])
def test_a_rate_is_as_good_as_a_quality_of_the_same_size(form, level):
    assert loss_in_db(SOURCE, level, **form) < 0.15


@pytest.mark.parametrize("piped", [False, True])
def test_so_is_one_pass_over_a_clip_that_outlasts_the_look_ahead(monkeypatch, piped):
    monkeypatch.setattr(control, "_MAX_PASSES", 1)
    for module in (encoder, look_ahead):
        monkeypatch.setattr(module, "LOOK_AHEAD_BYTES", 40 * FORMAT.frame_bytes)
    assert loss_in_db(moving(FORMAT, 150, noise=2), 36, piped, scheme="4b-2mv") < 0.15


def test_a_long_black_leader_does_not_mislead_the_forecast():
    source = flat(16, 96) + SOURCE
    fixed = mdcvideo.encode(source, scheme="4b-2mv", quality=36)
    rated = mdcvideo.encode(source, scheme="4b-2mv", bitrate=sum(fixed.kbps.values()))
    expected, found = (psnrs(source, decoded(each.data))[96:].mean() for each in (fixed, rated))
    assert found > expected - 0.15


@pytest.mark.parametrize("scheme", ["tunable", "4b-1mv"])
def test_a_pipe_that_opens_on_black_gives_the_bytes_of_a_file(scheme):
    source = flat(16, 40) + SOURCE[:30]
    piped, stored = (mdcvideo.encode(each, scheme=scheme, bitrate=60).data for each in (iter(source), source))
    assert piped == stored


@pytest.mark.parametrize("scheme", ["single", "4b-1mv", "split"])
@pytest.mark.parametrize("level", [0, 8, 16])
def test_a_last_gop_of_one_frame_gets_its_share(scheme, level):
    source = SOURCE[:33]
    fixed = mdcvideo.encode(source, scheme=scheme, quality=level)
    rated = mdcvideo.encode(source, scheme=scheme, bitrate=sum(fixed.kbps.values()))
    expected, found = (psnrs(source, decoded(each.data))[-1] for each in (fixed, rated))
    assert found > expected - 1


@pytest.mark.parametrize("scheme", ["tunable", "4b-1mv", "split"])
@pytest.mark.parametrize("level", [0, 16, 235])
def test_any_flat_clip_is_as_cheap_as_a_grey_one(scheme, level):
    grey, other = (mdcvideo.encode(flat(each, 33), scheme=scheme, bitrate=10) for each in (128, level))
    assert same_frames(decoded(other.data), flat(level, 33))
    assert sum(other.kbps.values()) <= 1.05 * sum(grey.kbps.values())


@pytest.mark.parametrize("scheme", ["single", "md3", "4b-1mv", "4b-2mv", "split"])
def test_a_rate_that_cannot_be_filled_gives_exact_pictures(scheme):
    with warnings.catch_warnings(action="error"):
        made = mdcvideo.encode(SOURCE[:20], scheme=scheme, bitrate=50_000)
    errors = np.concatenate(
        [
            (a.astype(int) - b).ravel()
            for pair in zip(decoded(made.data), SOURCE, strict=False)
            for a, b in zip(*pair, strict=True)
        ]
    )
    # Reverting an average doubles the rounding errors of the spatial transform.
    assert np.abs(errors).max() <= scheme.startswith("4b") and np.mean(errors != 0) < 1e-4


@pytest.mark.parametrize("step", [64, 256, 1024])
@pytest.mark.parametrize("weight", [0.5, 8])
def test_the_size_model_is_near_the_real_size(step, weight):
    format = VideoFormat(256, 192)
    picture, texture = to_picture(moving(format, 1)[0], 8), texture_for(Geometry.of(format))
    target = Target(step, weight)
    real = sum(each.length_at(target.slope) for each in texture.encode(picture, True, target))
    modelled = estimated_curve(texture, texture.analyse(picture), weight).bytes_at(index_of_step(step))
    assert modelled == pytest.approx(real, rel=0.2)


@pytest.mark.parametrize("piped", [False, True])
def test_progress_follows_the_coding_and_not_the_reading_ahead(piped):
    done, done_when_read = [], []

    def frames():
        yield from SOURCE
        done_when_read.append(sum(done))

    mdcvideo.encode(frames() if piped else SOURCE, scheme="md3", bitrate=100, progress=done.append)
    assert sum(done) == len(SOURCE) and 8 in done
    assert done_when_read == [0] * piped
