"""A stream's units read back as segments, so that allocation can cut them again."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

from mdcvideo.stream.files import StoredStream
from mdcvideo.stream.header import Header
from mdcvideo.stream.marks import Marks, likely_cuts, read_marks
from mdcvideo.stream.reception import chunks_of
from mdcvideo.stream.units import (
    FIRST_UNIT,
    MARKS_UNIT,
    MOTION_PART,
    PARTS,
    Segment,
    Unit,
    unit_place,
    with_vital_start,
)

_UNKNOWN_POSITION = 320
"""Only differences between segments matter, so any will do where no marks came."""


def is_shared_out(header: Header) -> bool:
    """Whether the packer chose which description carries what, and may choose again."""
    return header.redundancy is not None or header.loss is not None


def _carriers(stream: StoredStream, index: int, units: dict[int, bytes]) -> dict[int, int]:
    """For each unit, the descriptions that had the most of it."""
    reach: dict[int, dict[int, int]] = defaultdict(dict)
    for packet in stream.packets(index):
        for unit, offset, data in chunks_of([] if packet.is_parity else [packet.payload]):
            reach[unit][packet.description] = max(reach[unit].get(packet.description, 0), offset + len(data))
    ends = {unit: reach[unit] or dict.fromkeys(stream.present, 0) for unit in units}
    return {
        unit: sum(1 << n for n, end in by.items() if end == max(by.values())) for unit, by in ends.items()
    }


def _first_marks(stream: StoredStream) -> tuple[int, Marks]:
    for index in stream.received_segments():
        position, marks = read_marks(stream.units(index).get(MARKS_UNIT, b""))
        if position:
            return position, marks
    return _UNKNOWN_POSITION, {}


def _is_of_use(header: Header, number: int) -> bool:
    time, part = unit_place(header.period, number)
    shown = time % (1 << header.time_shift) == 0 and part < max(PARTS - header.scale_shift, 2)
    return number >= FIRST_UNIT and shown


def segments_of(stream: StoredStream, header: Header) -> Iterator[Segment]:
    """The units that are of use at the frame rate and size of `header`, with their likely slopes."""
    period = header.period
    position, marks = _first_marks(stream)
    for index in range(stream.segments):
        received, units = stream.units(index), []
        # The descriptions take turns with the marks. Where they are missing, a neighbour's are a fair guess.
        own_position, own_marks = read_marks(received.get(MARKS_UNIT, b""))
        position, marks = (own_position, own_marks) if own_position else (position, marks)
        carriers = dict.fromkeys(received, 0) if is_shared_out(header) else _carriers(stream, index, received)
        lengths = {number: len(data) for number, data in received.items() if _is_of_use(header, number)}
        for number, cuts in likely_cuts(lengths, position, marks).items():
            data = received[number]
            time, part = unit_place(period, number)
            if part == MOTION_PART:
                rank = 1 + (time & -time or period).bit_length()
                units.append(Unit.vital(number, data, rank, carriers[number]))
            else:
                is_key = part == 1 and number - period not in received
                units.append(
                    Unit(number, data, with_vital_start(cuts, 0) if is_key else cuts, carriers[number])
                )
        yield Segment(index, min(period, stream.frames - index * period), units)
