"""The monitor's HTTP server, on loopback."""

import contextlib
import http.client
import json
import socket
from dataclasses import replace

import cv2
import numpy as np
import pytest

import mdcvideo
from mdcvideo import LinkStatus, MdcError, SettingsError, VideoFormat
from mdcvideo.lab.emulator import EmulatedPath, LinkEmulator, PathSettings
from mdcvideo.media.colour import from_rgb, to_rgb
from mdcvideo.viewing.monitor import Monitor
from mdcvideo.viewing.playout import TimedFrame
from mdcvideo.viewing.server import MonitorServer
from tests.viewing.players import CLIP, VIDEO, free_port, wait_for

JSON = {"Content-Type": "application/json"}


@pytest.fixture
def server():
    link = LinkEmulator([EmulatedPath(PathSettings(500), 0)])
    with contextlib.closing(Monitor("title", controls=link)) as page, MonitorServer(0, page) as server:
        yield server


def ask(server, path, body=None, headers=()):
    with contextlib.closing(http.client.HTTPConnection(*server.server_address, timeout=120)) as connection:
        connection.request("GET" if body is None else "POST", path, body, dict(headers))
        reply = connection.getresponse()
        return reply.status, reply.read(), reply.headers


def shown(server, frame, video):
    server.monitor.show(TimedFrame(frame, video, 0))
    jpeg = wait_for(lambda: ask(server, "/picture")[1])
    return cv2.imdecode(np.frombuffer(jpeg, np.uint8), cv2.IMREAD_COLOR)[..., ::-1]


def test_a_port_alone_is_on_loopback(server):
    assert server.url == f"http://127.0.0.1:{server.server_address[1]}/"
    assert server.server_address[0] == "127.0.0.1"


@pytest.mark.parametrize("host", ["localhost:8", "LOCALHOST", "127.0.0.1:8", "[::1]:8"])
def test_its_own_names_are_served(server, host):
    status, body, headers = ask(server, "/", headers={"Host": host})
    assert status == 200 and b"<canvas" in body
    assert "frame-ancestors 'none'" in headers["Content-Security-Policy"]


@pytest.mark.parametrize("host", ["other.test", "127.0.0.1.other.test:8", "localhost.other.test", "", "[:"])
def test_another_name_gets_nothing(server, host):
    for path, body in (("/", None), ("/state", None), ("/picture", None), ("/paths/A", '{"cut": true}')):
        assert ask(server, path, body, {"Host": host, **JSON})[0] == 403
    assert not server.monitor.controls.settings()["A"]["cut"]


@pytest.mark.parametrize("path", ["/../server.py", "/page/../../server.py", "/index.html", "/paths/A"])
def test_no_other_file_is_served(server, path):
    assert ask(server, path)[0] == 404


@pytest.mark.parametrize(
    "headers",
    [
        {**JSON, "Origin": "http://other.test"},
        {**JSON, "Origin": "http://127.0.0.1:1"},
        {**JSON, "Origin": "null"},
        {"Content-Type": "text/plain"},
        {},
    ],
)
def test_another_site_cannot_use_the_controls(server, headers):
    assert ask(server, "/paths/A", '{"cut": true}', headers)[0] == 403
    assert not server.monitor.controls.settings()["A"]["cut"]
    status, body, _ = ask(server, "/paths/A", '{"cut": true}', {**JSON, "Origin": server.url.rstrip("/")})
    assert (status, json.loads(body)) == (200, {"A": {"kbps": 500, "loss": 0, "cut": True}})


@pytest.mark.parametrize(
    "body",
    [
        *("", "{", "[]", "[" * 1000, b"\xff", '{"cut": 1}', '{"loss": 2}', '{"loss": NaN}', '{"kbps": 0}'),
        *('{"kbps": "9"}', '{"kbps": true}', '{"cut": true, "\\ud800": 1}', '{"cut": true}' + " " * 2000),
    ],
    ids=lambda body: repr(body[:20]),
)
def test_a_bad_change_changes_nothing(server, body):
    assert ask(server, "/paths/A", body, JSON)[0] == ask(server, "/paths/B", "{}", JSON)[0] == 400
    assert server.monitor.controls.settings() == {"A": {"kbps": 500, "loss": 0, "cut": False}}


def test_a_plain_receiver_has_no_controls():
    with contextlib.closing(Monitor("title")) as page, MonitorServer(0, page) as server:
        assert ask(server, "/paths/A", "{}", JSON)[0] == 404


@pytest.mark.parametrize(
    "video",
    [
        VideoFormat(33, 17),
        VideoFormat(32, 16, chroma="mono"),
        VideoFormat(32, 16, chroma="422", depth=10, matrix=1),
        VideoFormat(32, 16, chroma="444", depth=16, range="full"),
    ],
)
def test_the_picture_has_the_colours_of_the_frame(server, video):
    frame = from_rgb(np.full((video.height, video.width, 3), (200, 90, 30), np.uint8), video)
    assert np.abs(shown(server, frame, video) - to_rgb(frame, video).astype(int)).max() <= 4


@pytest.mark.parametrize(("aspect", "shape"), [((2, 1), (64, 192)), ((40, 1), (21, 1280))])
def test_the_picture_has_square_pixels_and_a_bounded_size(server, aspect, shape):
    assert shown(server, CLIP[0], replace(VIDEO, aspect=aspect)).shape[:2] == shape


def test_a_browser_that_reads_nothing_holds_up_nobody(server):
    video = VideoFormat(1280, 720, chroma="mono")
    noise = (np.random.default_rng(0).integers(0, 256, video.shapes[0], np.uint8),)
    shown(server, noise, video)
    with socket.create_connection(server.server_address) as stuck:
        stuck.sendall(b"GET /picture HTTP/1.1\r\nHost: localhost\r\n\r\n" * 100)
        for number in range(200):
            server.monitor.show(TimedFrame(noise, video, number))
            server.monitor.note(LinkStatus(number, {}, None))
        wait_for(lambda: shown(server, CLIP[0], VIDEO).shape[:2] == (64, 96))
        assert [each["seconds"] for each in json.loads(ask(server, "/state")[1])["history"]] == [
            *range(139, 200)
        ]


def test_a_picture_is_sent_once(server):
    shown(server, CLIP[0], VIDEO)
    assert ask(server, "/picture?after=junk")[2]["Frame-Number"] == "1"
    assert ask(server, "/picture?after=1")[:2] == (204, b"")


def test_a_bad_or_taken_port_is_an_error_that_leaves_nothing_open(server):
    port = free_port()
    with pytest.raises(SettingsError, match="--monitor"):
        mdcvideo.receive(port, monitor="page")
    with pytest.raises(MdcError, match="cannot serve the monitor page"):
        mdcvideo.receive(port, monitor=server.server_address[1])
    mdcvideo.receive(port).close()
