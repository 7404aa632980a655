import itertools
import json
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest

import mdcvideo
from mdcvideo.channel.loss import Channel, ChannelStats
from mdcvideo.errors import OutputError, SettingsError
from mdcvideo.media.format import VideoFormat
from mdcvideo.stream.chunks import Chunk, pack
from mdcvideo.stream.codestreams import HEADER_CODESTREAM
from mdcvideo.stream.files import StoredStream, write_stream
from mdcvideo.stream.header import Header
from mdcvideo.stream.packet import Packet

MANY = 200_000


def losses(channel, path=0, count=MANY):
    return np.fromiter(channel.losses(path), bool, count)


def pattern(channel, path, count):
    return "".join(map(str, losses(channel, path, count).astype(int)))


@pytest.fixture
def name(tmp_path):
    """Four seconds, in which each of two descriptions has ten packets a second."""
    header = Header(0, VideoFormat(16, 16, Fraction(8)), 32, 2, 8)
    (payload,) = pack([Chunk(HEADER_CODESTREAM, 0, bytes(header))], 100)
    places = itertools.product(range(4), range(10), range(2))
    packets = [Packet(7, description, gop, n, 10, payload) for gop, n, description in places]
    write_stream(tmp_path / "s", range(2), packets, False)
    return tmp_path / "s"


@pytest.mark.parametrize(("loss", "burst"), [(0.1, None), (0.5, None), (0.1, 8), (0.3, 2), (0.02, 1)])
def test_the_rate_and_the_mean_burst_are_those_asked_for(loss, burst):
    stats = ChannelStats()
    arrived = list(Channel(loss, burst).carry(range(MANY), lambda _: (0, 0.0), stats))
    assert len(arrived) == MANY - stats.lost[0]
    assert stats.lost[0] / MANY == pytest.approx(loss, rel=0.06)
    assert stats.lost[0] / stats.bursts[0] == pytest.approx(burst or 1 / (1 - loss), rel=0.05)


def test_bursts_hit_the_first_packet_as_often_as_any():
    firsts = [next(Channel(0.3, 8, seed=seed).losses(0)) for seed in range(3000)]
    assert np.mean(firsts) == pytest.approx(0.3, abs=0.03)


def test_paths_and_seeds_are_independent_and_repeatable():
    one = losses(Channel(0.2, 4, seed=1))
    assert (one == losses(Channel(0.2, 4, seed=1))).all()
    for other in (losses(Channel(0.2, 4, seed=1), path=1), losses(Channel(0.2, 4, seed=2))):
        assert abs(np.corrcoef(one, other)[0, 1]) < 0.02


def test_more_independent_loss_only_adds_to_the_lost():
    assert (losses(Channel(0.1), count=2000) <= losses(Channel(0.3), count=2000)).all()


def test_an_outage_takes_just_its_seconds_of_its_path(name):
    with StoredStream(mdcvideo.transmit(name, outage=["a:1.5-3", "B:3.9-"]).data) as stream:
        tenths = [[10 * p.gop + p.number for p in stream if p.description == n] for n in range(2)]
    assert tenths == [[*range(15), *range(30, 40)], [*range(39)]]


def test_a_trace_is_replayed_and_repeated(tmp_path):
    (tmp_path / "t").write_text("# shared\r\n0 0 1\r\n1,0\r\nB: 10\r\n0\r\n", encoding="utf-16")
    channel = Channel.parse(trace=tmp_path / "t")
    assert pattern(channel, 0, 10) == "0011000110"
    assert pattern(channel, 1, 6) == "100100"
    assert pattern(channel, 2, 5) in "0011000110"


def test_ping_output_is_a_trace(tmp_path):
    lines = [f"64 bytes from ::1: icmp_seq={n} ttl=64 time=0.1 ms" for n in (65533, 65535, 2, 1, 2)]
    (tmp_path / "t").write_text("\n".join(["PING ::1", *lines, "no answer yet for icmp_seq=0"]))
    assert pattern(Channel.parse(trace=tmp_path / "t"), 0, 6) == "010100"


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ({"loss": 10}, "outside 0 to 1"),
        ({"burst": 4}, "needs a --loss"),
        ({"loss": 0.9, "burst": 2}, "at least 9$"),
        ({"outage": "A:3-2"}, "end after it starts"),
        ({"outage": "2-3"}, "such as A:2-4.5"),
        ({"outage": "A:1,5-3"}, "comma"),
        ({"outage": "C:0-1"}, "the stream has A, B"),
        ({"outage": "A:60-90"}, "ends at 4 s"),
        ({"trace": mdcvideo.__file__}, "line 1: .* is neither 0"),
    ],
)
def test_nonsense_is_refused_by_name(name, flags, said):
    with pytest.raises(SettingsError, match=said):
        mdcvideo.transmit(name, **flags)


def test_the_input_is_never_overwritten(name):
    before = name.with_suffix(".A.mdc").read_bytes()
    with pytest.raises(OutputError, match="is an input"):
        mdcvideo.transmit(name, name, loss=0.5, overwrite=True)
    assert name.with_suffix(".A.mdc").read_bytes() == before


def test_the_command_leaves_an_empty_file_for_a_dead_path_and_needs_no_numba(name, tmp_path):
    flags = ["channel", name, "-o", tmp_path / "out", "--outage", "A", "--json"]
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "mdcvideo", *flags],
        capture_output=True,
        text=True,
        check=True,
    )
    assert json.loads(done.stdout)["loss"] == 0.5
    assert (tmp_path / "out.A.mdc").read_bytes() == b""
    assert (tmp_path / "out.B.mdc").read_bytes() == name.with_suffix(".B.mdc").read_bytes()
    assert "numpy" in done.stderr and "numba" not in done.stderr
