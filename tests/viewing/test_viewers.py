import contextlib
import types

import pytest

from mdcvideo.viewing import viewers
from mdcvideo.viewing.forwarding import Forwarder
from tests.viewing.players import CLIP, VIDEO, free_port


def test_time_goes_on_through_restarts_of_the_sender_and_never_back(monkeypatch):
    shown, starts = [], iter([100.0, 107.0, 107.01])
    monkeypatch.setattr(viewers, "time", types.SimpleNamespace(perf_counter=starts.__next__))
    monkeypatch.setattr(Forwarder, "show", lambda _, timed: shown.append(timed.seconds))
    with contextlib.closing(viewers.Viewers([f"udp://127.0.0.1:{free_port()}"], None, False, [])) as watching:
        for _ in range(3):
            watching.begin_run()
            for seconds in (0, 0.04):
                watching.show(CLIP[0], VIDEO, seconds, 1)
    assert shown == pytest.approx([0, 0.04, 7, 7.04, 7.08, 7.12])
