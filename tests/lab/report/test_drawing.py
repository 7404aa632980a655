"""The plot files are fit for a paper."""

import re
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest

from mdcvideo.errors import MdcError
from mdcvideo.lab.report.charts import Chart, ClipCharts, Line
from mdcvideo.lab.report.drawing import page_element, paper_figure, plot_files
from mdcvideo.lab.report.results import Gap, Results
from mdcvideo.lab.report.style import Palette, literal, plot_style
from mdcvideo.lab.report.summary import means_of, with_each_side
from tests.lab.report.samples import CLIP, OURS, results

CHART = Chart("rate", "The title", "rate", "PSNR", [Line("4B_1MV", "4B_1MV", [1, 2], [30, 33])])


@pytest.fixture(autouse=True)
def matplotlibrc(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (path := tmp_path / "matplotlibrc").touch()
    return path


def charts(results):
    means = list(with_each_side(means_of(results.rows)))
    return {chart.title: chart for chart in ClipCharts(CLIP, means, results.details, "psnr_y")}


def test_a_file_is_a_column_wide_with_truetype_fonts_and_no_title():
    files = plot_files(CHART, Palette(), ["svg", "pdf"])
    words = "".join(ElementTree.fromstring(files["svg"]).itertext())
    assert "4B_1MV" in words and "title" not in words
    assert re.search(rb"/MediaBox \[ 0 0 252 ", files["pdf"])
    assert b"/FontFile2" in files["pdf"] and b"/Type3" not in files["pdf"]


def test_the_users_matplotlibrc_styles_the_files_but_not_the_page(matplotlibrc):
    element = page_element(CHART, Palette())
    # 10 is also Matplotlib's own default.
    matplotlibrc.write_text(
        "font.size: 10\nfont.family: serif\nfigure.figsize: 5, 3\naxes.prop_cycle: cycler(color=['123456'])"
    )
    svg = plot_files(CHART, Palette(), ["svg"])["svg"].decode()
    assert all(each in svg for each in ('width="360pt"', "10px", "DejaVu Serif", "#123456"))
    assert page_element(CHART, Palette()) == element


def test_tex_gets_names_as_text_and_its_absence_is_an_error(matplotlibrc, monkeypatch):
    matplotlibrc.write_text("text.usetex: True")
    with plot_style(personal=True):
        assert literal(r"4B_1MV (%) \x") == r"4B\_1MV (\%) \textbackslash{}x"
    monkeypatch.setenv("PATH", "")
    with pytest.raises(MdcError, match="usetex"):
        plot_files(replace(CHART, x_label="never typeset before"), Palette(), ["pdf"])


def test_central_and_side_share_an_axis_and_each_side_has_its_curve():
    found = charts(results())
    for title, expected in (("Central and side", {0: 33, 1: 27}), ("Each side", {1: 28, 2: 26})):
        assert {line.dash: line.y[0] for line in found[title].lines if line.label == OURS} == expected
    assert found["One description"].y_label == "side Y PSNR (dB)"
    assert found["Each side"].dashes == [("side A", 1), ("side B", 2)]


@pytest.mark.parametrize("x", [[2, 5, 20], [1, 10, 100], [100, 101, 400]])
def test_error_bars_are_whole_and_apart_and_the_legend_fits(x):
    lines = [Line(f"curve number {n}", str(n), x, [30, 29, 28], [1, 2, 40]) for n in range(10)]
    with plot_style():
        figure = paper_figure(replace(CHART, lines=lines), Palette())
        figure.draw_without_rendering()
    (axes,), (legend,) = figure.axes, figure.legends
    ends = axes.transData.transform(
        np.vstack([bar for each in axes.collections for bar in each.get_segments()])
    )
    assert len(ends) == 60 and all(axes.bbox.contains(*end) for end in ends)
    assert np.diff(np.sort(ends[::2, 0])).min() * 72 / figure.dpi > 1.5
    assert len({line.get_marker() for line in axes.lines}) == 10
    box = legend.get_window_extent()
    assert box.x0 >= 0 and box.x1 <= figure.bbox.x1 and 0 <= box.y0 < box.y1 <= axes.get_tightbbox().y0


def test_an_outage_is_shaded_up_to_the_last_frame():
    rows, details = results()
    rows = [
        replace(row, channel="dark") if row.id in details.pictures and row.is_central else row for row in rows
    ]
    details.outages = {"dark": [Gap("A", 1 / 30, None), Gap("B", 5, 6)]}
    chart = charts(Results(rows, details))["Dark at 200 kbit/s"]
    (shade,) = paper_figure(chart, Palette()).axes[0].patches
    assert chart.spans == [("A down", 1, 2)] and shade.get_alpha() < 1


@pytest.mark.parametrize(("key", "unit"), [("capacity", "kbit/s"), ("delay", "ms"), ("burst", "packets")])
def test_a_channels_axis_has_its_unit(key, unit):
    rows, details = results()
    found = charts(Results([replace(row, channel_swept=key) for row in rows], details))
    assert found[f"{key.title()} at 100 kbit/s"].x_label.endswith(f"({unit})")
