import itertools
import socket
import sys
import threading
import time
import warnings
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

import mdcvideo
from mdcvideo.media import camera_input, capture
from mdcvideo.media.camera import thinned
from mdcvideo.media.camera_input import CameraInput, CameraRequest
from tests.media.cameras import FORMAT, H264, PICTURES, filming, free_port, identify, scene

pytestmark = pytest.mark.filterwarnings("ignore::mdcvideo.MdcWarning")

PATIENCE = 120
SRT = "srt://127.0.0.1:{}?passphrase=opensesame42&mode={}&connect_timeout=100000"


def watch(camera, seed, count=10):
    """The numbers of the next frames that show a scene."""
    timer, pictures = threading.Timer(PATIENCE, camera.stop), scene(seed)
    timer.start()
    numbers = (identify(frame, pictures) for frame in camera)
    seen = list(itertools.islice((number for number in numbers if number is not None), count))
    timer.cancel()
    assert len(seen) == count
    return seen


def await_warning(said, text):
    deadline = time.monotonic() + PATIENCE
    while not any(text in str(each.message) for each in said):
        assert time.monotonic() < deadline
        time.sleep(0.05)


def moves_on(numbers):
    return np.median(np.diff(numbers) % PICTURES) in range(1, PICTURES // 2)


@pytest.mark.parametrize(
    "output",
    [
        (*H264, "-f", "mpegts"),
        (*H264, "-f", "h264"),
        ("-c:v", "libx264", "-qp", "10", "-g", "50", "-bf", "2", "-pix_fmt", "yuv422p10le", "-f", "mpegts"),
    ],
    ids=["transport stream", "no container", "b-frames and ten bits"],
)
def test_pictures_come_over_udp_in_order(tmp_path, output):
    address = f"udp://127.0.0.1:{free_port()}"
    with filming(tmp_path, address, output=output), mdcvideo.open_camera(address) as camera:
        assert (camera.format.shapes, camera.format.depth, camera.format.fps) == (FORMAT.shapes, 8, 25)
        assert moves_on(watch(camera, 0))


def test_pictures_are_scaled_and_thinned_on_request_and_keep_their_colour_matrix(tmp_path):
    address, large = f"udp://127.0.0.1:{free_port()}", replace(FORMAT, width=256, height=192)
    output = (*H264, "-vf", "setparams=colorspace=bt709", "-f", "mpegts")
    with (
        filming(tmp_path, address, format=large, output=output),
        mdcvideo.open_camera(address, size="128x96", fps=5) as camera,
    ):
        assert (camera.format.fps, camera.format.matrix) == (5, 1)
        assert np.median(np.diff(watch(camera, 0, 8)) % PICTURES) >= 5


@pytest.mark.parametrize("protocol", ["udp", "srt"])
def test_a_source_is_reopened_when_it_returns_in_another_size(tmp_path, monkeypatch, protocol):
    monkeypatch.setattr(capture, "STALL_SECONDS", 1)
    port, other = free_port(), replace(FORMAT, width=320, height=180, fps=Fraction(50))
    ours, theirs = (SRT.format(port, mode) for mode in ("listener", "caller"))
    if protocol == "udp":
        ours = theirs = f"udp://127.0.0.1:{port}"
    with (
        warnings.catch_warnings(record=True) as said,
        filming(tmp_path, theirs) as first,
        mdcvideo.open_camera(ours) as camera,
    ):
        warnings.simplefilter("always")
        assert moves_on(watch(camera, 0))
        first.kill()
        await_warning(said, "reopening")
        with filming(tmp_path, theirs, 1, other):
            assert moves_on(watch(camera, 1))
    messages = " ".join(str(each.message) for each in said)
    assert "ended after" in messages and "opensesame" not in messages


def test_a_source_that_restarts_at_once_in_another_size_is_followed(tmp_path):
    address = f"udp://127.0.0.1:{free_port()}"
    with filming(tmp_path, address) as first, mdcvideo.open_camera(address) as camera:
        watch(camera, 0)
        first.kill()
        with filming(tmp_path, address, 1, replace(FORMAT, width=192, height=108)):
            assert moves_on(watch(camera, 1))


def test_a_source_that_falls_behind_its_timestamps_is_reopened(tmp_path):
    address = f"udp://127.0.0.1:{free_port()}"
    # At a quarter of the speed, its pictures come as they would from a decoder that is too slow.
    slowed = ("-vf", "realtime=speed=0.25", *H264, "-f", "mpegts")
    with (
        warnings.catch_warnings(record=True) as said,
        filming(tmp_path, address, output=slowed),
        mdcvideo.open_camera(address, fps=25) as camera,
    ):
        warnings.simplefilter("always")
        await_warning(said, "behind their timestamps; reopening")
        assert moves_on(watch(camera, 0))


def test_a_reader_that_was_away_gets_a_fresh_frame_and_the_rest_are_counted(tmp_path):
    address = f"udp://127.0.0.1:{free_port()}"
    with filming(tmp_path, address), mdcvideo.open_camera(address) as camera:
        watch(camera, 0, 1)
        before, deadline = camera.dropped, time.monotonic() + PATIENCE
        while camera.dropped < before + 10 and time.monotonic() < deadline:
            time.sleep(0.05)
        camera.stop()
        assert camera.dropped >= before + 10 and len(list(camera)) <= 6


def test_a_refused_password_is_reported_without_the_password():
    def refuse():
        connection, _ = server.accept()
        with connection:
            while request := connection.recv(4096):
                sequence = next(line for line in request.splitlines() if line.startswith(b"CSeq"))
                connection.sendall(b"RTSP/1.0 401 Unauthorized\r\n" + sequence + b"\r\n\r\n")

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=refuse, daemon=True).start()
        host = f"127.0.0.1:{server.getsockname()[1]}"
        with pytest.raises(mdcvideo.MediaError, match="401") as raised:
            mdcvideo.open_camera(f"rtsp://admin:hunter2@{host}/main?token=swordfish")
    assert f"cannot open rtsp://***@{host}/main?***:" in str(raised.value)
    assert "hunter2" not in str(raised.value) and "swordfish" not in str(raised.value)


@pytest.mark.parametrize(
    ("source", "flags", "cause"),
    [
        ("http://admin:hunter2@127.0.0.1/", {}, "must begin rtsp://"),
        ("udp://", {}, "empty"),
        (__file__, {}, "give a file as IN"),
        ("udp://127.0.0.1:0", {"pix_fmt": "nv12"}, "capture device"),
        ("srt://127.0.0.1:0", {"camera_options": {"passphrase": "hunter2"}}, "put it in the address"),
        ("udp://127.0.0.1:0", {"camera_options": {"-i x": ""}}, "not the name of an option"),
        (None, {}, "string or a number"),
    ],
)
def test_a_bad_source_is_refused(source, flags, cause):
    with pytest.raises(mdcvideo.SettingsError, match=cause) as raised:
        mdcvideo.open_camera(source, **flags)
    assert "hunter2" not in str(raised.value)


@pytest.mark.skipif(sys.platform != "linux", reason="needs V4L2")
@pytest.mark.parametrize(
    ("source", "cause"),
    [
        (999, "/dev/video999 is not a capture device"),
        ("admin:hunter2@127.0.0.1/main", r"^\*\*\*@127.0.0.1/main is not"),
        ("/dev/null", "cannot open /dev/null: FFmpeg says"),
    ],
)
def test_what_is_no_capture_device_is_named(source, cause):
    with pytest.raises(mdcvideo.MediaError, match=cause):
        mdcvideo.open_camera(source)


@pytest.mark.parametrize(
    ("system", "source", "pixels", "expected"),
    [
        ("linux", "0", "mjpeg", "-f v4l2 {} -input_format mjpeg -i /dev/video0"),
        ("darwin", "0", "nv12", "-f avfoundation {} -pixel_format nv12 -i 0"),
        ("win32", "Cam", "mjpeg", "-f dshow {} -vcodec mjpeg -i video=Cam"),
        ("win32", "video=Cam", "yuyv422", "-f dshow {} -pixel_format yuyv422 -i video=Cam"),
    ],
)
def test_a_device_is_asked_for_its_mode_in_each_systems_terms(monkeypatch, system, source, pixels, expected):
    monkeypatch.setattr(camera_input, "sys", type("System", (), {"platform": system}))
    monkeypatch.setattr(camera_input.Path, "is_char_device", lambda _: True)
    monkeypatch.setattr(camera_input, "executable_with", lambda *_: "ffmpeg")
    monkeypatch.setattr(camera_input, "Ffmpeg", lambda arguments, program: arguments)
    given = CameraInput(source, CameraRequest((1280, 720), Fraction(60), pixels)).start([])
    wanted = expected.format("-video_size 1280x720 -framerate 60").split()
    assert set(zip(wanted[::2], wanted[1::2], strict=True)) <= set(zip(given[::2], given[1::2], strict=True))


@pytest.mark.parametrize(
    ("source", "wanted", "kept"), [(30, 30, 3000), (60, 30, 1500), (25, 10, 1200), (10, 30, 3000)]
)
def test_thinning_gives_the_rate_asked_for_despite_jitter(source, wanted, kept):
    times = (np.arange(3000) + np.random.default_rng(0).uniform(-0.3, 0.3, 3000)) / source
    count = len(list(thinned((capture.Picture(each, ()) for each in times), Fraction(wanted))))
    assert count == pytest.approx(kept, abs=0 if kept == 3000 else 6)


@pytest.mark.parametrize(
    ("arrival", "timestamp", "lag"),
    [
        (lambda n: n / 20, lambda n: n / 25, 10),
        (lambda n: n / 25 * 1.0005, lambda n: n / 25, 0),
        (lambda n: n / 25 + 2 * (n > 500), lambda n: n / 25, 0),
        (lambda n: n / 25, lambda n: min(n, 500) / 25, 0),
        (lambda n: n / 10, lambda n: None, 0),
    ],
    ids=["slow decoder", "clock skew", "pause", "timestamps held still", "no timestamps"],
)
def test_only_a_growing_queue_counts_as_lag(arrival, timestamp, lag):
    clock = capture.SourceClock()
    for number in range(1001):
        clock.advance(arrival(number), timestamp(number))
    assert clock.lag == pytest.approx(lag, abs=0.06)
