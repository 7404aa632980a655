"""The page in headless Chromium, driven through its DevTools pipe."""

import itertools
import json
import os
import shutil
import subprocess
import threading

import pytest

from mdcvideo.lab.report.writing import report_files
from tests.lab.report.samples import CLIP, OURS, results

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
FLAGS = (
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"),
    *("--disable-component-update", "--disable-sync", "--remote-debugging-pipe"),
    *["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0),
)
PATIENCE_SECONDS = 180
pytestmark = pytest.mark.skipif(not CHROMIUM or os.name != "posix", reason="chromium is not on PATH")


class Tab:
    def __init__(self, process):
        self.process, self.numbers, self.unread, self.events = process, itertools.count(1), b"", []
        self.session = {}
        target = self.call("Target.createTarget", url="about:blank")["targetId"]
        self.session = self.call("Target.attachToTarget", targetId=target, flatten=True)

    def receive(self):
        while b"\0" not in self.unread:
            self.unread += self.process.stdout.read(1 << 16) or pytest.fail("Chromium has gone")
        message, _, self.unread = self.unread.partition(b"\0")
        self.events.append(json.loads(message))
        return self.events[-1]

    def call(self, method, **params):
        request = {"id": next(self.numbers), "method": method, "params": params, **self.session}
        self.process.stdin.write(json.dumps(request).encode() + b"\0")
        while (reply := self.receive()).get("id") != request["id"]:
            pass
        return reply["result"]

    def seen(self, method):
        return [event["params"] for event in self.events if event.get("method") == method]

    def open(self, path):
        for domain in ("Page", "Network", "Runtime", "Log"):
            self.call(f"{domain}.enable")
        self.call("Page.navigate", url=path.as_uri())
        while self.value("location.protocol + document.readyState") != "file:complete":
            pass

    def value(self, expression):
        return self.call("Runtime.evaluate", expression=expression, returnByValue=True)["result"].get("value")

    def each(self, selector, expression):
        return self.value(f"[...document.querySelectorAll({json.dumps(selector)})].map(e => {expression})")


@pytest.fixture(scope="module")
def tab(tmp_path_factory):
    folder = tmp_path_factory.mktemp("page")
    (folder / "report.html").write_bytes(report_files(results(), ())["report.html"])
    # Chromium wants the pipe on descriptors 3 and 4.
    command = [
        "sh",
        "-c",
        'exec "$@" 3<&0 4>&1 >&2',
        "sh",
        CHROMIUM,
        *FLAGS,
        f"--user-data-dir={folder}/profile",
    ]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, bufsize=0, **pipes) as process:
        watchdog = threading.Timer(PATIENCE_SECONDS, process.kill)
        watchdog.start()
        try:
            tab = Tab(process)
            tab.open(folder / "report.html")
            yield tab
        finally:
            watchdog.cancel()
            process.terminate()


def test_it_needs_nothing_else_and_has_no_errors(tab):
    urls = [event["request"]["url"] for event in tab.seen("Network.requestWillBeSent")]
    assert [url.rsplit("/")[-1] for url in urls if not url.startswith("data:")] == ["report.html"]
    assert tab.seen("Runtime.exceptionThrown") == tab.seen("Log.entryAdded") == []
    assert tab.each("img", "e.naturalWidth") == [64] * 5


def test_it_has_every_part(tab):
    assert set(tab.each(".plot", "e.dataset.kind")) == {"rate", "channel", "frames"}
    assert min(tab.each(".plot svg", "e.querySelectorAll('[data-series] path').length")) > 0
    assert tab.each("#bd-rate td", "e.textContent") == ["-50.0%", "+100.0%"]
    assert tab.each("details[open] .best", "e.parentNode.cells[0].textContent") == [OURS, OURS, "x264"]


def test_names_stay_text(tab):
    assert tab.value("document.title") == tab.each("h1", "e.textContent")[0] == "<b>Title</b>"
    assert tab.each("#clip-1 h2", "e.firstChild.textContent.trim()") == [CLIP]
    assert tab.each("#failures li", "e.textContent") == ["<i>job</i>: <u>cause</u>"]
    assert tab.value("document.scripts.length") == 1


@pytest.mark.parametrize("width", [360, 1360])
def test_it_fits_the_screen(tab, width):
    tab.call(
        "Emulation.setDeviceMetricsOverride", width=width, height=800, deviceScaleFactor=1, mobile=width < 500
    )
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
