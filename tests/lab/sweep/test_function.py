"""`mdcvideo.sweep`, and what keeps its figures and its folder sound."""

import os
import signal
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas
import pytest

import mdcvideo
from mdcvideo.lab.sweep import running
from mdcvideo.lab.sweep.coders import SchemeCoder
from mdcvideo.lab.sweep.exact_frames import leave_out_exact_frames
from mdcvideo.lab.sweep.folder import claimed
from mdcvideo.media.ffmpeg import executable
from tests.lab.samples import FORMAT, InlineWorkers, panning, save_clip, table

X264 = {"scheme": [{"name": "x264", "crf": 30}]}
SCRIPT = f"import mdcvideo\nprint(mdcvideo.sweep({X264}, 'a.y4m', 'out', jobs=1, overwrite=True).encoded)"
posix_only = pytest.mark.skipif(os.name != "posix", reason="it needs a shell script or process groups")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join([str(Path(mdcvideo.__file__).parents[1]), *sys.path]))
    monkeypatch.setattr(running, "LocalWorkers", InlineWorkers)
    monkeypatch.setattr("mdcvideo.lab.report.charts.ClipCharts.__iter__", lambda _: iter(()))
    save_clip("a.y4m", 8)
    Path("script.py").write_text(SCRIPT)


def run_script():
    done = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.split()


def test_the_rows_are_those_of_the_file_with_numeric_columns():
    config = {"bitrate": np.array([200, 400]), "seeds": range(2), "channel": {"loss": (0.1,)}, "note": None}
    ours = pandas.DataFrame(mdcvideo.sweep(config | {"scheme": [{"name": "x264"}]}, Path("a.y4m"), "out"))
    numbers = ours.select_dtypes("number")
    assert len(ours) == 6 and {"kbps", "seed", "vmaf", "air_kbps", "psnr_y", "target"} < set(numbers)
    stored = pandas.read_csv("out/results.csv")
    assert list(stored) == list(ours)
    pandas.testing.assert_frame_equal(numbers, stored[list(numbers)], check_dtype=False)
    assert mdcvideo.sweep("out/config-as-run.toml", output="out").measured == 0


def test_frames_in_any_form_give_the_figures_of_their_file():
    frames, grey = list(panning(8)), np.stack([frame[0] for frame in panning(8)])

    def scores(clips, **flags):
        rows = mdcvideo.sweep(X264, clips, "out", overwrite=True, skip=1, frames=5, fps=10, **flags)
        return {row["clip"]: (row["psnr_y"], row["kbps"], row["frames"]) for row in rows}

    expected = scores("a.y4m")["a"]
    assert scores(frames) == scores(iter(frames), format=FORMAT) == {"clip": expected}
    assert scores(["a.y4m", frames]) == {"a": expected, "clip 2": expected}
    assert scores({"mine": panning(8), "file": "a.y4m"}) == {"mine": expected, "file": expected}
    assert scores(grey) == scores(list(grey)) and scores(grey)["clip"][2] == 5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"config": X264}, "names no clips"),
        ({"config": 3, "clips": "a.y4m"}, "must be a path"),
        ({"config": X264 | {"title": object()}, "clips": "a.y4m"}, "title is a"),
        ({"config": X264, "clips": np.zeros((4, 8, 8))}, "float64"),
        ({"config": X264, "clips": np.zeros((4, 8, 8), np.uint8), "skip": 4}, "no frames"),
        ({"config": X264, "clips": 7}, "not int"),
        ({"config": X264, "clips": "a.y4m", "plots": "gif"}, "none of svg"),
        ({"config": X264, "clips": "a.y4m", "jobs": 0}, "jobs"),
    ],
)
def test_bad_arguments_are_refused_and_leave_nothing(arguments, message):
    with pytest.raises(mdcvideo.MdcError, match=message):
        mdcvideo.sweep(**arguments, output="out")
    assert not Path("out").exists()


def test_a_failure_is_raised_with_the_other_rows(monkeypatch):
    monkeypatch.setattr(SchemeCoder, "encode", lambda *_: 1 / 0)
    with pytest.raises(mdcvideo.SweepError, match="1 of 2") as caught:
        mdcvideo.sweep({"scheme": [*X264["scheme"], {"name": "single"}]}, "a.y4m", "out")
    assert [row["label"] for row in caught.value.rows] == ["x264"]


def test_warnings_stand_beside_their_rows_but_not_those_of_concealment(monkeypatch):
    def encode(self, clip, flags, original=SchemeCoder.encode):
        warnings.warn("<b>mind</b> this", mdcvideo.MdcWarning, stacklevel=1)
        return original(self, clip, flags)

    monkeypatch.setattr(SchemeCoder, "encode", encode)
    config = {
        "scheme": [*X264["scheme"], {"name": "single"}],
        "mtu": 200,
        "channel": {"loss": 0.2},
        "seeds": 1,
    }
    for measured in (4, 0):
        with pytest.warns(mdcvideo.MdcWarning) as caught:
            rows = mdcvideo.sweep(config, "a.y4m", "out")
        assert [str(each.message) for each in caught] == ["a / single: <b>mind</b> this"]
        assert rows.measured == measured and rows[-1]["lost"] > 0
        assert [row["warnings"] for row in table("out/results.csv")] == ["", "", *["<b>mind</b> this"] * 2]
    assert "&lt;b&gt;mind" in rows.report.read_text("utf-8")


def test_black_frames_are_in_no_mean():
    black = tuple(
        np.full(shape, level, np.uint8) for shape, level in zip(FORMAT.shapes, (16, 128, 128), strict=True)
    )
    (row,) = mdcvideo.sweep(X264, [black] * 3 + list(panning(8)), "out")
    psnr = [float(each["psnr_y"]) for each in table("out/frames.csv")]
    assert min(psnr[:3]) > 60 and row["exact_frames"] == 3
    assert row["psnr_y"] == pytest.approx(np.mean(psnr[3:]), abs=1e-3) and row["psnr_yuv"] < 45


def test_a_frame_that_one_lossy_encode_has_exactly_is_left_out_of_all():
    encodes = [[{"frame_psnr": each}] for each in ([100, 30, 32], [50, 31, 35], [100, 100, 100])]
    leave_out_exact_frames(encodes, [False] * 3)
    assert [(own[0]["psnr_y"], own[0]["exact_frames"]) for own in encodes] == [(31, 1), (33, 1), (100, 1)]


def test_a_folder_takes_one_sweep_at_a_time():
    with claimed(Path("out")) as scratch:
        with pytest.raises(mdcvideo.OutputError, match="another sweep is running"):
            mdcvideo.sweep(X264, "a.y4m", "out", overwrite=True)
        assert scratch.exists()
    assert len(mdcvideo.sweep(X264, "a.y4m", "out")) == 1


@posix_only
def test_a_script_needs_no_main_guard_and_another_ffmpeg_measures_again(monkeypatch):
    assert run_script() + run_script() == ["1", "0"]
    other = Path("other").absolute()
    other.write_text(f'#!/bin/sh\n[ "$1" = -version ] && echo ffmpeg version 0 || exec "{executable()}" "$@"')
    other.chmod(0o755)
    monkeypatch.setenv("IMAGEIO_FFMPEG_EXE", str(other))
    assert run_script() == ["1"]


@posix_only
def test_what_a_killed_sweep_left_is_removed():
    dies = "progress=lambda *_: __import__('os').kill(__import__('os').getpid(), 9), jobs"
    killed = subprocess.run([sys.executable, "-c", SCRIPT.replace("jobs", dies)], check=False)
    assert killed.returncode == -signal.SIGKILL and list(Path("out").rglob("*.y4m"))
    assert len(mdcvideo.sweep(X264, "a.y4m", "out")) == 1
    assert not list(Path("out").rglob("*.y4m"))
