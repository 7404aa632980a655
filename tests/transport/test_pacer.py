"""Live sources against encoders of several speeds, in virtual time."""

from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pytest

from mdcvideo import VideoFormat
from mdcvideo.api.live_sending import LiveSource
from mdcvideo.media import live_clip
from mdcvideo.media.arrays import ArrayClip
from mdcvideo.transport import pacer

FORMAT = VideoFormat(1, 1, Fraction(25), chroma="mono")
FRAMES = 1000


def run(monkeypatch, arrivals, coding):
    """Push a frame at each arrival time. Gives the source, each coded frame's wait, and the empty places."""
    clip, clock, pending = live_clip.PushedClip("frames", FORMAT), SimpleNamespace(now=0.0), arrivals[::-1]

    def sleep(seconds):
        until = clock.now + seconds
        while pending and pending[-1] <= until:
            clock.now = pending.pop()
            clip.push((clock.now,))
        clock.now = until
        if not pending:
            clip.stop()

    time = SimpleNamespace(perf_counter=lambda: clock.now, sleep=sleep)
    monkeypatch.setattr(pacer, "time", time)
    monkeypatch.setattr(live_clip, "time", time)
    monkeypatch.setattr(clip._changed, "wait", lambda _: sleep(0.001))
    source, waits, empty = LiveSource(clip, 0, None), [], 0
    for frame in source:
        if frame is None:
            empty += 1
        else:
            waits.append(clock.now - frame[0])
            sleep(coding)
    return source, waits, empty


@pytest.mark.parametrize("coding", [0.01, 0.039, 0.05, 0.1, 0.5])
def test_no_delay_builds_up_and_each_dropped_frame_keeps_its_place(monkeypatch, coding):
    source, waits, empty = run(monkeypatch, [number / 25 for number in range(FRAMES)], coding)
    assert max(waits) <= 1.5 / 25 + 1e-9
    assert len(waits) == pytest.approx(min(FRAMES, FRAMES / 25 / coding), abs=2)
    assert (source.frames, source.dropped) == (FRAMES, FRAMES - len(waits))
    assert empty == source.dropped


def test_frames_that_a_network_delivers_in_pairs_are_all_sent(monkeypatch):
    source, waits, _ = run(monkeypatch, [number // 2 * 2 / 25 for number in range(FRAMES)], 0.01)
    assert (len(waits), source.dropped) == (FRAMES, 0)


def test_a_source_far_over_its_rate_is_held_near_real_time(monkeypatch):
    source, waits, empty = run(monkeypatch, [number / 250 for number in range(FRAMES)], 0.001)
    assert len(waits) + empty == pytest.approx(4 * 25 * pacer.CATCH_UP, abs=8)
    assert source.frames == FRAMES


def test_the_stale_frames_of_a_pipe_are_counted(monkeypatch):
    clock = SimpleNamespace(now=0.0)

    def sleep(seconds):
        clock.now += seconds

    def camera():
        for number in range(FRAMES):
            clock.now = max(clock.now, number / 25)
            yield np.zeros((1, 1), np.uint8)

    monkeypatch.setattr(pacer, "time", SimpleNamespace(perf_counter=lambda: clock.now, sleep=sleep))
    source = LiveSource(ArrayClip(camera(), FORMAT), 2, None)
    for _ in filter(None, source):
        sleep(0.05)
    assert source.frames == FRAMES and source.dropped == pytest.approx(200, abs=5)
