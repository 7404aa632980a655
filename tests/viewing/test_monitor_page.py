"""The monitor page in headless Chromium."""

import contextlib

import numpy as np
import pytest

from mdcvideo import LinkStatus, PathStatus, VideoFormat
from mdcvideo.lab.emulator import EmulatedPath, LinkEmulator, PathSettings
from mdcvideo.media.colour import from_rgb
from mdcvideo.viewing.monitor import Monitor
from mdcvideo.viewing.playout import TimedFrame
from mdcvideo.viewing.server import MonitorServer
from tests.browser import browser, needs_chromium
from tests.viewing.players import repeating, wait_for

pytestmark = needs_chromium
TITLE, NOTE = "<b>Title</b>", "<img src=x onerror=alert(1)>"
VIDEO = VideoFormat(64, 48)
UP, DARK = PathStatus(800, 0.05, 40, 6, False), PathStatus(0, None, 70, None, True)


@pytest.fixture(scope="module")
def tab(tmp_path_factory):
    with browser(tmp_path_factory.mktemp("page")) as tab:
        yield tab


@contextlib.contextmanager
def opened(tab, controls=None):
    with contextlib.closing(Monitor(TITLE, [NOTE], controls)) as page, MonitorServer(0, page) as server:
        tab.open(server.url)
        wait_for(lambda: text(tab, "h1") == [TITLE])
        yield page, server
        tab.open("about:blank")


def text(tab, selector):
    return tab.each(selector, "e.textContent")


def flat(colour):
    return TimedFrame(from_rgb(np.full((48, 64, 3), colour, np.uint8), VIDEO), VIDEO, 0)


def shows(tab, colour):
    (pixel,) = tab.each("canvas", "[...e.getContext('2d').getImageData(9, 9, 1, 1).data]")
    return np.abs(np.subtract(pixel[:3], colour)).max() < 5


def emulator():
    return LinkEmulator([EmulatedPath(PathSettings(kbps), 0) for kbps in (1000, 4000)])


def test_it_shows_each_new_picture_and_needs_nothing_else(tab):
    tab.events.clear()
    with opened(tab) as (page, server):
        assert text(tab, "#overlay") == ["Waiting for a stream"]
        for colour in ((200, 40, 40), (40, 40, 200)):
            page.show(flat(colour))
            wait_for(lambda colour=colour: shows(tab, colour))
        wait_for(lambda: text(tab, "#frames, #format") == ["2", "64 \u00d7 48, 30 fps"])
        urls = [event["request"]["url"] for event in tab.seen("Network.requestWillBeSent")]
        assert urls and all(url.startswith((server.url, "data:")) for url in urls)
        errors = [each for each in tab.seen("Log.entryAdded") if each["entry"]["level"] == "error"]
        assert tab.seen("Runtime.exceptionThrown") == errors == []


def test_text_stays_text(tab):
    with opened(tab):
        assert text(tab, "#notes li") == [NOTE] and tab.value("document.title") == f"mdc: {TITLE}"
        assert text(tab, "h1 *, img") == []


def test_it_gives_and_plots_the_figures_of_each_path(tab):
    with opened(tab) as (page, _), repeating(lambda _: page.show(flat(0))):
        for second in range(1, 6):
            page.note(LinkStatus(second, {"A": UP, "B": UP if second < 4 else DARK}, 10 * second))
        wait_for(lambda: text(tab, "#health, #delay") == ["B is dark", "50 ms"])
        assert text(tab, ".path[data-series=A] dd") == ["800 kbit/s", "5.0%", "46 ms"]
        assert text(tab, ".state") == ["up", "dark"] and text(tab, ".controls") == []
        points = {
            name: tab.each(f"#plot-{name} path", "e.getAttribute('d').split(/[ML]/).length - 1")
            for name in ("rate", "loss", "trip", "delay")
        }
        assert points == {"rate": [5, 5], "loss": [5, 3], "trip": [5, 3], "delay": [5]}
        level, falling = tab.each("#plot-rate path", "e.getBBox().height")
        assert level == 0 and falling > 50


def test_it_says_when_the_picture_stops_and_when_the_receiver_goes(tab):
    with opened(tab) as (page, server):
        page.show(flat(0))
        wait_for(lambda: text(tab, "#overlay")[0].startswith("No new picture for"))
        server.close()
        wait_for(lambda: text(tab, "#health") == ["Disconnected"])
        with contextlib.closing(Monitor("again")) as page, MonitorServer(server.server_address[1], page):
            page.show(flat((40, 200, 40)))
            wait_for(lambda: shows(tab, (40, 200, 40)) and text(tab, "h1") == ["again"])


def test_the_controls_change_the_link_and_follow_it(tab):
    with opened(tab, link := emulator()):
        assert text(tab, "output") == ["0%", "1000 kbit/s", "0%", "4000 kbit/s"]
        tab.click("[data-series=A] [name=loss]", 0.99)
        tab.click("[data-series=A] [name=kbps]", 0.01)
        tab.click("[data-series=B] button")
        wanted = {"A": {"kbps": 50, "loss": 0.5, "cut": False}, "B": {"kbps": 4000, "loss": 0, "cut": True}}
        wait_for(lambda: link.settings() == wanted)
        wait_for(lambda: text(tab, "button") == ["Cut path A", "Restore path B"])
        link.change("B", {"cut": False})
        wait_for(lambda: text(tab, "button") == ["Cut path A", "Cut path B"])


def test_a_page_of_another_origin_can_neither_cut_a_path_nor_load_the_picture(tab, tmp_path):
    (other := tmp_path / "other.html").write_text("<p>Another site")
    with opened(tab, link := emulator()) as (page, server):
        page.show(flat(0))
        tab.open(other.as_uri())
        request = "method: 'POST', body: '{\"cut\": true}', headers: {'Content-Type': 'application/json'}"
        tries = [
            f"fetch('{server.url}paths/A', {{{request}, mode: '{mode}'}})" for mode in ("cors", "no-cors")
        ]
        tries.append(f"Object.assign(new Image(), {{src: '{server.url}picture'}}).decode()")
        tab.value(f"Promise.allSettled([{', '.join(tries)}]).then(all => window.last = all.at(-1).status)")
        assert wait_for(lambda: tab.value("window.last")) == "rejected"
        assert not link.settings()["A"]["cut"]


@pytest.mark.parametrize("width", [360, 800, 1100, 1360])
def test_it_fits_the_screen(tab, width):
    tab.resize(width)
    with opened(tab, emulator()) as (page, _):
        page.show(flat((200, 40, 40)))
        page.note(LinkStatus(1, {"A": UP, "B": DARK}, 50))
        wait_for(lambda: shows(tab, (200, 40, 40)) and text(tab, ".state") == ["up", "dark"])
        assert tab.value("document.documentElement.scrollWidth") <= width
        assert not any(tab.each(".path, .plot, #figures", "e.scrollWidth > e.clientWidth"))
        assert min(tab.each(".plot svg, canvas", "e.getBoundingClientRect().width")) > 200
