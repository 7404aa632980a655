import json
import shutil
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

from mdcvideo.config import read_config
from mdcvideo.lab.sweep.clips import ClipSource, Reading
from mdcvideo.lab.sweep.experiment import read_experiment
from tests.lab.samples import panning, save_clip, sweep

CONFIGS = Path(__file__).parents[3] / "configs"
HEAD, SCHEME = 'clips = "a.y4m"\nbitrate = 100\n', '\n[[scheme]]\nname = "tunable"\n'


@pytest.fixture(autouse=True)
def clip(tmp_path):
    save_clip(tmp_path / "a.y4m", 9)


def planned(folder, config, *words):
    result = sweep(folder, config, "--dry-run", "--json", *words)
    assert result.exit_code == 0, result.stderr
    return [tuple(each.values()) for each in json.loads(result.stdout)]


@pytest.mark.parametrize(
    ("rest", "message"),
    [
        ("seed = 3" + SCHEME, "unknown key 'seed'; did you mean seeds?"),
        ("seeds = 0" + SCHEME, "seeds 0 is outside 1 to"),
        ("quality = 50" + SCHEME, "bitrate and quality exclude each other"),
        ('metric = "mos"' + SCHEME, "metric 'mos' is none of"),
        ('anchor = "tunabel"' + SCHEME, "unknown anchor 'tunabel'; did you mean tunable?"),
        ('sides = ["Z"]' + SCHEME, "'Z' must be letters"),
        ("title = 3" + SCHEME, "title 3 is not text"),
        ("", "it has no scheme"),
        ('scheme = "tunable"', "start each one with a line [[scheme]]"),
        ("[input]\nstep = 0" + SCHEME, "[input]: step 0 is outside"),
        ("[[clip]]\nscale = 'huge'" + SCHEME, "[[clip]] 1: scale 'huge' is neither"),
        ("[[scheme]]\nname = 'x264-twise'", "peer 'x264-twise'; did you mean x264-twice?"),
        (SCHEME + "redundancy = [0.5, 2]", "(tunable, redundancy 2): redundancy 2 is outside 0 to 1"),
        (SCHEME + "redundancy = []", "redundancy is an empty list"),
        (SCHEME + "levles = 3", "'levles'; did you mean levels?"),
        (SCHEME + "set.updat = 'none'", "'updat'; did you mean update?"),
        (SCHEME + "bitrate = ['fast']", "bitrate 'fast' is not a rate"),
        (SCHEME + "channels = 'radio'", "unknown channel 'radio'"),
        (SCHEME + "clips = 'b*'", "no [[scheme]] fits a"),
        (SCHEME * 2, "'tunable' occurs 2 times"),
        ("[[scheme]]\nname = 'x264'\nlevels = 3", "unknown key of x264: 'levels'"),
        ("[[scheme]]\nname = 'x264'\ncrf = 70", "crf 70.0 is outside 1 to 51"),
        (SCHEME + "[[channel]]\nloss = [0.1, 1.5]", "[[channel]] 1: loss 1.5 is outside 0 to 1"),
        (SCHEME + "[[channel]]\nlos = 0.1", "did you mean loss?"),
        (SCHEME + "[[channel]]\ntrace = 'gone.txt'", "cannot read the trace"),
        (SCHEME + "[[channel]]\noutage = 'A:9-'", "the outage starts after"),
        (SCHEME + "[[channel]]\nerase = 0.1", "scheme tunable has no erase"),
        (SCHEME + "[[reference]]\nx = [1, 2]\ncentral = [30]", "x has 2, central has 1"),
        (SCHEME + "[[reference]]\nagainst = 'loss'\nx = 1\ncentral = 30", "against: 'loss'"),
    ],
)
def test_a_bad_config_is_refused_before_any_work(tmp_path, rest, message):
    result = sweep(tmp_path, HEAD + rest)
    assert result.exit_code == 2
    assert "sweep.toml" in result.stderr and message in result.stderr
    assert not (tmp_path / "out").exists()


def test_a_missing_clip_is_refused_before_any_work(tmp_path):
    result = sweep(tmp_path, HEAD + SCHEME, tmp_path / "a.y4m", tmp_path / "gone.y4m")
    assert result.exit_code == 1 and "gone.y4m" in result.stderr
    assert not (tmp_path / "out").exists()


def test_lists_multiply(tmp_path):
    config = """
        clips = "a.y4m"
        bitrate = [100, "0.2M", "100k"]
        seeds = 3
        [[scheme]]
        name = "tunable"
        label = "ours"
        descriptions = [2, 3]
        set.update = ["none", "average"]
        [[scheme]]
        name = "single"
        lossless = true
        channels = "outage*"
        [[channel]]
        loss = ["5%", 0.1]
        [[channel]]
        outage = [["A:0-0.1", "A:0.2-"]]
    """
    expected = [
        ("a", f"ours, descriptions {count}, update {update}", rate, 1 + count + 2 * 3 + 1)
        for count in (2, 3)
        for update in ("none", "average")
        for rate in (100, 200)
    ]
    assert planned(tmp_path, config) == [*expected, ("a", "single, lossless true", None, 2)]


def test_a_folder_gives_the_files_that_fit_each_with_its_own_rates(tmp_path):
    (folder := tmp_path / "my clips").mkdir()
    for name in ("Foreman_qcif.y4m", "hall.y4m", "other.y4m"):
        save_clip(folder / name, 2)
    (folder / "foreman.txt").write_text("notes")
    config = (
        "bitrate = 50\n[[clip]]\nmatch = 'foreman*'\nbitrate = 70\n[[clip]]\nmatch = 'hall'\nname = 'Hall'"
    )
    assert [row[::2] for row in planned(tmp_path, config + SCHEME, folder)] == [
        ("Foreman_qcif", 70),
        ("Hall", 50),
    ]
    assert {row[2] for row in planned(tmp_path, config + SCHEME, folder, "--bitrate", "1M")} == {1000}
    assert len(planned(tmp_path, SCHEME, folder)) == 3


def test_files_of_one_name_stay_apart(tmp_path):
    (tmp_path / "b").mkdir()
    save_clip(tmp_path / "b/a.y4m", 2)
    rows = planned(tmp_path, SCHEME, tmp_path / "a.y4m", tmp_path / "b/a.y4m", tmp_path / "a.y4m")
    assert len({row[0] for row in rows}) == len(rows) == 2


def test_skip_step_frames_scale_and_grey(tmp_path):
    reading = Reading.parse({"skip": 1, "step": 3, "frames": 2, "scale": "32x32", "grey": True})
    with ClipSource("a", tmp_path / "a.y4m", reading, {}, False).opened() as cut:
        assert (cut.format.fps, cut.format.chroma) == (Fraction(10), "mono")
        for (plane,), time in zip(cut, (1, 4), strict=True):
            means = panning(9).frame_at(time)[0].reshape(32, 2, 32, 2).mean(axis=(1, 3))
            assert np.abs(plane - means).max() <= 0.5


@pytest.mark.parametrize("path", sorted(CONFIGS.rglob("*.toml")), ids=lambda path: path.stem)
def test_every_sweep_in_configs_can_be_planned(path, tmp_path):
    if not isinstance(read_config(path).get("scheme"), list):
        pytest.skip("a config for mdc encode")
    experiment = read_experiment(path)
    for trace in CONFIGS.glob("*.trace"):
        shutil.copy(trace, tmp_path)
    (folder := tmp_path / "clips").mkdir()
    patterns = [each.match[0] for each in experiment.rules] + [each.clips[0] for each in experiment.series]
    for stem in {Path(pattern.replace("*", "").replace("?", "x") or "a").stem for pattern in patterns}:
        if experiment.stills:
            (folder / f"{stem}.pgm").write_bytes(b"P5 64 64 255\n" + bytes(64 * 64))
        else:
            save_clip(folder / f"{stem}.y4m", 1 + experiment.reading.get("skip", 0))
    labels = {row[1] for row in planned(tmp_path, path.read_text(), *folder.iterdir())}
    assert labels == {each.point.label for each in experiment.series}


def test_a_channel_runs_only_at_the_rates_that_it_names(tmp_path):
    save_clip(tmp_path / "a.y4m", 2)
    config = "clips = 'a.y4m'\nbitrate = [100, 200]\nseeds = 3\n[[scheme]]\nname = 'x264'\n"
    config += "[[channel]]\nloss = 0.1\nat = "
    assert [row[2:] for row in planned(tmp_path, config + "'200k'")] == [(100, 1), (200, 4)]
    assert [row[2:] for row in planned(tmp_path, config + "200", "--bitrate", 50)] == [(50, 4)]
    assert "no encode has the rate" in sweep(tmp_path, config + "150").stderr
