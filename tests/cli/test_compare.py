import csv
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from mdcvideo.cli import mdc
from mdcvideo.media.format import VideoFormat
from mdcvideo.media.writing import write_video

FORMAT = VideoFormat(16, 16)


@pytest.fixture(autouse=True)
def clips(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, levels in {"a.y4m": (0, 20, 40), "$b^$.y4m": (1, 30, 40), "tail.yuv": (20, 40)}.items():
        frames = [tuple(np.full(shape, level, np.uint8) for shape in FORMAT.shapes) for level in levels]
        write_video(name, FORMAT, frames)


def compare(words):
    return CliRunner().invoke(mdc, ["compare", *words.split()])


def test_the_summary_the_table_and_the_plot():
    result = compare("a.y4m $b^$.y4m --per-frame a.csv --plot a.png")
    assert "58.75" in result.stdout and "Worst frame: 1, with a Y PSNR of 28.13 dB" in result.stdout
    assert "Identical frames: 1" in result.stdout
    rows = list(csv.DictReader(Path("a.csv").read_text().splitlines()))
    assert [float(row["psnr_y"]) for row in rows] == pytest.approx([48.1308, 28.1308, 100], abs=1e-4)
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")


def test_the_planes_are_weighted_six_to_one_to_one():
    Path("zero.yuv").write_bytes(bytes(384))
    Path("off.yuv").write_bytes(bytes([1] * 256 + [10] * 64 + [100] * 64))
    expected = (6 * 48.1308 + 28.1308 + 8.1308) / 8
    summary = json.loads(compare("zero.yuv off.yuv --size 16x16 --json --per-frame a.csv").stdout)
    (frame,) = csv.DictReader(Path("a.csv").read_text().splitlines())
    assert (summary["psnr_yuv"], float(frame["psnr_yuv"])) == pytest.approx((expected, expected), abs=1e-4)
    assert "6:1:1: 40.63 dB" in compare("zero.yuv off.yuv --size 16x16").stdout


def test_identical_clips_give_valid_json():
    summary = json.loads(compare("a.y4m a.y4m --json --no-ssim").stdout, parse_constant=pytest.fail)
    assert (summary["identical"], summary["psnr"]["y"], summary["ssim"]) == (True, 100, None)


def test_raw_video_is_read_from_a_pipe_at_an_offset():
    command = [sys.executable, "-m", "mdcvideo", "compare", "a.y4m", "-", "--offset", "1"]
    done = subprocess.run(command, input=Path("tail.yuv").read_bytes(), capture_output=True)
    assert b"videos are identical" in done.stdout
    assert done.stderr.startswith(b"warning: standard input: raw video, taken as 16x16")


@pytest.mark.parametrize(
    ("words", "status", "cause"),
    [
        ("a.y4m tail.yuv --per-frame a.csv", 1, "3 frames against 2"),
        ("a.y4m a.y4m --per-frame a.y4m", 1, "give -y"),
        ("a.y4m a.y4m --plot a.txt", 2, ".png"),
        ("a.y4m a.y4m --fps 29,97", 2, "comma"),
        ("- -", 2, "only one"),
    ],
)
def test_a_failure_writes_nothing(words, status, cause):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    result = compare(words)
    assert (result.exit_code, result.stdout) == (status, "") and cause in result.stderr
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
