"""Where every byte of a stored stream went. `info` adds these counts up, and `inspect` lists them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from mdcvideo.schemes.live.syntax import FrameParts
from mdcvideo.schemes.scheme import BaseScheme
from mdcvideo.stream.bits import Malformed
from mdcvideo.stream.codestreams import FIRST_CODESTREAM, HEADER_CODESTREAM
from mdcvideo.stream.depacketiser import chunks_of
from mdcvideo.stream.files import StoredStream
from mdcvideo.stream.layered import blocks_in, frame_rows, payloads_in
from mdcvideo.stream.md_fec import ROW_HEADER_BYTES
from mdcvideo.stream.packet import LETTERS, Packet

KINDS = ("motion", "texture", "repeated", "parity", "header", "hints", "framing", "sound", "unused")


class Item(NamedTuple):
    """What some bytes of a GOP are."""

    description: str
    """A letter; several, for the bytes of a parity block that is spread over descriptions."""
    kind: str
    codestream: int | None = None


def _letters(packets: Sequence[Packet]) -> str:
    return "".join(sorted({LETTERS[packet.description] for packet in packets}))


def _live_frame(packets: Sequence[Packet]) -> Counter[Item]:
    """The motion, texture and parity in the rows of a `live` frame. Unusable bytes count as parity."""
    rows = [packet.payload for packet in packets]
    prefix = frame_rows(packets).prefix()
    sizes = {"parity": sum(len(row[ROW_HEADER_BYTES:]) for row in rows) - len(prefix)}
    try:
        _, motion, residual = FrameParts.parse(prefix)
        sizes |= {"motion": len(motion), "texture": len(residual)}
    except Malformed:
        sizes["parity"] += len(prefix)
    sizes["framing"] = sum(map(len, rows)) - sum(sizes.values())
    return Counter({Item(_letters(packets), kind): size for kind, size in sizes.items()})


def gop_bytes(scheme: BaseScheme, gop_length: int, packets: Sequence[Packet]) -> Counter[Item]:
    """All the bytes of one GOP's packets. Of bytes that come twice, the later copy is the repeated one."""
    sizes = _live_frame([packet for packet in packets if packet.layered and not packet.symbol])
    for packet in packets:
        sizes[Item(LETTERS[packet.description], "framing")] += packet.size - len(packet.payload)
        sizes[Item(LETTERS[packet.description], "parity")] += len(packet.payload) if packet.is_parity else 0
    rows = [packet for packet in packets if packet.layered and packet.symbol]
    payloads = [(_letters(rows), payload) for payload in payloads_in(blocks_in(rows))]
    protected = sum(len(payload) for _, payload in payloads)
    sizes[Item(_letters(rows), "parity")] += sum(len(row.payload) for row in rows) - protected
    payloads += [(LETTERS[packet.description], packet.payload) for packet in packets if packet.has_chunks]
    pieces = []
    for letters, payload in payloads:
        # One payload at a time, because `chunks_of` would drop a payload that is repeated exactly.
        chunks = chunks_of([payload])
        sizes[Item(letters, "framing")] += len(payload) - sum(len(chunk.data) for chunk in chunks)
        pieces += [(number, offset, letters, len(data)) for number, offset, data in chunks]
    covered = Counter[int]()
    for number, offset, letters, length in sorted(pieces):
        if number < FIRST_CODESTREAM:
            sizes[Item(letters, "header" if number == HEADER_CODESTREAM else "hints")] += length
            continue
        repeated = min(max(covered[number] - offset, 0), length)
        covered[number] = max(covered[number], offset + length)
        kind = "motion" if scheme.is_motion(gop_length, number) else "texture"
        sizes[Item(letters, kind, number)] += length - repeated
        sizes[Item(letters, "repeated", number)] += repeated
    return +sizes


def account(stream: StoredStream, scheme: BaseScheme) -> Iterator[tuple[int | None, Item, int, int | None]]:
    """Every byte of the files, as (GOP, item, bytes, how many of them are redundant if that is known)."""
    surplus, left = scheme.surplus(stream), stream.file_bytes

    def redundant(gop: int | None, item: Item, size: int) -> int | None:
        if item.kind in ("repeated", "parity"):
            return size
        if gop is None or item.codestream is None:
            return 0
        return round(size * surplus(gop, item.codestream)) if surplus else None

    def groups() -> Iterator[tuple[int | None, Counter[Item]]]:
        for gop in stream.received_gops():
            yield gop, gop_bytes(scheme, stream.header.gop_length, stream.packets(gop))
        yield None, gop_bytes(scheme, stream.header.gop_length, stream.trailers())
        yield None, +Counter({Item(LETTERS[n], "sound"): stream.sound.size(n) for n in stream.present})

    for gop, sizes in groups():
        left -= sizes.total()
        for item in sorted(sizes, key=lambda item: (item.codestream or 0, item[:2])):
            yield gop, item, sizes[item], redundant(gop, item, sizes[item])
    if left:
        yield None, Item("", "unused"), left, 0
