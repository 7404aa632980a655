"""The page in headless Chromium."""

import pytest

from mdcvideo.lab.report.writing import report_files
from tests.browser import browser, needs_chromium
from tests.lab.report.samples import CLIP, OURS, results

pytestmark = needs_chromium


@pytest.fixture(scope="module")
def tab(tmp_path_factory):
    folder = tmp_path_factory.mktemp("page")
    (folder / "report.html").write_bytes(report_files(results(), ())["report.html"])
    with browser(folder) as tab:
        tab.open((folder / "report.html").as_uri())
        yield tab


def test_it_needs_nothing_else_and_has_no_errors(tab):
    urls = [event["request"]["url"] for event in tab.seen("Network.requestWillBeSent")]
    assert [url.rsplit("/")[-1] for url in urls if not url.startswith("data:")] == ["report.html"]
    assert tab.seen("Runtime.exceptionThrown") == tab.seen("Log.entryAdded") == []
    assert tab.each("img", "e.naturalWidth") == [64] * 5


def test_it_has_every_part(tab):
    assert set(tab.each(".plot", "e.dataset.kind")) == {"rate", "channel", "frames"}
    assert min(tab.each(".plot svg", "e.querySelectorAll('[data-series] path').length")) > 0
    assert tab.each(".deltas td", "e.textContent") == ["-50.0%", "+3.00 dB", "+100.0%", "-3.00 dB"]
    assert tab.each(".deltas th small", "e.textContent") == ["against x264, central"] * 2
    assert tab.each("details[open] .best", "e.parentNode.cells[0].textContent") == [OURS, OURS, "x264"]


def test_names_stay_text(tab):
    assert tab.value("document.title") == tab.each("h1", "e.textContent")[0] == "<b>Title</b>"
    assert tab.each("#clip-1 h2", "e.firstChild.textContent.trim()") == [CLIP]
    assert tab.each("#failures li", "e.textContent") == ["<i>job</i>: <u>cause</u>"]
    assert tab.value("document.scripts.length") == 1


@pytest.mark.parametrize("width", [360, 1360])
def test_it_fits_the_screen(tab, width):
    tab.resize(width)
    assert tab.value("document.documentElement.scrollWidth") <= width
    assert 300 < min(tab.each(".plot svg", "e.getBoundingClientRect().width")) < 500


def test_a_click_in_a_legend_picks_out_that_series(tab):
    def faded():
        return set(tab.each("svg [data-series]", "getComputedStyle(e).opacity < 1 && e.dataset.series")) - {
            False
        }

    click = "document.querySelector('.legend [data-series=\"1\"]').click()"
    tab.value(click)
    assert faded() == {"0", "2"}
    tab.value(click)
    assert faded() == set()
