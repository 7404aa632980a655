"""Sweep folders that releases wrote still open. Each in tests/sweeps is named for its release's commit.

They are of tests/sweeps/sweep.toml on a generated clip. Never make one again: add a folder for a new release.
"""

import json
import shutil
from pathlib import Path

import pytest
from click.testing import CliRunner

from mdcvideo.cli import mdc
from tests.lab.samples import save_clip, sweep, table

SWEEPS = Path(__file__).with_name("sweeps")


@pytest.mark.parametrize("release", ["ef2f679", "d3217cc"])
def test_the_report_is_drawn_whole(release, tmp_path):
    frozen, folder = SWEEPS / release, shutil.copytree(SWEEPS / release, tmp_path / "copy")
    shutil.rmtree(folder / "plots")
    for name in ("report.html", "summary.csv", "bd_rate.csv"):
        (folder / name).unlink()
    result = CliRunner().invoke(mdc, ["report", str(folder)], catch_exceptions=False)
    assert result.exit_code == 0, result.stderr

    for plot in (frozen / "plots").glob("*.svg"):
        assert "md3" in (folder / "plots" / plot.name).read_text("utf-8")
    for name in ("summary.csv", "bd_rate.csv"):
        drawn = table(folder / name)
        assert all(any(row.items() <= each.items() for each in drawn) for row in table(frozen / name))
    page = (folder / "report.html").read_text("utf-8")
    assert "A frozen sweep" in page and "made up" in page
    assert all(
        each in page for each in json.loads((frozen / "details.json").read_bytes())["pictures"].values()
    )
    for name in ("results.csv", "details.json"):
        assert (folder / name).read_bytes() == (frozen / name).read_bytes()


def test_their_config_plans_the_same_measurements(tmp_path):
    save_clip(tmp_path / "pan.y4m", 16)
    planned = json.loads(sweep(tmp_path, (SWEEPS / "sweep.toml").read_text(), "--dry-run", "--json").stdout)
    assert sum(each["measurements"] for each in planned) == len(table(SWEEPS / "d3217cc/results.csv"))
