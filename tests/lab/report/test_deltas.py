import math

import pytest

from mdcvideo.lab.report.deltas import deltas
from mdcvideo.lab.report.results import Details, Results, Row
from mdcvideo.lab.report.summary import means_of, with_each_side
from mdcvideo.lab.report.writing import report_files, write_files
from tests.lab.samples import table

GAINS = {
    "4b-1mv": {"central": 0, "A": -3, "B": -6},
    "md3": {"central": 1.5, "A": -6, "B": -9},
    "x264": {"central": 3},
}


def rows_of(clip="a", scale=1, rates=(100, 400, 1600, 6400)):
    """Every curve gains 3 dB for twice the rate."""
    return [
        Row(clip, name, name, "", "bitrate", rate, side, kbps=rate, psnr_y=3 * math.log2(rate) + scale * gain)
        for name, sides in GAINS.items()
        for rate in rates
        for side, gain in sides.items()
    ]


def figures(rows, anchor, metric="psnr_y"):
    found = deltas(list(with_each_side(means_of(rows))), anchor, metric)
    return {
        (each.reception, each.anchor, each.anchor_reception): (each.bd_rate_percent, each.bd_psnr_db)
        for each in found
        if each.label == "4b-1mv"
    }


LIKE_FOR_LIKE = {(how, "md3", how): pytest.approx((-50, 3)) for how in ("side", "side A", "side B")}


def test_an_anchor_with_sides_is_compared_side_to_side():
    central = {("central", "md3", "central"): pytest.approx((100 * (2**0.5 - 1), -1.5))}
    assert figures(rows_of(), "md3") == central | LIKE_FOR_LIKE


def test_md3_stands_in_for_the_sides_of_an_anchor_that_has_none():
    assert figures(rows_of(), None) == LIKE_FOR_LIKE | {
        ("central", "x264", "central"): pytest.approx((100, -3)),
        ("side", "x264", "central"): pytest.approx((100 * (2**2.5 - 1), -7.5)),
    }


def test_a_metric_that_is_no_psnr_has_no_bd_psnr():
    rows = [Row(**vars(row) | {"vmaf": row.psnr_y}) for row in rows_of()]
    assert figures(rows, "md3", "vmaf")["side", "md3", "side"] == (pytest.approx(-50), None)


@pytest.mark.parametrize(("rates", "shared"), [((100, 400, 3200), ["100", "400"]), ((50, 800, 3200), [])])
def test_means_over_clips(tmp_path, monkeypatch, rates, shared):
    monkeypatch.setattr("mdcvideo.lab.report.charts.ClipCharts.__iter__", lambda _: iter(()))
    results = Results(rows_of() + rows_of("b", 2, rates), Details(anchor="md3"))
    write_files(tmp_path, report_files(results, ()), False)

    def means(name):
        wanted = {"clip": "mean of 2 clips", "label": "4b-1mv", "reception": "side B"}
        return [row for row in table(tmp_path / name) if wanted.items() <= row.items()]

    (delta,) = means("bd_rate.csv")
    assert (float(delta["bd_rate_percent"]), float(delta["bd_psnr_db"])) == pytest.approx((-62.5, 4.5))
    assert {row["target"]: float(row["psnr_y"]) for row in means("summary.csv")} == pytest.approx(
        {rate: 3 * math.log2(int(rate)) - 9 for rate in shared}
    )
    assert "-62.5%" in (tmp_path / "report.html").read_text("utf-8")
