"""Bitstream extraction: reads a stored stream back as GOPs with R-D points, so that PCRD can cut it again."""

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
"""The slope index to assume if no R-D hints arrived. Only differences between GOPs matter, so any will do."""


def _description_masks(stream: StoredStream, index: int, codestreams: dict[int, bytes]) -> dict[int, int]:
    """For each codestream of a GOP, the mask of the descriptions that carried its longest prefix."""
    ends: dict[int, dict[int, int]] = defaultdict(dict)
    for packet in stream.packets(index):
        for number, offset, data in chunks_of([packet.payload] * packet.has_chunks):
            lengths = ends[number]
            lengths[packet.description] = max(lengths.get(packet.description, 0), offset + len(data))
    masks = {}
    for number in codestreams:
        lengths = ends[number] or dict.fromkeys(stream.present, 0)
        masks[number] = sum(1 << each for each, end in lengths.items() if end == max(lengths.values()))
    return masks


def _first_hints(stream: StoredStream) -> tuple[int, Hints]:
    for index in stream.received_gops():
        slope_index, hints = read_hints(stream.codestreams(index).get(HINTS_CODESTREAM, b""))
        if slope_index:
            return slope_index, hints
    return _UNKNOWN_INDEX, {}


def _is_needed(header: Header, number: int) -> bool:
    """Whether a codestream contributes at the frame rate and picture size of `header`."""
    time, part = codestream_place(header.gop_length, number)
    shown = time % (1 << header.time_shift) == 0 and part < max(PARTS - header.scale_shift, 2)
    return number >= FIRST_CODESTREAM and shown


def gops_of(stream: StoredStream, header: Header) -> Iterator[Gop]:
    """The GOPs with only the codestreams that `header` needs, and R-D points estimated from the hints."""
    gop_length = header.gop_length
    slope_index, hints = _first_hints(stream)
    # With a redundancy or a loss, the packetiser chose the descriptions and may choose again.
    # Otherwise the scheme chose them, and they must stay as they are.
    reassign = header.redundancy is not None or header.loss is not None
    for index in range(stream.gops):
        received, codestreams = stream.codestreams(index), []
        # Only one description carries a GOP's hints. If they are missing, use those of a nearby GOP.
        own_index, own_hints = read_hints(received.get(HINTS_CODESTREAM, b""))
        slope_index, hints = (own_index, own_hints) if own_index else (slope_index, hints)
        masks = dict.fromkeys(received, 0) if reassign else _description_masks(stream, index, received)
        lengths = {number: len(data) for number, data in received.items() if _is_needed(header, number)}
        for number, rd_points in estimated_rd_points(lengths, slope_index, hints).items():
            data = received[number]
            time, part = codestream_place(gop_length, number)
            if part == MOTION_PART:
                priority = 1 + (time & -time or gop_length).bit_length()
                codestreams.append(Codestream.base_layer(number, data, priority, masks[number]))
            else:
                is_key = part == 1 and number - gop_length not in received
                rd_points = with_base_layer(rd_points, 0) if is_key else rd_points
                codestreams.append(Codestream(number, data, rd_points, masks[number]))
        yield Gop(index, min(gop_length, stream.frames - index * gop_length), codestreams)
