"""The key interval, and the refusal of settings that would change nothing."""

import pytest

import mdcvideo
from mdcvideo.lab.sweep.clips import find_sources
from mdcvideo.lab.sweep.experiment import read_experiment
from mdcvideo.lab.sweep.plan import plan
from mdcvideo.media.format import VideoFormat
from mdcvideo.schemes.options import Options
from mdcvideo.schemes.registry import scheme_named
from tests.lab.samples import save_clip
from tests.schemes.distributed.footage import SMALL, coded, panning

SCHEMES = ["hdvc", "mddvc", "prism", "slep"]


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(("asked", "interval"), [(2, 2), (7, 4), (100, 16)])
def test_the_key_interval_is_the_longest_within_that_asked_for(scheme, asked, interval):
    frames = panning(count=5)
    encoded = coded(frames, scheme, key_interval=asked)
    assert encoded.data == coded(frames, scheme, gop=interval).data
    assert mdcvideo.info(encoded.data).key_interval == interval


@pytest.mark.parametrize("scheme", SCHEMES)
def test_resolved_options_give_the_key_interval_and_are_accepted(scheme):
    resolve = scheme_named(scheme).resolved
    resolved = resolve(Options.parse({"set": {"gop": 2}}))
    assert resolved["key_interval"] == 2
    assert resolve(Options.parse(resolved)) == resolved


@pytest.mark.parametrize(
    ("scheme", "options", "cause"),
    [
        ("slep", {"key_interval": 8, "gop": 4}, "disagree"),
        ("hdvc", {"margin": 2}, "feedback=false"),
        ("mddvc", {"central_loss": 1}, "zeros=auto"),
        ("mddvc", {"key": "wavelet", "slice": 1}, "H.264"),
        ("hdvc", {"key": "wavelet", "feedback": False, "preset": "slow"}, "H.264"),
        ("hdvc", {"video": VideoFormat(96, 64, depth=10), "slice": 1}, "10 bits"),
        ("hdvc", {"video": VideoFormat(96, 64, depth=10), "key": "h264"}, "takes 8 bits"),
        ("prism", {"preset": "fast"}, "one speed"),
    ],
)
def test_a_setting_that_cannot_apply_is_refused_with_the_cause(scheme, options, cause):
    with pytest.raises(mdcvideo.MdcError, match=cause):
        coded(panning(options.get("video", SMALL), 1), scheme, **options)


@pytest.mark.parametrize("settings", [{"key": "wavelet"}, {"key": "h264", "feedback": False}])
def test_each_preset_gives_its_own_stream(settings):
    frames, presets = panning(count=3), ("fast", "medium", "slow")
    sizes = {coded(frames, "hdvc", preset=each, **settings).kbps["A"] for each in presets}
    assert len(sizes) == 3


def test_a_sweeps_preset_passes_by_the_schemes_that_have_one_speed(tmp_path):
    config, clip = tmp_path / "sweep.toml", tmp_path / "clip.y4m"
    config.write_text(
        'preset = "fast"\nbitrate = 100\n[[scheme]]\nname = "prism"\n'
        '[[scheme]]\nname = "hdvc"\nset.feedback = false\nset.key = ["h264", "wavelet"]\n'
    )
    save_clip(clip, 1)
    experiment = read_experiment(config)
    encodes = plan(experiment, find_sources([clip], experiment.rules, experiment.reading, False))
    assert [each.recipe.flags.get("preset") for each in encodes] == [None, "fast", None]
