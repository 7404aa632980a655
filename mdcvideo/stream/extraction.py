"""A stream's units read back as segments, so that allocation can cut them again."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

from mdcvideo.stream.files import StoredStream
from mdcvideo.stream.header import Header
from mdcvideo.stream.marks import likely_cuts, read_marks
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


def _first_position(stream: StoredStream) -> int:
    for index in stream.received_segments():
        if position := read_marks(stream.units(index).get(MARKS_UNIT, b""))[0]:
            return position
    return _UNKNOWN_POSITION


def segments_of(stream: StoredStream, header: Header) -> Iterator[Segment]:
    """The units that are of use at the frame rate and size of `header`, with their likely slopes."""
    period, position = header.period, _first_position(stream)
    for index in range(stream.segments):
        received, units = stream.units(index), []
        marked, marks = read_marks(received.get(MARKS_UNIT, b""))
        position = marked or position
        carriers = dict.fromkeys(received, 0) if is_shared_out(header) else _carriers(stream, index, received)
        for number, data in received.items():
            time, part = unit_place(period, number)
            if (
                number < FIRST_UNIT
                or time % (1 << header.time_shift)
                or part >= max(PARTS - header.scale_shift, 2)
            ):
                continue
            if part == MOTION_PART:
                units.append(
                    Unit.vital(number, data, 1 + (time & -time or period).bit_length(), carriers[number])
                )
                continue
            cuts = likely_cuts(number, len(data), position, marks)
            is_key = part == 1 and number - period not in received
            units.append(Unit(number, data, with_vital_start(cuts, 0) if is_key else cuts, carriers[number]))
        yield Segment(index, min(period, stream.frames - index * period), units)
