from dataclasses import replace
from xml.etree import ElementTree

import pytest
from click.testing import CliRunner

from mdcvideo.cli import mdc
from mdcvideo.lab.report.charts import ClipCharts
from mdcvideo.lab.report.page import rankings
from mdcvideo.lab.report.results import Details, Results, Row, read_results
from mdcvideo.lab.report.summary import mean_and_margin, means_of
from mdcvideo.lab.report.writing import write_files
from tests.lab.report.samples import CLIP, OURS, results
from tests.lab.samples import table


def report(*words):
    return CliRunner().invoke(mdc, ["report", *map(str, words)], catch_exceptions=False)


def test_the_confidence_interval_is_students():
    assert mean_and_margin([29, 30, 31]) == pytest.approx((30, 4.3027 / 3**0.5), abs=1e-4)
    assert mean_and_margin([30]) == (30, None)


@pytest.mark.parametrize("name", ["=1+1", "+a", "-a", "@a", "\t=a", " =a", "'a", "007", "1-2", "1e5", "TRUE"])
def test_names_stay_text_in_a_spreadsheet_and_come_back(tmp_path, name):
    rows = [Row(name, 'a, "b"\né', kbps=1.5, swept_value=-2.0)]
    write_files(tmp_path, Results(rows, Details()).files(), False)
    (cells,) = table(tmp_path / "results.csv")
    assert (cells["clip"], cells["swept_value"]) == ("'" + name, "-2")
    assert read_results(tmp_path).rows == rows


def test_the_winner_of_each_column_is_marked_peer_or_not():
    ranking = rankings(means_of(results().rows), "psnr_y")[1]
    assert ranking.columns == ["All descriptions", "One description", "Loss 0.1", "Loss 0.2"]
    assert [(label, [cell and cell[:3] for cell in cells]) for label, _, cells in ranking.rows] == [
        (
            OURS,
            [("36.00", "", True), ("30.00", "", False), ("31.00", "2.48", True), ("24.00", "2.48", False)],
        ),
        ("x264", [("33.00", "", False), None, ("29.00", "2.48", False), ("27.00", "2.48", True)]),
    ]


def test_a_stream_over_its_rate_wins_nothing():
    rows = [replace(row, kbps=1.2 * row.kbps) if row.label == OURS else row for row in results().rows]
    _, _, cells = rankings(means_of(rows), "psnr_y")[1].rows[0]
    assert not any(cell.best for cell in cells)


def test_a_rate_that_the_channel_raised_is_shown():
    rows = [replace(row, kbps=1.5 * row.kbps) if row.channel else row for row in results().rows]
    _, rate, cells = rankings(means_of(rows), "psnr_y")[1].rows[0]
    assert (rate, cells[2]) == (200, ("31.00", "2.48", True, "300"))


def test_published_figures_are_in_their_own_plots():
    rows, details = results()
    published = {
        chart.title: [(list(line.x), line.y) for line in chart.lines if line.published]
        for chart in ClipCharts(CLIP, means_of(rows), details, "psnr_y")
    }
    assert {title: lines for title, lines in published.items() if lines} == {
        "Central and side": [([150, 300], [31, 34]), ([150, 300], [27, 29])],
        "All descriptions": [([150, 300], [31, 34])],
        "One description": [([150, 300], [27, 29])],
        "Loss at 200 kbit/s": [([5, 15], [30, 28])],
    }


def test_a_swept_setting_is_joined_into_a_curve():
    rows = [
        Row("a", f"s, k {k}", side=side, psnr_y=psnr, family="s", swept="set.k", swept_value=k)
        for k in (2, 1)
        for side, psnr in (("central", 40 - k), ("A", 30 + k))
    ]
    charts = {chart.kind: chart.lines for chart in ClipCharts("a", means_of(rows), Details(), "psnr_y")}
    assert [(line.x, line.y, line.notes) for line in charts["balance"]] == [([31, 32], [39, 38], ["1", "2"])]
    assert [(line.x, line.y) for line in charts["setting"]] == [([1, 2], [39, 38]), ([1, 2], [31, 32])]


def test_the_report_is_drawn_from_the_table_alone(tmp_path):
    clean = [row for row in results().rows if not row.channel]
    (tmp_path / "results.csv").write_bytes(Results(clean, Details()).files()["results.csv"])
    assert report(tmp_path, "--plots", "svg", "--plots", "pdf").exit_code == 0
    deltas = {row["reception"]: float(row["bd_rate_percent"]) for row in table(tmp_path / "bd_rate.csv")}
    assert deltas == pytest.approx({"central": -50, "side": 100})
    side = next(row for row in table(tmp_path / "summary.csv") if row["reception"] == "side")
    assert (side["clip"], side["count"], side["psnr_y"], side["psnr_y_ci95"]) == ("'" + CLIP, "2", "27", "")
    (plot,) = (tmp_path / "plots").glob("*all-descriptions.svg")
    assert "_</script><script>document.title='$run^$'" in "".join(
        ElementTree.parse(plot).getroot().itertext()
    )
    assert plot.with_suffix(".pdf").read_bytes().startswith(b"%PDF")

    assert "give -y" in report(tmp_path).stderr
    assert "have no vmaf" in report(tmp_path, "-y", "--metric", "vmaf").stderr
    (tmp_path / "plots/mine.pdf").write_text("mine")
    assert report(tmp_path / "results.csv", "-y", "--anchor", OURS, "--plots", "svg").exit_code == 0
    assert [path.name for path in (tmp_path / "plots").glob("*.pdf")] == ["mine.pdf"]
    assert float(table(tmp_path / "bd_rate.csv")[-1]["bd_rate_percent"]) == pytest.approx(100)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("clip;label;kbps\n", "has no column clip"),
        ("clip,label,kbps\na,b,fast\n", "line 2"),
        ("clip,label,kbps\na,b,nan\n", "not a finite number"),
        ("clip,label,kbps\na,b,1\n", "have no psnr_y"),
    ],
)
def test_a_file_that_is_not_results_is_refused(tmp_path, content, message):
    (tmp_path / "results.csv").write_text(content)
    result = report(tmp_path)
    assert result.exit_code == 1 and message in result.stderr
