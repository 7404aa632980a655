import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from mdcvideo.media.format import VideoFormat
from tests.lab.samples import save_clip

ROOT = Path(__file__).parents[2]
PATH = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
pytestmark = pytest.mark.skipif(os.name != "posix", reason="the scripts need bash")


def run(script, *words, folder):
    command = [ROOT / "scripts" / script, *words]
    return subprocess.run(
        command, cwd=folder, env=os.environ | {"PATH": PATH}, capture_output=True, text=True
    )


@pytest.mark.parametrize(
    ("script", "words", "rates"),
    [("sweep_bitrates.sh", ["100", "0.3M"], {100, 300}), ("sweep_loss.sh", ["--bitrate", "70"], {70})],
)
def test_any_name_and_the_rates_reach_the_sweep(tmp_path, script, words, rates):
    name = "-my $(clip) *"
    save_clip(tmp_path / f"{name}.y4m", 2)
    result = run(script, f"{name}.y4m", *words, "--dry-run", "--json", folder=tmp_path)
    assert {(each["clip"], each["target"]) for each in json.loads(result.stdout)} == {
        (name, rate) for rate in rates
    }
    no_arguments = run(script, folder=tmp_path)
    assert no_arguments.returncode == 2 and "Usage" in no_arguments.stderr


@pytest.mark.parametrize("script", ["sweep_bitrates.sh", "sweep_loss.sh"])
def test_several_clips_get_the_four_band_schemes_or_those_named(tmp_path, script):
    for name in ("a_qcif.yuv", "2.y4m"):
        save_clip(tmp_path / name, 2, VideoFormat(176, 144))

    def planned(*words):
        result = run(script, "a_qcif.yuv", "2.y4m", "250", *words, "--dry-run", "--json", folder=tmp_path)
        return {(each["clip"], each["label"], each["target"]) for each in json.loads(result.stdout)}

    assert planned() > {(clip, label, 250) for clip in ("a_qcif", "2") for label in ("4B_1MV", "4B_2MV")}
    assert planned("--scheme", "md1") == {("a_qcif", "md1", 250), ("2", "md1", 250)}


def test_shellcheck_finds_nothing():
    if not (shellcheck := shutil.which("shellcheck", path=PATH)):
        pytest.skip("shellcheck is not on PATH")
    result = subprocess.run(
        [shellcheck, "-x", *ROOT.glob("scripts/sweep_*.sh")], cwd=ROOT, capture_output=True
    )
    assert result.returncode == 0, result.stdout.decode()
