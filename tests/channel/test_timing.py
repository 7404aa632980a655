import itertools
import json
from fractions import Fraction

import pytest
from click.testing import CliRunner

import mdcvideo
from mdcvideo.channel.link import UDP_AND_IP_BYTES
from mdcvideo.cli import mdc
from mdcvideo.errors import SettingsError
from mdcvideo.media.format import VideoFormat
from mdcvideo.stream.chunks import Chunk, pack
from mdcvideo.stream.codestreams import HEADER_CODESTREAM
from mdcvideo.stream.files import StoredStream, write_stream
from mdcvideo.stream.header import Header
from mdcvideo.stream.packet import Packet


@pytest.fixture
def name(tmp_path, monkeypatch):
    """Four seconds, in which each of two paths takes 1000 bytes on the wire every 100 ms: 80 kbit/s."""
    monkeypatch.chdir(tmp_path)
    header = Header(0, VideoFormat(16, 16, Fraction(8)), 32, 2, 8)
    (payload,) = pack([Chunk(HEADER_CODESTREAM, 0, bytes(header))], 100)
    packets = []
    for gop, number, description in itertools.product(range(4), range(10), range(2)):
        packet = Packet(7, description, gop, number, 10, payload.ljust(900, b"\0"))
        padding = bytes(1000 - UDP_AND_IP_BYTES - packet.size)
        packets.append(packet._replace(payload=packet.payload + padding))
    write_stream("s", range(2), packets, False)
    return "s"


def paths(name, **flags):
    return mdcvideo.transmit(name, **flags).descriptions.values()


def test_a_wide_path_only_delays(name):
    a, b = paths(name, capacity="0.8M", delay=[20, "50"])
    assert (a.lost, b.lost) == (0, 0)
    assert (a.mean_delay_ms, b.mean_delay_ms, b.max_delay_ms) == pytest.approx((30, 60, 60))


def test_a_narrow_path_makes_packets_late_once_its_queue_has_grown(name):
    """At half the rate, packet n takes 200 + 100 n ms."""
    a, b = paths(name, capacity=[40, 80], latency=500)
    assert (a.lost, a.late, a.overflowed, a.bursts, b.lost) == (36, 36, 0, 1, 0)
    assert (a.mean_delay_ms, a.max_delay_ms) == pytest.approx((350, 500))


def test_a_short_queue_overflows_instead(name):
    """By the last packet's time 19 have left, and the queue holds two."""
    a, _ = paths(name, capacity=41, queue=2000, latency=500)
    assert (a.lost, a.overflowed, a.late) == (19, 19, 0)


def test_lateness_counts_from_the_fastest_path(name):
    assert [each.late for each in paths(name, delay=[900, 1100])] == [0, 0]
    a, b = paths(name, delay=[900, 1101])
    assert (a.late, b.late, b.mean_delay_ms) == (0, 40, None)


def test_timing_adds_to_the_losses_of_a_seed_and_changes_none(name):
    def arrived(**flags):
        with StoredStream(mdcvideo.transmit(name, seed=3, **flags).data) as stream:
            return set(stream)

    narrow = {"capacity": 60, "latency": 700}
    assert arrived(loss=0.3, **narrow) == arrived(loss=0.3) & arrived(**narrow) != arrived(**narrow)


def test_the_command_takes_a_trace_with_a_gap(name, tmp_path):
    (tmp_path / "4g.up").write_text(
        "".join(f"{ms}\n" for ms in (*range(5, 1000, 10), *range(2005, 4000, 10)))
    )
    words = ["channel", name, "-o", "out", "-y", "--capacity", "4g.up", "--capacity", "500", "--delay", "10"]
    a, b = json.loads(CliRunner().invoke(mdc, [*words, "--json"]).stdout)["descriptions"].values()
    # Of the ten packets of the gap, the last leaves 165 ms after it was sent, and the one before 255 ms.
    assert (a["late"], a["max_delay_ms"], b["lost"]) == (9, pytest.approx(175), 0)
    assert "overflowed" in (table := CliRunner().invoke(mdc, words).stdout) and "175 ms" in table


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ({"capacity": 0}, "--capacity 0 is not above 0"),
        ({"capacity": "1,500"}, "has a comma"),
        ({"capacity": "60O"}, "is not a rate in kbit/s"),
        ({"capacity": ""}, "is not a rate in kbit/s"),
        ({"capacity": "lte.up"}, "cannot read the capacity trace lte.up"),
        ({"capacity": [1, 2, 3]}, "--capacity has 3 values, and there are 2 paths"),
        ({"delay": [1, 2, 3]}, "--delay has 3 values"),
        ({"delay": -1}, "--delay -1 is outside 0 to 60000"),
        ({"queue": 5000}, "--queue needs a --capacity"),
        ({"capacity": 100, "queue": 50}, "--queue 50 is outside 1500"),
        ({"delay": 1, "latency": "soon"}, "--latency 'soon' is not a number"),
    ],
)
def test_nonsense_is_refused_by_name(name, flags, said):
    with pytest.raises(SettingsError, match=said):
        mdcvideo.transmit(name, **flags)
