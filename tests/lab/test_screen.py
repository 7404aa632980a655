from fractions import Fraction

import numpy as np
import pytest

from mdcvideo.lab.screen import Displayed, Screen
from mdcvideo.media.format import VideoFormat


def test_the_screen_holds_the_newest_frame_that_met_each_deadline():
    screen = Screen(VideoFormat(2, 2, Fraction(10), chroma="mono"), 7, deadline=0.15)
    # Frame 0 is late, 1 in time, 2 lost, 3 late, 4 in time, and the rest lost.
    times = {0: 0.16, 1: 0.17, 3: 0.5, 4: 0.52}
    displayed = (Displayed(n, time, (np.full((2, 2), n, np.uint8),)) for n, time in times.items())
    assert [luma[0, 0] for (luma,) in screen.pictures(displayed)] == [128, 1, 1, 1, 4, 4, 4]
    assert screen.on_time == 2 / 7
    assert screen.delays() == pytest.approx([0.16, 0.07, 0.3, 0.2, 0.12, 0.35, 0.25])


def test_a_later_frame_does_not_replace_one_that_is_being_scored():
    screen = Screen(VideoFormat(2, 2, Fraction(10), chroma="mono"), 3, deadline=1)
    displayed = (Displayed(n, n / 10, (np.full((2, 2), n, np.uint8),)) for n in range(3))
    assert [luma[0, 0] for (luma,) in screen.pictures(displayed)] == [0, 1, 2]
