"""The rate follows each path. In virtual time."""

import numpy as np
import pytest

from mdcvideo.channel.link import Bottleneck
from mdcvideo.transport.simulation import VirtualClock
from tests.transport.links import DELAY, SMALL, Trial, between, path, randomly

CEILING = 4000


def waits(trial, start, end):
    """How long the first datagram of each burst took beyond the path's delay."""
    firsts = {
        (now, number): arrival - now - DELAY
        for now, number, _, arrival in reversed(trial.sent)
        if start <= now < end
    }
    return np.array(list(firsts.values()))


def test_the_rate_follows_a_step_down_and_up():
    bottleneck = Bottleneck(1000)
    trial = Trial([path(bottleneck)], CEILING).run(3)
    bottleneck.capacity = 250
    trial.run(6)
    bottleneck.capacity = 1000
    trial.run(9)
    assert 800 < trial.kbps_sent(1.5, 3) < 1000 and 700 < trial.kbps_sent(7.5, 9) < 1000
    assert 150 < trial.kbps_sent(4, 6) < 250
    assert trial.delays(3.8, 8.5).max() < 0.17


def test_the_rate_returns_after_a_fade_to_almost_nothing():
    bottleneck = Bottleneck(2000, queue_bytes=1500)
    trial = Trial([path(bottleneck)], 400, format=SMALL).run(1)
    bottleneck.capacity = 10
    trial.run(4)
    bottleneck.capacity = 2000
    assert trial.run(9).kbps_sent(7, 9) > 300


def test_a_lasting_rise_in_delay_is_not_taken_for_a_queue():
    def rerouted(now, _size):
        return [now + DELAY + 0.1 * (now > 1)]

    trial = Trial([(rerouted, rerouted)], 400, format=SMALL).run(6)
    assert trial.kbps_sent(4, 6) > 350 and not trial.drifted(4, 5.5)


def test_a_deep_queue_stays_empty():
    trial = Trial([path(Bottleneck(500, queue_bytes=5_000_000))], CEILING, latency=2).run(6)
    assert trial.kbps_sent(2, 6) > 400
    # A full datagram takes 20 ms to pass.
    assert np.percentile(waits(trial, 2, 6), 25) < 0.022 and waits(trial, 2, 6).max() < 0.07


def test_random_loss_does_not_lower_the_rate():
    clean, lossy = (Trial([path(600, lost=randomly(loss))], CEILING).run(6) for loss in (0, 0.15))
    assert lossy.kbps_sent(2, 6) > 0.9 * clean.kbps_sent(2, 6)


def test_the_bitrate_is_a_ceiling():
    assert Trial([path()] * 2, 500).run(4).kbps_sent(1, 4) == pytest.approx(495, abs=10)


def test_the_capacities_of_unequal_paths_add():
    trial = Trial([path(900, 0.015), path(250, 0.07)], CEILING, latency=0.2).run(5)
    assert 720 < trial.kbps_sent(2, 5, 0) < 900 and 170 < trial.kbps_sent(2, 5, 1) < 250
    assert not trial.drifted(2, 4.5)


def test_a_path_too_slow_for_the_deadline_carries_no_video():
    trial = Trial([path(600, 0.01), path(600, 0.3)], CEILING, latency=0.1).run(4)
    assert trial.kbps_sent(2, 4, 1) < 10 and trial.delays(2, 3.5).max() < 0.1


@pytest.mark.parametrize("later", [2.0, 2.011, 2.022])
def test_two_senders_share_a_bottleneck(later):
    clock, bottleneck = VirtualClock(), Bottleneck(1200)
    first = Trial([path(bottleneck)], CEILING, clock=clock).run(later)
    second = Trial([path(bottleneck)], CEILING, clock=clock).run(10)
    rates = [trial.kbps_sent(6, 10) for trial in (first, second)]
    assert sum(rates) > 1000 and min(rates) > 0.35 * sum(rates)
    assert np.percentile(second.delays(6, 9.5), 95) < 0.17


def test_a_dark_path_gets_only_probes_and_is_used_again():
    trial = Trial([path(500, lost=between(2, 4)), path(500)], CEILING).run(6)
    assert max(size for now, number, size, _ in trial.sent if number == 0 and 2.4 < now < 4) < 100
    assert trial.kbps_sent(3, 4, 0) < 10 and trial.kbps_sent(4.5, 6, 0) > 400
    assert all(each.has_data for each in trial.filmed_between(2.3, 5.5))


def test_a_path_that_appears_late_is_used():
    trial = Trial([path(500), path(500, lost=between(0, 2))], CEILING).run(4)
    assert trial.kbps_sent(3, 4, 1) > 400


def test_the_picture_is_back_soon_after_a_blackout():
    whole, broken = (Trial([path(400, lost=between(*dark))] * 2, CEILING).run(6) for dark in ((9, 9), (2, 4)))
    assert broken.psnr(4.5, 5.5) > whole.psnr(4.5, 5.5) - 2


def test_with_a_dead_way_back_the_picture_goes_on_and_tracking_resumes():
    trial = Trial([path(600, lost_back=between(2, 8))], CEILING).run(11)
    assert all(each.has_data for each in trial.filmed_between(3, 10.5))
    assert 300 < trial.kbps_sent(6.5, 8) < 600 and trial.kbps_sent(9, 11) > 480
    assert trial.delays(2, 10.5).max() < 0.25 and not trial.drifted(8.3, 10.5)


@pytest.mark.parametrize("speed", [0.999, 1.001])
def test_clocks_that_differ_and_drift_neither_starve_the_path_nor_fill_its_queue(speed):
    """Over this run the clocks part by as much as the queueing delay that the controller aims at."""
    trial = Trial([path(200)], CEILING, format=SMALL, receiver_time=lambda now: 12345 + speed * now).run(30)
    # At this low a rate a queue comes and goes with any clocks. Drift would leave one standing.
    standing, peak = np.percentile(trial.delays(20, 29), [10, 95])
    assert trial.kbps_sent(20, 30) > 160 and standing < 0.075 and peak < 0.25
    assert not trial.drifted(24, 29)


def test_an_overloaded_encoder_lowers_its_effort_and_then_its_rate():
    trial = Trial([path()], 600).run(1)
    governor = trial.link.sender.governor
    while not governor.hurried:
        governor.update(1.2)
    assert trial.run(2).kbps_sent(1, 2) == pytest.approx(600, rel=0.05)
    for _ in range(50):
        governor.update(1.2)
    assert trial.run(3.5).kbps_sent(2.5, 3.5) == pytest.approx(180, rel=0.1) and not trial.drifted(1, 3.2)
    for _ in range(50):
        governor.update(0.3)
    assert not governor.hurried and governor.rate_share == 1


def test_a_skipped_frame_does_not_hold_up_the_next():
    trial = Trial([path()], latency=1).run(1.02)
    trial.link._send(trial.link.sender.skip(trial.clock.now))
    times = [each.time for each in trial.run(2).shown]
    assert np.diff(times).max() < 0.05 and not trial.drifted(1, 1.8)
