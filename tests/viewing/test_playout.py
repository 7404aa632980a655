import types

import pytest

from mdcvideo import VideoFormat
from mdcvideo.viewing import playout
from mdcvideo.viewing.playout import Playout, TimedFrame


def filled(count, burst):
    queue = Playout()
    for number in range(count):
        queue.put(TimedFrame((), VideoFormat(2, 2, 20), number, burst))
    queue.close()
    return queue


@pytest.fixture(autouse=True)
def sleeps(monkeypatch):
    """The module's sleeps, on a clock that only they move."""
    slept = []
    clock = types.SimpleNamespace(sleep=slept.append, perf_counter=lambda: sum(slept))
    monkeypatch.setattr(playout, "time", clock)
    return slept


def test_a_slow_viewer_loses_the_oldest_frames_and_gets_the_rest_at_once(sleeps):
    assert [each.seconds for each in filled(100, 1)] == [95, 96, 97, 98, 99]
    assert sleeps == []


def test_a_gop_is_kept_whole_and_spread_over_nearly_its_duration(sleeps):
    assert [each.seconds for each in filled(32, 32)] == list(range(32))
    assert sleeps[0] == 0 and all(0.9 / 20 < each < 1 / 20 for each in sleeps[1:]) and len(sleeps) == 32


@pytest.mark.parametrize("burst", [1, 4])
def test_a_new_viewer_starts_at_the_latest_burst(burst):
    queue = filled(12, burst)
    queue.skip_backlog()
    assert [each.seconds for each in queue] == list(range(12 - burst, 12))
