"""A second parser, which takes its fields from the tables of docs/format.md."""

import re
import zlib
from fractions import Fraction
from pathlib import Path

import mdcvideo
from mdcvideo import VideoFormat
from mdcvideo.rate.hints import read_hints
from mdcvideo.stream.files import StoredStream
from tests.clips import moving, packets_of

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs" / "format.md").read_text()


def fields(section):
    text = PAGE.split(f"## {section}\n")[1].split("\n## ")[0]
    return re.findall(r"^\| `(\w+)` \| ([^|]+) \|(.*)\|$", text, re.MULTILINE)


class Bits:
    def __init__(self, data):
        self.text = "".join(f"{byte:08b}" for byte in data)

    def read(self, order):
        zeros = self.text.index("1")
        code, self.text = self.text[zeros : 2 * zeros + order + 1], self.text[2 * zeros + order + 1 :]
        return int(code, 2) - 2**order


def read_varint(data):
    count = next(n for n, byte in enumerate(data, 1) if byte < 128)
    return sum((byte & 127) << 7 * n for n, byte in enumerate(data[:count])), count


def read_block(rows, k):
    """The payloads of a block whose rows all came."""
    padding, further = divmod(int.from_bytes(rows[0][:2]), 6)
    at, table = 2, [k]
    for _ in range(2 * further):
        value, count = read_varint(rows[0][at:])
        table.append(value)
        at += count
    data, left = b"", 0
    for k, width in zip(table[::2], [*table[1::2], len(rows[0])], strict=True):
        data += b"".join(rows[number][left : left + width] for number in range(k))
        left += width
    data, payloads = data[at : len(data) - padding], []
    while data := data.lstrip(b"\0"):
        length, count = read_varint(data)
        payloads.append(data[count : count + length])
        data = data[count + length :]
    return payloads


def read_packet(data):
    found, at, end = {}, 0, None
    for name, size, meaning in fields("Packet"):
        if "Only in a parity block" in meaning and not found["flags"] & 8:
            continue
        if size == "varint":
            found[name], count = read_varint(data[at:])
        elif size == "the rest":
            count, found[name] = end - at, data[at:end]
        else:
            count, found[name] = int(size), int.from_bytes(data[at : at + int(size)])
        at += count
        end = at + found[name] if name == "length" else end
    version = 2 if found["flags"] & 48 else 1
    assert (found["sync"], found["version"], found["crc"]) == (0xD7, version, zlib.crc32(data[:end]))
    return found, data[at:]


def read_chunks(payload):
    bits, codestream, entries = Bits(payload), -1, []
    for _ in range(bits.read(2) + 1):
        skipped, continued = divmod(bits.read(0), 2)
        codestream += skipped + 1
        entries.append((codestream, bits.read(6) + 1 if continued else 0, bits.read(4) + 1))
    at = len(payload) - len(bits.text) // 8
    for codestream, offset, length in entries:
        yield codestream, offset, payload[at : at + length]
        at += length


def test_the_page_reads_what_the_encoder_writes():
    format = VideoFormat(70, 50, Fraction(25, 2), "422", 10, "paldv", (4, 3), "bottom", "limited", 9, 1, 16)
    frames = moving(format, 7)
    descriptions = mdcvideo.encode(frames, format=format, bitrate=200, levels=3, loss=0.25, mtu=250).data
    data, codestreams, ours = b"".join(descriptions), {}, packets_of(*descriptions)
    rows, payloads = {}, []
    for packet in ours:
        found, data = read_packet(data)
        symbol = tuple(found[name] for name in ("block", "symbol", "sources") if name in found) or None
        place = found["stream"], found["flags"] & 7, found["gop"], found["number"], found["total"]
        assert (*place, found["payload"]) == packet[:6]
        assert symbol == (packet.symbol and packet.symbol[:3])
        if found["flags"] & 56 == 56:
            rows[found["symbol"]], first_k = found["payload"], found["sources"]
        else:
            payloads.append(found["payload"])
    for payload in payloads + read_block(rows, first_k):
        for codestream, offset, piece in read_chunks(payload):
            codestreams.setdefault(codestream, {}).update(enumerate(piece, offset))
    codestreams = {n: bytes(known[at] for at in range(len(known))) for n, known in codestreams.items()}
    assert codestreams == StoredStream(descriptions).codestreams(0)
    assert {codestream - 2 for codestream in codestreams if 2 <= codestream < 10} == {1, 2, 3, 4, 5, 6}

    bits = Bits(codestreams[0])
    header = {name: bits.read(int(code[3])) for name, code, _ in fields("Codestream 0: the header")}
    assert header == dict(
        **{"scheme": 0, "width": 69, "height": 49, "frames": 7, "fps_numerator": 24, "fps_denominator": 1},
        **{"chroma": 1, "depth": 2, "siting": 2, "aspect_width": 4, "aspect_height": 3, "field_order": 2},
        **{"range": 1, "matrix": 11, "primaries": 3, "transfer": 18, "descriptions": 1, "gop_length": 7},
        **{"time_shift": 0, "scale_shift": 0, "redundancy": 0, "loss": 251, "parity": 1},
        parameter_count=10,
    )
    assert [bits.read(0) for _ in range(10)] == [0, 1, 1, 0, 0, 2, 2, 2, 0, 0]

    bits, (slope_index, hints) = Bits(codestreams[1]), read_hints(codestreams[1])
    assert bits.read(8) == slope_index
    codestream, length = bits.read(0) + 1, 2 ** (bits.read(6) / 6)
    assert hints[codestream][0] == length


def test_the_source_files_that_the_page_names_exist():
    table = PAGE.split("| File in `mdcvideo/` |")[1].split("\n\n")[0]
    names = re.findall(r"`([\w/.]+)`", table)
    assert names and [name for name in names if not (ROOT / "mdcvideo" / name).exists()] == []
