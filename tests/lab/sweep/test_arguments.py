"""`mdc sweep` with no config, and with flags that override one."""

import json
from pathlib import Path

import pytest
from click.testing import CliRunner

from mdcvideo.cli import mdc
from mdcvideo.lab.sweep.plan import suitable_rates
from mdcvideo.media.format import VideoFormat
from tests.lab.samples import save_clip

CONFIG = """
    bitrate = 100
    anchor = "x264, gop 8"
    [[scheme]]
    name = "x264"
    set.gop = [8, 16]
    [[reference]]
    against = "set.gop"
    x = 8
    central = 30
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_clip("a.y4m", 2)
    Path("foreman_cif.yuv").write_bytes(bytes(352 * 288 * 3))
    Path("sweep.toml").write_text(CONFIG)


def run(words):
    return CliRunner().invoke(mdc, ["sweep", *words.split(), "--dry-run", "--json"], catch_exceptions=False)


def planned(words, column):
    result = run(words)
    assert result.exit_code == 0, result.stderr
    return list(dict.fromkeys(each[column] for each in json.loads(result.stdout)))


def test_a_raw_clip_alone_sweeps_the_four_band_schemes_and_their_neighbours():
    labels = planned("foreman_cif.yuv", "label")
    assert {"4B_1MV", "4B_2MV", "md3", "split", "x264"} < set(labels)
    assert all(any(word in label for label in labels) for word in ("5/3", "single"))
    assert planned("foreman_cif.yuv", "target") == [250, 500, 1000, 2000]


@pytest.mark.parametrize(
    ("size", "fps", "lowest"),
    [((176, 144), 30, 64), ((352, 288), 25, 250), ((1920, 1080), 30, 2000), ((1, 1), 1, 16)],
)
def test_the_rates_suit_the_clip(size, fps, lowest):
    assert suitable_rates(VideoFormat(*size, fps))[0] == lowest


@pytest.mark.parametrize("config", ["", "sweep.toml"])
@pytest.mark.parametrize("schemes", ["--scheme 4b-2mv --scheme x265", "--scheme 4b-2mv x265"])
def test_schemes_replace_the_configs(config, schemes):
    assert planned(f"{config} a.y4m {schemes}", "label") == ["4b-2mv", "x265"]


def test_a_clip_is_never_taken_for_a_config_nor_the_reverse():
    Path("a.y4m").rename("md3")
    Path("sweep.toml").rename("experiment.txt")
    assert planned("md3 --scheme single", "clip") == ["md3"]
    assert planned("experiment.txt md3", "target") == planned("md3 experiment.txt", "target") == [100]
    # These samples happen to be valid TOML.
    Path("text_4x2.yuv").write_text("bitrate = 10")
    assert planned("text_4x2.yuv --scheme md3", "clip") == ["text_4x2"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("", "Name a clip or a config"),
        ("gone.yuv", "gone.yuv"),
        ("gone.toml a.y4m", "cannot read the config"),
        ("sweep.toml sweep.toml a.y4m", "a sweep takes one"),
        ("a.y4m --scheme 4b-3mv", "did you mean 4b-"),
        ("a.y4m --bitrate fast", "error: bitrate 'fast' is not a rate"),
    ],
)
def test_bad_arguments_are_refused(words, message):
    result = run(words)
    assert result.exit_code in (1, 2) and message in result.stderr
