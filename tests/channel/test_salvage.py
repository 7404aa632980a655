import functools

import pytest

import mdcvideo
from mdcvideo import VideoFormat
from mdcvideo.channel.salvage import salvaged
from mdcvideo.schemes.registry import VIDEO_SCHEMES
from mdcvideo.stream.chunks import Chunk, payload_of, unpack
from mdcvideo.stream.files import StoredStream
from mdcvideo.stream.layered import frame_rows
from mdcvideo.stream.md_fec import Layer, Layout, rows_of
from mdcvideo.stream.packet import Packet, Symbol, parse
from tests.clips import joined, moving, packets_of, quality

CHUNKS = [Chunk(0, 0, b"header"), Chunk(2, 0, b"abcdef"), Chunk(5, 9, b"uvwxyz")]
PACKET = Packet(7, 1, 3, 0, 2, payload_of(CHUNKS))
SOURCE = moving(VideoFormat(80, 64), 33, noise=2)


def after_failure(packet, *places):
    """What is saved if the bytes at these offsets are garbled, and known to be in doubt."""
    failed = bytes(at in places for at in range(packet.size))
    return salvaged(bytes(byte ^ 0x55 * bad for byte, bad in zip(bytes(packet), failed, strict=True)), failed)


def test_each_chunk_is_kept_up_to_its_first_failure_and_the_header_is_not():
    kept = after_failure(PACKET, bytes(PACKET).index(b"cdef"), bytes(PACKET).index(b"yz"))
    assert unpack(kept.payload) == [Chunk(2, 0, b"ab"), Chunk(5, 9, b"uvwx")]
    assert kept.damaged and parse(bytes(kept))[0] == kept


def test_nothing_is_kept_if_the_framing_or_the_table_failed_or_the_error_cannot_be_placed():
    assert all(after_failure(PACKET, at) is None for at in range(bytes(PACKET).index(b"header")))
    assert after_failure(PACKET) is None


def test_a_damaged_packet_leaves_its_parity_block():
    source, parity = (PACKET._replace(symbol=Symbol(0, number, 1, True)) for number in range(2))
    assert after_failure(source, source.size - 5).symbol is None
    assert after_failure(parity, parity.size - 5) is None


def test_the_start_of_a_row_serves_the_layers_that_it_covers():
    layout, data = Layout((Layer(2, 30), Layer(3, 20))), bytes(range(116))
    rows = [Packet(7, 0, 0, n, 5, row, layered=True) for n, row in enumerate(rows_of(layout, data, range(5)))]
    early, late = (after_failure(rows[4], rows[4].size - 4 - lost) for lost in (21, 20))
    assert frame_rows([rows[3], early]).prefix() == b""
    assert frame_rows([rows[3], late]).prefix() == data[:56]
    assert frame_rows([rows[3], after_failure(late, late.size - 1)]).prefix() == data[:56]
    assert frame_rows([rows[2], rows[3], after_failure(rows[4], rows[4].size - 1)]).prefix() == data


@functools.cache
def sent_and_arrived(scheme):
    data = mdcvideo.encode(SOURCE, scheme=scheme, bitrate=200, mtu=400).data
    noise = {"good": 0.03, "bad": 0.03, "vital": 78}
    # The header's packets are spared, as without one nothing decodes.
    result = mdcvideo.transmit(data, model="markov", set=noise, seed=2)
    opening = [packet for packet in packets_of(*data) if packet.gop == packet.number == 0]
    return data, opening + packets_of(*result.data), result


# The others have H.264 frames and syndromes, which are of use only when whole.
@pytest.mark.parametrize("scheme", sorted({*VIDEO_SCHEMES} - {"hdvc", "mddvc", "slep"}))
def test_every_scheme_that_can_use_a_prefix_gains_by_what_is_kept(scheme):
    _, arrived, _ = sent_and_arrived(scheme)
    whole = [packet for packet in arrived if not packet.damaged]
    assert quality(SOURCE, joined(arrived)) > quality(SOURCE, joined(whole))


@pytest.mark.parametrize("scheme", ["pursuit", "md3", "tunable", "hdvc"])
def test_what_is_kept_is_a_prefix_of_what_was_sent_and_counts_as_lost(scheme):
    data, arrived, result = sent_and_arrived(scheme)
    with StoredStream(data) as sent, StoredStream(joined(arrived)) as received:
        for gop in range(sent.gops):
            whole = sent.codestreams(gop)
            assert all(whole[n].startswith(part) for n, part in received.codestreams(gop).items())
    path, found = result.descriptions["A"], mdcvideo.info(joined(arrived))
    assert 0 < path.salvaged == sum(each.damaged for each in packets_of(result.data[0])) <= path.lost
    assert found.descriptions["A"].packets == len(
        {each for each in arrived if not (each.damaged or each.description)}
    )


def test_an_intact_copy_is_preferred():
    data, arrived, _ = sent_and_arrived("pursuit")
    with StoredStream([joined(arrived), *data]) as stream:
        assert sorted(stream) == sorted(packets_of(*data))
