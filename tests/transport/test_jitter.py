"""The jitter buffer and the pacer, on simulated clocks."""

import math
from fractions import Fraction

import numpy as np
import pytest

import mdcvideo
from mdcvideo.api.decoding import frames_of
from mdcvideo.media.format import VideoFormat
from mdcvideo.stream.files import StoredStream
from mdcvideo.stream.header import Header
from mdcvideo.stream.packet import Packet
from mdcvideo.stream.schedule import departure
from mdcvideo.stream.trailer import trailers
from mdcvideo.transport import pacer
from mdcvideo.transport.jitter import JitterBuffer
from tests.scenes import FORMAT, panning

HEADER = Header(0, VideoFormat(16, 16, Fraction(8)), None, 2, 8)
"""A GOP lasts a second."""


class Clock:
    now = 0.0

    def __call__(self):
        return self.now


def packet(gop, number, description=0):
    """One of a GOP's four packets in stream 7. Its payload is the header."""
    payload = trailers(HEADER, 7, 0)[0].payload
    return Packet(7, description, gop, number, 4, payload)


def test_a_complete_gop_is_due_at_once_and_another_at_its_deadline():
    clock = Clock()
    buffer = JitterBuffer(0.2, clock=clock)
    for gop, descriptions in ((0, (0, 1)), (1, (0,))):
        for number in range(4):
            assert not (number and buffer.is_ahead())
            clock.now = gop + number / 4
            for description in descriptions:
                buffer.offer(packet(gop, number, description))
        if not gop:
            assert buffer.is_ahead() and len(buffer.packets(0)) == 8
    clock.now = 2.19
    assert not buffer.is_ahead()
    buffer.offer(packet(1, 2, 1))
    clock.now = 2.21
    assert buffer.is_ahead() and len(buffer.packets(1)) == 5
    buffer.offer(packet(1, 3, 1))
    assert buffer.dropped == {"late": 1} and buffer.lost[1] == 3


def test_a_sender_that_stalls_loses_nothing():
    clock = Clock()
    buffer = JitterBuffer(0.2, clock=clock)
    buffer.offer(packet(0, 0))
    clock.now = 5
    buffer.packets(0)
    assert not buffer.is_ahead()
    buffer.offer(packet(1, 0))
    assert not buffer.is_ahead() and not buffer.dropped


def test_floods_are_dropped_in_bounded_memory():
    buffer = JitterBuffer(0.2, capacity=50_000, clock=Clock())
    for stream in range(500):
        buffer.offer(Packet(stream + 8, 0, 0, 0, 1, bytes(1000)))
        assert buffer.buffered_bytes <= 50_000
    buffer.offer(packet(0, 0))
    for stray in (packet(10_000, 0), packet(0, 0, description=5), packet(0, 1)._replace(stream=6)):
        buffer.offer(stray)
    assert buffer.dropped == {"foreign": 503}
    for number in range(500):
        buffer.offer(Packet(7, 0, 1, number, 1 << 20, bytes(1000)))
    assert buffer.buffered_bytes <= 50_000 and buffer.dropped["overflow"] > 450


def test_a_late_receiver_starts_at_the_next_whole_gop_and_its_recording_decodes_the_same():
    coded = mdcvideo.encode(panning(64), format=FORMAT, bitrate=150, levels=3, mtu=200).data
    clock, kept = Clock(), []
    buffer = JitterBuffer(0.2, clock=clock)
    with StoredStream(coded) as stream:
        for each in sorted(stream, key=lambda each: departure(stream.header, each)):
            clock.now = departure(stream.header, each) - 0.9
            if clock.now >= 0:
                buffer.offer(each)
    buffer.close()
    assert buffer.join() == 32
    # As in `Receiver.save`, recording starts only after `join`, which has already released two GOPs.
    buffer.start_recording(kept.append)
    frames = np.array(list(frames_of(buffer, skip=32)))
    assert np.array_equal(frames[8:], list(mdcvideo.decode(coded, skip=40)))
    with pytest.warns(mdcvideo.MdcWarning, match="lacks"):
        assert np.array_equal(frames, list(mdcvideo.decode(b"".join(map(bytes, kept)), skip=32)))


@pytest.mark.parametrize(("lead", "last"), [(0, 19.75), (2, 19.75 / 1.001 - 2)])
def test_the_pacer_keeps_the_videos_time_and_never_bursts(lead, last, monkeypatch):
    clock, times, packets = Clock(), [], [packet(n // 4, n % 4) for n in range(80)]
    monkeypatch.setattr(pacer, "time", type("Time", (), {"perf_counter": clock, "sleep": lambda _: None}))
    paced = pacer.Pacer(HEADER, lambda _: times.append(clock.now), 100, lead)
    monkeypatch.setattr(paced._stopped, "wait", lambda seconds: setattr(clock, "now", clock.now + seconds))
    for each in (*((each, 0.0) for each in packets), None):
        paced._queue.put(each)
    paced._pace()
    assert times[-1] == pytest.approx(last)
    assert np.diff(times).min() >= 0.25 / pacer.CATCH_UP - 1e-9


@pytest.mark.parametrize(("camera_fps", "seconds"), [(30, 100), (25, 120), (math.inf, 118)])
def test_a_camera_keeps_its_own_pace_and_a_piped_file_gets_the_nominal_one(camera_fps, seconds, monkeypatch):
    clock = Clock()

    def sleep(duration):
        clock.now += duration

    def source():
        for number in range(3000):
            clock.now = max(clock.now, number / camera_fps)
            yield ()

    monkeypatch.setattr(pacer, "time", type("Time", (), {"perf_counter": clock, "sleep": sleep}))
    for _ in pacer.paced(source(), 1 / 25, lead=2):
        sleep(0.01)
    assert clock.now == pytest.approx(seconds, abs=0.1)


def test_an_encoder_that_is_too_slow_skips_frames_and_builds_no_delay(monkeypatch):
    clock, delays = Clock(), []

    def sleep(duration):
        clock.now += duration

    def camera():
        for number in range(1000):
            clock.now = max(clock.now, number / 25)
            yield (number,)

    monkeypatch.setattr(pacer, "time", type("Time", (), {"perf_counter": clock, "sleep": sleep}))
    for (number,) in filter(None, pacer.paced(camera(), 1 / 25, lead=2)):
        delays.append(clock.now - number / 25)
        sleep(0.05)
    assert len(delays) == pytest.approx(800, abs=5) and max(delays) < 0.081
