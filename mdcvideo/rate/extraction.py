"""A stream's codestreams read back as GOPs, so that allocation can cut them again."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

from mdcvideo.rate.gop import Codestream, Gop, with_base_layer
from mdcvideo.rate.hints import Hints, estimated_rd_points, read_hints
from mdcvideo.stream.codestreams import (
    FIRST_CODESTREAM,
    HINTS_CODESTREAM,
    MOTION_PART,
    PARTS,
    codestream_place,
)
from mdcvideo.stream.depacketiser import chunks_of
from mdcvideo.stream.files import StoredStream
from mdcvideo.stream.header import Header

_UNKNOWN_INDEX = 320
"""Only differences between GOPs matter, so any will do where no marks came."""


def is_shared_out(header: Header) -> bool:
    """Whether the packer chose which description carries what, and may choose again."""
    return header.redundancy is not None or header.loss is not None


def _description_masks(stream: StoredStream, index: int, codestreams: dict[int, bytes]) -> dict[int, int]:
    """For each codestream, the descriptions that had the most of it."""
    reach: dict[int, dict[int, int]] = defaultdict(dict)
    for packet in stream.packets(index):
        for codestream, offset, data in chunks_of([] if packet.is_parity else [packet.payload]):
            reach[codestream][packet.description] = max(
                reach[codestream].get(packet.description, 0), offset + len(data)
            )
    ends = {codestream: reach[codestream] or dict.fromkeys(stream.present, 0) for codestream in codestreams}
    return {
        codestream: sum(1 << n for n, end in by.items() if end == max(by.values()))
        for codestream, by in ends.items()
    }


def _first_hints(stream: StoredStream) -> tuple[int, Hints]:
    for index in stream.received_gops():
        slope_index, hints = read_hints(stream.codestreams(index).get(HINTS_CODESTREAM, b""))
        if slope_index:
            return slope_index, hints
    return _UNKNOWN_INDEX, {}


def _is_of_use(header: Header, number: int) -> bool:
    time, part = codestream_place(header.gop_length, number)
    shown = time % (1 << header.time_shift) == 0 and part < max(PARTS - header.scale_shift, 2)
    return number >= FIRST_CODESTREAM and shown


def gops_of(stream: StoredStream, header: Header) -> Iterator[Gop]:
    """The codestreams that are of use at the frame rate and size of `header`, with their likely slopes."""
    gop_length = header.gop_length
    slope_index, hints = _first_hints(stream)
    for index in range(stream.gops):
        received, codestreams = stream.codestreams(index), []
        # The descriptions take turns with the marks. Where they are missing, a neighbour's are a fair guess.
        own_index, own_hints = read_hints(received.get(HINTS_CODESTREAM, b""))
        slope_index, hints = (own_index, own_hints) if own_index else (slope_index, hints)
        description_mask = (
            dict.fromkeys(received, 0)
            if is_shared_out(header)
            else _description_masks(stream, index, received)
        )
        lengths = {number: len(data) for number, data in received.items() if _is_of_use(header, number)}
        for number, rd_points in estimated_rd_points(lengths, slope_index, hints).items():
            data = received[number]
            time, part = codestream_place(gop_length, number)
            if part == MOTION_PART:
                priority = 1 + (time & -time or gop_length).bit_length()
                codestreams.append(Codestream.base_layer(number, data, priority, description_mask[number]))
            else:
                is_key = part == 1 and number - gop_length not in received
                codestreams.append(
                    Codestream(
                        number,
                        data,
                        with_base_layer(rd_points, 0) if is_key else rd_points,
                        description_mask[number],
                    )
                )
        yield Gop(index, min(gop_length, stream.frames - index * gop_length), codestreams)
