"""scripts/reproduce_papers.py: it runs the papers' configs, and fills the manual's tables from their rows."""

import importlib
import math
import random
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from mdcvideo import MdcError, VideoFormat
from mdcvideo.lab.report.results import Row, read_results
from mdcvideo.lab.sweep.clips import find_sources
from mdcvideo.lab.sweep.experiment import read_experiment
from mdcvideo.lab.sweep.plan import plan
from mdcvideo.media.writing import write_video
from tests.clips import moving
from tests.lab.samples import save_clip

ROOT = Path(__file__).parents[2]
FIGURE = r"-?\d+\.\d+"


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "scripts")
    return importlib.import_module("reproduce_papers")


def claim_rows(script):
    return re.findall(r"^\| [A-Z]\d+ \|.*$", (ROOT / script.CLAIMS).read_text("utf-8"), re.MULTILINE)


@pytest.mark.filterwarnings("ignore:.*frames asked for")
def test_the_configs_have_the_rows_for_every_claim_and_table(script, tmp_path):
    """Each config is planned, and its rows get made-up figures that rise with the rate."""
    noise = random.Random(0)

    def measured(columns):
        rate = columns["target"] or 100
        psnr = 20 + 2 * math.log2(rate) + noise.random()
        return Row(**columns, kbps=rate, psnr_y=psnr, pooled_psnr_y=psnr - 1, worst_psnr_y=psnr - 2)

    def run(name):
        experiment = read_experiment(script.CONFIGS / f"{name}.toml")
        clips = [tmp_path / each.name.replace(".png", ".pgm") for each in experiment.clips]
        for clip in clips:
            if experiment.stills:
                clip.write_bytes(b"P5 64 64 255\n" + bytes(64 * 64))
            else:
                save_clip(clip, 1)
        sources = find_sources(clips, experiment.rules, experiment.reading, experiment.stills)
        rows = [measured(row.columns) for each in plan(experiment, sources) for row in each.rows]
        return script.Sweep(rows, experiment.references)

    findings = [each for experiment in script.EXPERIMENTS.values() for each in experiment(run)]
    claims = [each for each in findings if isinstance(each, script.Claim)]
    assert [each.number for each in claims] == [row.split()[1] for row in claim_rows(script)]
    assert not any("nan" in each.ours for each in claims)
    for table in (each for each in findings if isinstance(each, script.Table)):
        page = (ROOT / table.page).read_text("utf-8")
        assert re.sub(FIGURE, "", script.with_table(page, table)) == re.sub(FIGURE, "", page)


def test_a_lead_pairs_the_rows_and_averages_the_seeds(script):
    psnrs = {("a", 100): (30, 32), ("a", 200): (35, 35), ("b", 100): (29, 30), ("b", 200): (36, 38)}
    rows = [Row("c", label, target=rate, psnr_y=each) for (label, rate), own in psnrs.items() for each in own]
    assert script.Sweep(rows).lead("a", "b", "target").tolist() == [1.5, -2]
    with pytest.raises(MdcError, match="no row"):
        script.Sweep(rows).lead("a", "x")


def test_a_trial_on_a_raw_cif_clip_prints_its_claims_and_then_resumes(tmp_path):
    for name in ("scripts", "configs", "docs"):
        shutil.copytree(ROOT / name, tmp_path / name)
    config = tmp_path / "configs/prism-update.toml"
    config.write_text(re.sub(r"bitrate = .*", "bitrate = 200", config.read_text()))

    def reproduce(*flags):
        command = [sys.executable, "scripts/reproduce_papers.py", ".", "--only=update", "--jobs=1", *flags]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)

    assert "has no football_qcif.y4m or football_qcif.yuv or football_cif.y4m" in reproduce().stderr
    write_video(tmp_path / "football_cif.yuv", format := VideoFormat(352, 288), moving(format, 9))
    trial, page = reproduce("--frames=64"), tmp_path / "docs/papers.md"
    none, decoder, encoder = read_results(tmp_path / "out/papers/prism-update").rows
    assert trial.stdout.splitlines() == [
        f"S1: {decoder.psnr_y - none.psnr_y:+z.2f}",
        f"S2: {encoder.psnr_y - none.psnr_y:+z.1f}; "
        f"in the worst frame {encoder.worst_psnr_y - none.worst_psnr_y:+z.1f}",
    ]
    assert page.read_bytes() == (ROOT / "docs/papers.md").read_bytes()
    assert "of which 0 are new" in reproduce().stderr
    assert re.search(rf"^\| S1 .*\| {re.escape(trial.stdout.split()[1])} \|", page.read_text("utf-8"), re.M)


def test_a_finding_changes_only_its_own_cell_or_table(script):
    text = "| P1 | a | b | old | c |\n| P10 | a | b | old | c |\n<!-- table: t -->\nold\n<!-- end -->\n"
    text = script.with_claim(text, script.Claim("P1", "new"))
    text = script.with_table(text, script.Table("", "t", [["x", "y"], ["z", "1.5"]]))
    assert text.splitlines() == [
        "| P1 | a | b | new | c |",
        "| P10 | a | b | old | c |",
        *("<!-- table: t -->", "", "| x | y |", "| --- | --: |", "| z | 1.5 |", "", "<!-- end -->"),
    ]


def test_every_claim_of_the_manual_has_our_figure(script):
    rows = claim_rows(script)
    assert len(rows) > 30
    assert all(re.search(r"\d", row.split("|")[script.OURS]) for row in rows)
