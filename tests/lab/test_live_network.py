import pytest

from mdcvideo.channel.loss import Channel
from mdcvideo.channel.timing import Timing
from mdcvideo.lab.live_network import LiveNetwork

CHANNEL = Channel.parse(outage="B:1-1.5", timing=Timing.parse([800, 400], [20, 50]))


def test_an_outage_cuts_both_ways_and_a_one_way_path_has_no_way_back():
    there, back = LiveNetwork(CHANNEL, 2).lanes(1)
    assert (*there(0, 972), *back(0, 972)) == pytest.approx((0.07, 0.05))
    assert not there(1.2, 972) and not back(1.2, 972)
    there, back = LiveNetwork(CHANNEL, 2, one_way=True).lanes(0)
    assert there(0, 972) and not back(0, 972) and not back(-1, 972)


def test_the_way_back_draws_its_own_losses():
    there, back = LiveNetwork(Channel(0.3), 1).lanes(0)
    fates = [(bool(there(0, 10)), bool(back(0, 10))) for _ in range(5000)]
    assert fates.count((False, False)) / len(fates) == pytest.approx(0.09, abs=0.02)


def test_rates_against_time():
    network = LiveNetwork(CHANNEL, 2)
    for path, now in ((0, -0.5), (0, 0), (1, 0.5), (1, 1)):
        network.send(path, now, 972)
    assert network.sent_kbps([0, 1, 2]) == [16, 8]
    assert network.capacity_kbps([0, 1, 2]) == [[800, 800], [400, 200]]
    assert (network.bytes_sent, network.bytes_received) == (3 * 972, 2 * 972)
    assert LiveNetwork(Channel(), 2).capacity_kbps([0, 1]) == []
