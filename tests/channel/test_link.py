import pytest

from mdcvideo.channel.link import UDP_AND_IP_BYTES, Bottleneck, DeliveryTrace, lane
from mdcvideo.channel.mahimahi import read_delivery_trace
from mdcvideo.errors import SettingsError


def departures(bottleneck, *sent):
    """For packets given as a time and a size on the wire."""
    return [bottleneck.departure(now, size - UDP_AND_IP_BYTES) for now, size in sent]


def test_a_constant_rate_serves_packets_in_turn_and_saves_no_idle_time():
    sent = (0, 1000), (0, 500), (1, 1000)
    assert departures(Bottleneck(800), *sent) == pytest.approx([0.01, 0.015, 1.01])


def test_a_full_queue_drops_what_does_not_fit_until_it_drains():
    sent = (0, 1000), (0, 1000), (0, 1000), (0, 500), (0.011, 1000)
    assert departures(Bottleneck(800, 2500), *sent) == pytest.approx([0.01, 0.02, None, 0.025, 0.035])


def test_packets_share_a_slot_or_span_two_and_missed_slots_are_wasted():
    bottleneck = Bottleneck(DeliveryTrace([1, 2, 2, 5]))
    sent = (0, 700), (0, 700), (0, 700), (0, 2400), (0, 100), (7.5, 100), (10, 100)
    assert departures(bottleneck, *sent) == [1, 1, 2, 2, 5, 10, 10]


def test_a_trace_has_its_mean_capacity_in_every_lap():
    assert DeliveryTrace([0.012]).kbps(1, 13) == pytest.approx(1000, rel=0.002)
    assert DeliveryTrace([1, 2, 2, 5]).kbps(5.5, 7.5) == 3 * 12 / 2


def test_traces_differ_in_their_short_text():
    first, same, other = (DeliveryTrace([*range(9999), last]) for last in (1e4, 1e4, 2e4))
    assert repr(first) == repr(same) != repr(other) and len(repr(first)) < 100


def test_a_lost_datagram_still_takes_its_turn():
    way = lane(0.5, Bottleneck(800), is_lost=lambda now: now == 0)
    assert not way(0, 972) and way(0.001, 972) == pytest.approx((0.52,))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r\r\n"])
def test_a_trace_reads_the_same_from_any_system(tmp_path, encoding, line_end):
    (tmp_path / "t").write_bytes(line_end.join(["# up", "0", "7 ", "", "7", "20"]).encode(encoding))
    assert list(read_delivery_trace(tmp_path / "t").slots) == [0, 0.007, 0.007, 0.02]


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (b"", "holds no time above 0"),
        (b"0\n0\n", "holds no time above 0"),
        (b"5\r\n9\r\n8\r\n", "line 3: the time falls from 9 to 8"),
        (b"1\n2.5\n", "line 2: '2.5' is not a whole number"),
        (b"-1\n", "line 1: '-1' is not a whole number"),
        (b"time,kbps\n", "line 1: 'time,kbps' is not"),
        (b"1700000000000\n", "line 1: 1700000000000 has over 9 digits"),
        (b"\x1f\x8b\x08\xff", "line 1: .* is not a whole number"),
    ],
)
def test_a_bad_trace_is_refused_with_its_line(tmp_path, content, said):
    (tmp_path / "t").write_bytes(content)
    with pytest.raises(SettingsError, match=said):
        read_delivery_trace(tmp_path / "t")
