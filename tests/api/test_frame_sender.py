import threading
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

import mdcvideo
from mdcvideo.transport.live_sender import LiveSender
from tests.clips import psnrs
from tests.scenes import FORMAT, panning

pytestmark = pytest.mark.filterwarnings("ignore::mdcvideo.MdcWarning")


@pytest.fixture
def receiver():
    with mdcvideo.receive([0, 0], latency=2000, wait=300, timeout=60) as opened:
        yield opened


def test_pushed_frames_arrive_and_the_paths_state_can_be_read(receiver):
    frames, shown, told = list(panning(8)), [], threading.Event()
    options = {"format": FORMAT, "bitrate": 2000, "status": lambda _: told.set()}
    with mdcvideo.open_sender(receiver.addresses, **options) as sender:
        assert sender.status.paths == {}
        arriving = None
        for frame in frames:
            sender.push(frame)
            arriving = arriving or iter(receiver)
            shown.append(next(arriving))
        assert told.wait(60)
        assert list(sender.status.paths) == ["A", "B"] and sender.status.dropped_frames == 0
    assert (sender.close().frames, sender.close().dropped_frames) == (8, 0)
    assert list(arriving) == []
    assert max(psnrs(frames[1:], shown[1:])) > 30
    with pytest.raises(mdcvideo.MdcError, match="closed"):
        sender.push(frames[0])


def test_rgb_is_converted_and_copied(receiver):
    red = np.zeros((48, 64, 3), np.uint8)
    red[..., 0] = 255
    with mdcvideo.open_sender(receiver.addresses, format=mdcvideo.VideoFormat(64, 48), bitrate=500) as sender:
        sender.push(red)
        red[:] = 0
    (frame,) = receiver
    assert [plane.mean() for plane in frame] == pytest.approx([81, 90, 240], abs=3)
    assert frame[1].shape == (24, 32)


def test_frames_pushed_while_the_encoder_is_busy_are_dropped_and_counted(receiver, monkeypatch):
    busy, free, coded, lines = threading.Event(), threading.Event(), [], []
    encode, told = LiveSender.encode, threading.Event()

    def slow(self, frame, plan):
        coded.append(frame[0][0, 0])
        busy.set()
        free.wait(60)
        return encode(self, frame, plan)

    def note(status):
        if status.dropped_frames == 95:
            lines.append(str(status))
            told.set()

    monkeypatch.setattr(LiveSender, "encode", slow)
    with mdcvideo.open_sender(receiver.addresses, bitrate=500, status=note) as sender:
        for number in range(100):
            sender.push(np.full((48, 64), number, np.uint8))
            assert busy.wait(60)
        assert told.wait(60)
        threading.Timer(0.1, free.set).start()
    assert coded == [0, 99]
    assert (sender.close().frames, sender.close().dropped_frames) == (100, 98)
    assert lines[0].endswith("| 95 frames dropped")


def test_a_wrong_frame_is_refused_and_the_stream_goes_on(receiver):
    with mdcvideo.open_sender(receiver.addresses, bitrate=500) as sender:
        with pytest.raises(mdcvideo.MediaError, match="frame 0"):
            sender.push("a picture")
        sender.push(np.zeros((48, 64), np.uint8))
        with pytest.raises(mdcvideo.MediaError, match="frame 1 has planes"):
            sender.push(np.zeros((24, 64), np.uint8))
        sender.push(np.zeros((48, 64), np.uint8))
    assert sender.close().frames == 2


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "--bitrate"),
        ({"bitrate": 500, "scheme": "tunable"}, "use --scheme live"),
        ({"bitrate": 500, "format": "cif"}, "VideoFormat"),
    ],
)
def test_bad_settings_are_refused_at_once(receiver, options, cause):
    with pytest.raises(mdcvideo.SettingsError, match=cause):
        mdcvideo.open_sender(receiver.addresses, **options)


def test_a_failure_of_the_sending_thread_reaches_the_caller(receiver):
    sender = mdcvideo.open_sender(receiver.addresses, format=replace(FORMAT, fps=Fraction(120)), bitrate=1)
    with pytest.raises(mdcvideo.SettingsError, match="--bitrate"), sender:
        sender.push(next(iter(panning(1))))
