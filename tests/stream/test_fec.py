import sys
import warnings

import numpy as np
import pytest

import mdcvideo
from mdcvideo.errors import MdcWarning
from mdcvideo.rate.gop import Codestream, Gop
from mdcvideo.rate.packetiser import Packetiser
from mdcvideo.rate.protection import Protection
from mdcvideo.stream import fec
from mdcvideo.stream.chunks import merge
from mdcvideo.stream.depacketiser import chunks_of, recovered
from mdcvideo.stream.header import Header
from mdcvideo.stream.layered import blocks_in, payloads_in
from tests.clips import packets_of
from tests.frozen import FOLDER


def frozen(name):
    return (FOLDER / f"{name}.mdc").read_bytes()


def test_parity_gives_back_as_many_payloads_as_it_has():
    payloads = [bytes([n]) * (100 - n) for n in range(12)]
    symbols = dict(enumerate(payloads + fec.protect(payloads, 3)))
    del symbols[1], symbols[5], symbols[11]
    assert fec.recover(symbols, 12) == [payloads[n].ljust(100, b"\0") for n in (1, 5, 11)]
    del symbols[0]
    assert fec.recover(symbols, 12) == []


@pytest.mark.parametrize(
    ("symbols", "sources"),
    [
        ({0: b"a", 256: b"b"}, 2),
        ({0: b"too long", 2: b"b"}, 2),
        ({1: b""}, 1),
        ({5: b"a"}, 1 << 27),
        (dict.fromkeys(range(1, 301), b"a"), 300),
    ],
)
def test_a_block_that_no_encoder_writes_gives_nothing(symbols, sources):
    assert fec.recover(symbols, sources) == []


def test_blocks_are_as_few_as_hold_their_parity():
    assert [fec.block_count(n, lambda size: size) for n in (0, 1, 128, 129, 1000)] == [0, 1, 1, 2, 8]
    assert len(fec.protect([b"a"], 1000)) == 255


def test_a_gop_of_several_blocks_survives_one_long_burst():
    data = np.random.default_rng(0).bytes(100_000)
    gop = Gop(0, 8, [Codestream.base_layer(2, data, 1, 0)])
    packetiser = Packetiser(Header(1, mdcvideo.VideoFormat(8, 8), 8, 1, 8), 0, 128, hints=False)
    packets = packetiser.pack(gop, (len(data),), Protection((1,), (1.3,), has_parity=True)).packets
    assert len({packet.symbol.block for packet in packets if packet.symbol}) > 3
    del packets[100 : 100 + len(packets) // 5]
    assert merge(chunks_of(payloads_in(blocks_in(packets))))[2] == data


def test_each_further_packet_of_a_gop_gives_a_prefix_at_least_as_long():
    data, ends = np.random.default_rng(0).bytes(6000), (1500, 3000, 6000)
    gop = Gop(0, 8, [Codestream(2, data, np.array([(end, 1e6 / end) for end in ends]), 0)])
    packetiser = Packetiser(Header(0, mdcvideo.VideoFormat(8, 8), 8, 2, 8), 0, 300, hints=False)
    packed = packetiser.pack(gop, ends, Protection((0.25, 0.5, 1), (3, 2, 1.25), has_parity=True))
    rows = [packet for packet in packed.packets if packet.layered]
    rows = [rows[n] for n in np.random.default_rng(1).permutation(len(rows))]
    prefixes = [merge(chunks_of(payloads_in(blocks_in(rows[:n])))).get(2, b"") for n in range(len(rows) + 1)]
    assert all(data.startswith(each) for each in prefixes) and prefixes == sorted(prefixes)
    for end, cost in zip(ends, (3, 2, 1.25), strict=True):
        assert len(prefixes[int(len(rows) / cost)]) >= end


@pytest.mark.parametrize("mtu", [300, 1200])
@pytest.mark.parametrize("count", [2, 3])
def test_a_side_also_gives_its_own_share_of_the_weakest_layer(count, mtu):
    pieces = {n: np.random.default_rng(n).bytes(3000) for n in range(2, 26)}
    points = np.array([(600, 1e4), (3000, 1e2)])
    gop = Gop(0, 8, [Codestream(n, data, points, 0) for n, data in pieces.items()])
    packetiser = Packetiser(Header(0, mdcvideo.VideoFormat(8, 8), 8, count, 8), 0, mtu, hints=False)
    protection = Protection((0.2, 1), (count, 1.25), has_parity=True)
    packets = packetiser.pack(gop, (24 * 600, 24 * 3000), protection).packets
    for description in range(count):
        side = merge(
            chunks_of(payloads_in(blocks_in(each for each in packets if each.description == description)))
        )
        assert all(len(side[n]) >= 600 and data.startswith(side[n]) for n, data in pieces.items())
        assert sum(side[n] == data for n, data in pieces.items()) >= 24 // count - 1


def test_without_raptorq_only_a_damaged_version_1_stream_warns(monkeypatch):
    monkeypatch.setitem(sys.modules, "raptorq", None)
    assert len(recovered(packets_of(frozen("feature-reed-solomon")))) == 1
    with pytest.warns(MdcWarning) as caught:
        assert len(list(mdcvideo.decode(frozen("feature-parity")))) == 10
    assert "needs the raptorq package" in str(caught[0].message)
    sources = [packet for packet in packets_of(frozen("feature-parity")) if not packet.is_parity]
    with warnings.catch_warnings(action="error"):
        assert recovered(sources) == []
