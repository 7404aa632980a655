import itertools

import pytest

from mdcvideo.channel.loss import Channel
from mdcvideo.channel.timing import Timing
from mdcvideo.lab.live_network import LiveNetwork
from mdcvideo.lab.peers.live_x264 import LIVE_PEERS
from mdcvideo.metrics.psnr import plane_mse
from tests.lab.samples import panning

CLIP = panning(60)
COPIED, DEALT = LIVE_PEERS["x264-copied"], LIVE_PEERS["x264-dealt"]
FLAGS = {"bitrate": 200, "mtu": 300, "set": {"refresh": 10}}


@pytest.fixture(scope="module")
def stream():
    return DEALT.encode(CLIP, FLAGS, 2)


def played(peer, stream, folder, **channel):
    """Each frame's delay in ms, and its squared error."""
    network = LiveNetwork(Channel.parse(**channel, timing=Timing.parse(delay=[20, 50], latency=100)), 2)
    folder.mkdir()
    shown = list(peer.play(stream, network, folder))
    delays = {number: round(1000 * (time - number / 30)) for number, time, _ in shown}
    return delays, {number: plane_mse(frame[0], CLIP.frame_at(number)[0]) for number, _, frame in shown}


def test_the_rate_is_of_all_paths_and_no_frame_overruns_the_buffer(stream):
    assert stream.kbps == pytest.approx(200, rel=0.03)
    assert COPIED.encode(CLIP, FLAGS, 2).kbps == pytest.approx(100, rel=0.03)
    assert max(packet.size for packet in stream.packets) <= 300
    frames = itertools.groupby(stream.packets, lambda packet: packet.gop)
    assert max(sum(packet.size for packet in own) for _, own in frames) < 2.5 * 200 * 125 / 30


def test_copies_take_the_faster_path_and_survive_an_outage(stream, tmp_path):
    delays, errors = played(COPIED, stream, tmp_path / "clean")
    assert delays == dict.fromkeys(range(60), 20)
    delays, same = played(COPIED, stream, tmp_path / "dark", outage="A:0.5-1")
    assert same == errors and (delays[10], delays[20], delays[40]) == (20, 50, 20)


def test_dealt_packets_wait_for_the_slower_path_and_the_refresh_mends_a_loss(stream, tmp_path):
    delays, clean = played(DEALT, stream, tmp_path / "clean")
    assert max(delays.values()) == delays[30] == 50
    delays, errors = played(DEALT, stream, tmp_path / "dark", outage="A:0.49-0.79")
    # The loss of frame 23's packets shows when frame 24 comes by the same path.
    assert (delays[16], delays[23], delays[30]) == (120, 53, 50)
    assert errors[20] > 3 * clean[20] and errors[59] == pytest.approx(clean[59], rel=0.1)
