import io
import zlib
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mdcvideo.media.format import VideoFormat
from mdcvideo.stream.chunks import Chunk, merge, pack, unpack
from mdcvideo.stream.codestreams import codestream_number, codestream_place
from mdcvideo.stream.header import Header
from mdcvideo.stream.packet import Packet, Symbol, parse, scan

PACKETS = [
    Packet(0xABCDEF, n % 8, 200 * n, n, 300, bytes([0xD7, 1] * 20 * n), Symbol(1, n, 5) if n % 2 else None)
    for n in range(9)
]


def test_a_packet_is_laid_out_as_documented():
    body = bytes.fromhex("d7 01 0a abcdef 01 ac02 00 02") + b"hi"
    assert bytes(Packet(0xABCDEF, 1, 300, 0, 2, b"hi")) == body + zlib.crc32(body).to_bytes(4)


@pytest.mark.parametrize("packet", PACKETS)
def test_a_packet_comes_back_and_knows_its_size(packet):
    assert parse(bytes(packet)) == (packet, packet.size)


def test_damage_anywhere_costs_only_the_packet_that_it_hits():
    data = b"".join(map(bytes, PACKETS[:4]))
    for at in range(len(data)):
        found = [each[0] for each in scan(io.BytesIO(data[:at] + bytes([data[at] ^ 16]) + data[at + 1 :]))]
        assert len(found) == 3
        assert set(found) < set(PACKETS)


@settings(derandomize=True, max_examples=100, deadline=None)
@given(
    st.dictionaries(st.integers(1, 5000), st.binary(min_size=1, max_size=400), min_size=1),
    st.integers(40, 300),
)
def test_chunks_fit_their_payloads_and_merge_in_any_order(codestreams, capacity):
    payloads = pack([Chunk(number, 0, data) for number, data in sorted(codestreams.items())], capacity)
    assert max(map(len, payloads)) <= capacity
    chunks = [chunk for payload in payloads[::-1] * 2 for chunk in unpack(payload + b"\0\0")]
    assert merge(chunks) == codestreams


def test_a_codestream_ends_at_its_first_gap():
    chunks = [Chunk(2, 0, b"abc"), Chunk(2, 1, b"bcde"), Chunk(2, 6, b"g"), Chunk(3, 1, b"x")]
    assert merge(chunks) == {2: b"abcde"}


def test_a_header_keeps_every_field():
    fps = Fraction(30000, 1001)
    video = VideoFormat(353, 289, fps, "422", 10, "mpeg2", (128, 117), "top", "full", 9, 1, 16)
    header = Header(5, video, 12345, 7, 64, (0, 3, 1), 2, 1, None, 250, True)
    assert Header.parse(bytes(header)) == header


def test_codestream_numbers_run_from_coarse_to_fine_and_invert():
    assert [codestream_number(8, time, 0) for time in (0, 4, 2, 6, 1, 3, 5, 7)] == list(range(2, 10))
    assert codestream_place(8, codestream_number(8, 22, 3, subband_index=1)) == (6, 3)
