"""The page's tables as CSV and LaTeX, and what is said beside a label."""

import csv
import io
from dataclasses import replace

import pytest

from mdcvideo.lab.report.charts import ClipCharts
from mdcvideo.lab.report.results import Results
from mdcvideo.lab.report.summary import means_of
from mdcvideo.lab.report.writing import report_files, write_files
from tests.lab.report.samples import CLIP, OURS, results

LABEL = r"=[1] 5% a_b & \input{x} --"


def relabelled():
    rows, details = results()
    return Results(
        [replace(row, label=LABEL, unequal="feedback") if row.label == OURS else row for row in rows], details
    )


@pytest.fixture(scope="module")
def files():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(ClipCharts, "__iter__", lambda _: iter(()))
        return report_files(relabelled(), ())


def text_of(files, ending):
    (content,) = (content for name, content in files.items() if name.endswith(ending))
    return content.decode()


def test_csv_has_plain_numbers_and_labels_that_stay_text(files):
    head, ours, x264 = csv.reader(io.StringIO(text_of(files, "ranking-200-kbit-s.csv")))
    assert head[:4] + head[6:8] == [
        "Scheme",
        "Real kbit/s",
        "All descriptions",
        "One description",
        "Loss 0.1",
        "Loss 0.1 ci95",
    ]
    assert ours == [f"'{LABEL} (feedback)", "200", "36", "30", "31", "29", "31", "2.48", "24", "2.48"]
    assert x264[:4] == ["x264", "200", "33", ""]
    assert text_of(files, "-bd.csv").splitlines()[1].endswith(",-50,3,100,-3")


def test_latex_escapes_labels_and_marks_the_best(files):
    lines = text_of(files, "ranking-200-kbit-s.tex").splitlines()
    assert lines[0] == r"\begin{tabular}{lrrrrrrr}"
    assert lines[4].split(" & ") == [
        r"={[}1] 5\% a\_b \& \textbackslash{}input\{x\} {-}- (feedback)",
        "$200.0$",
        r"$\mathbf{36.00}$",
        "$30.00$",
        "$31.00$",
        "$29.00$",
        r"$\mathbf{31.00} \pm 2.48$",
        r"$24.00 \pm 2.48$ \\",
    ]


def test_only_the_last_runs_tables_are_replaced(files, tmp_path):
    write_files(tmp_path, files, overwrite=False)
    (tmp_path / "tables/mine.tex").touch()
    write_files(tmp_path, {"tables/index.txt": b""}, overwrite=True)
    assert sorted(path.name for path in (tmp_path / "tables").iterdir()) == ["index.txt", "mine.tex"]


def test_what_is_unequal_is_in_every_legend_and_table(files):
    rows, details = relabelled()
    for chart in ClipCharts(CLIP, means_of(rows), details, "psnr_y"):
        assert chart.legend[0].label == f"{LABEL} (feedback)"
    assert all("feedback" in text_of(files, name) for name in ("summary.csv", "bd_rate.csv", "report.html"))


def test_a_label_that_repeats_part_of_another_is_not_drawn_twice():
    rows, details = results()
    rows += [replace(row, label="again") for row in rows if row.label == "x264" and row.channel_value == 0.1]
    charts = [each for each in ClipCharts(CLIP, means_of(rows), details, "psnr_y") if each.kind == "channel"]
    assert charts and all("again" not in [line.label for line in chart.lines] for chart in charts)


def test_a_channel_with_one_value_at_some_rates_is_drawn_against_the_rate():
    rows, details = results()
    rows = [row for row in rows if row.target == 200 or row.channel_value != 0.2]
    titles = [
        each.title for each in ClipCharts(CLIP, means_of(rows), details, "psnr_y") if "Loss" in each.title
    ]
    assert titles == ["Loss at 200 kbit/s", "Loss 0.1"]
