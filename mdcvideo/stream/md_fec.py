"""Priority encoding (MD-FEC): an embedded codestream in packets, each of which lengthens its prefix.

The bytes are cut into layers. A layer is laid out as k rows of equal width, which a Reed-Solomon code extends
to one row for every packet: any k packets give the layer back. Later layers have a larger k. A packet holds
its row of each layer, side by side. docs/format.md is the specification.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.stream import reed_solomon
from mdcvideo.stream.bits import Malformed, read_varints, varints

MAX_ROWS = 255
MAX_LAYERS = 6
ROW_HEADER_BYTES = 2
"""A row starts with its number and the first layer's k."""
LEAST_TABLE_BYTES = 2
_MAX_TABLE_BYTES = LEAST_TABLE_BYTES + 5 * (MAX_LAYERS - 1)


class Layer(NamedTuple):
    sources: int
    """k: the rows that hold its bytes, and so the packets that it needs."""
    width: int


class Layout(NamedTuple):
    layers: tuple[Layer, ...]
    padding: int = 0
    """Zero bytes after the codestream, which fill the last layer."""

    @property
    def table(self) -> bytes:
        """What goes before the codestream. The packets give the first layer's k and the sum of the widths."""
        fields = [
            field for one, after in itertools.pairwise(self.layers) for field in (one.width, after.sources)
        ]
        return (self.padding * MAX_LAYERS + len(self.layers) - 1).to_bytes(2) + varints(*fields)

    @property
    def width(self) -> int:
        return sum(layer.width for layer in self.layers)

    @property
    def length(self) -> int:
        """Of the codestream."""
        return sum(k * width for k, width in self.layers) - len(self.table) - self.padding

    def holding(self, length: int) -> Layout:
        """The same layers, padded if a codestream of `length` bytes does not fill them."""
        return self._replace(padding=max(self.length + self.padding - length, 0))

    def prefix_length(self, numbers: Collection[int]) -> int:
        """How many bytes of the codestream the rows of these numbers give.

        Of the first layer that they cannot recover, they still give the source rows up to the first gap.
        """
        known = 0
        for k, width in self.layers:
            if len(numbers) < k:
                known += width * next(number for number in itertools.count() if number not in numbers)
                break
            known += k * width
        return min(max(known - len(self.table), 0), self.length)


def rows_of(layout: Layout, codestream: bytes, numbers: range) -> list[bytes]:
    """The rows of these numbers, for the first `layout.length` bytes of the codestream."""
    data = np.frombuffer(layout.table + codestream[: layout.length] + bytes(layout.padding), np.uint8)
    columns = [np.array([(number, layout.layers[0].sources) for number in numbers], np.uint8)]
    for k, width in layout.layers:
        sources, data = data[: k * width].reshape(k, width), data[k * width :]
        parity = reed_solomon.parity(sources, range(max(k, numbers.start), numbers.stop))
        columns.append(np.vstack([sources[numbers.start : numbers.stop], parity]))
    return [row.tobytes() for row in np.hstack(columns)]


class Rows:
    """The rows of one codestream that have arrived. The first to come sets the length that all must have."""

    def __init__(self, rows: Iterable[bytes] = ()) -> None:
        self.rows: dict[int, bytes] = {}
        self._starts: dict[int, bytes] = {}
        """The rows of which only the start is known."""
        self._shape: tuple[int, int] | None = None
        """The first layer's k, and a row's length."""
        self._layout: Layout | None = None
        for row in rows:
            self.add(row)

    def add(self, row: bytes, length: int | None = None) -> bool:
        """Keep a row, unless it is a duplicate or cannot belong with the others.

        With `length`, it is the start of a row that long, and serves the layers that it covers.
        """
        length = length or len(row)
        if len(row) <= ROW_HEADER_BYTES or not row[1] or row[0] in self.rows:
            return False
        self._shape = self._shape or (row[1], length)
        if (row[1], length) != self._shape:
            return False
        (self.rows if len(row) == length else self._starts)[row[0]] = row
        return True

    @property
    def layout(self) -> Layout | None:
        """None until the table has arrived, or if it is malformed."""
        if self._layout is None and self._shape:
            k, width = self._shape[0], self._shape[1] - ROW_HEADER_BYTES
            if len(start := self._sources(k, 0, min(width, _MAX_TABLE_BYTES))):
                try:
                    self._layout = _parse_table(start[0].tobytes(), k, width)
                except Malformed:
                    return None
        return self._layout

    @property
    def is_whole(self) -> bool:
        return self.layout is not None and len(self.rows) >= self.layout.layers[-1].sources

    @property
    def recovered_count(self) -> int:
        """How many lost source rows the parity gives back, in the last layer that it can."""
        layers = self.layout.layers if self.layout else ()
        sources = max((k for k, _ in layers if k <= len(self.rows)), default=0)
        return sum(number not in self.rows for number in range(sources))

    @property
    def prefix_length(self) -> int:
        if self._starts:
            return len(self.prefix())
        return self.layout.prefix_length(self.rows) if self.layout else 0

    def prefix(self) -> bytes:
        """The longest prefix of the codestream that the rows give."""
        if not (layout := self.layout):
            return b""
        pieces, left = [], 0
        for k, width in layout.layers:
            pieces.append(self._sources(k, left, width).tobytes())
            left += width
            if len(self._covering(left)) < k:
                break
        return b"".join(pieces)[len(layout.table) :][: layout.length]

    def loose_sources(self, wanted: Callable[[int], bool]) -> Iterator[bytes]:
        """The source symbols that arrived of the later layers that cannot be recovered, by their width."""
        left = ROW_HEADER_BYTES
        for index, (k, width) in enumerate(self.layout.layers if self.layout else ()):
            rows = self._covering(left + width - ROW_HEADER_BYTES)
            if index and wanted(width) and len(rows) < k:
                yield from (row[left : left + width] for number, row in rows.items() if number < k)
            left += width

    def _covering(self, width: int) -> dict[int, bytes]:
        """The rows of which the first `width` columns are known."""
        end = ROW_HEADER_BYTES + width
        return {number: row for number, row in self._starts.items() if len(row) >= end} | self.rows

    def _sources(self, k: int, left: int, width: int) -> Array:
        """Some columns of a layer's source rows: all k rows, or else those up to the first gap."""
        rows = self._covering(left + width)
        numbers = sorted(rows)[:k]
        if len(numbers) < k:
            numbers = [number for place, number in enumerate(numbers) if place == number]
        return reed_solomon.recover(_columns(rows, numbers, ROW_HEADER_BYTES + left, width), numbers)


def _columns(rows: Mapping[int, bytes], numbers: Sequence[int], left: int, width: int) -> Array:
    data = b"".join(rows[number][left : left + width] for number in numbers)
    return np.frombuffer(data, np.uint8).reshape(len(numbers), width)


def _parse_table(data: bytes, k: int, width: int) -> Layout:
    padding, further = divmod(int.from_bytes(data[:2]), MAX_LAYERS)
    fields, end = read_varints(data, 2, 2 * further)
    sources, widths = [k, *fields[1::2]], [*fields[::2], width - sum(fields[::2])]
    layout = Layout(tuple(map(Layer, sources, widths)), padding)
    rising = all(before < after for before, after in itertools.pairwise(sources))
    if not rising or min(widths) < 1 or widths[0] < end or layout.length < 0 or layout.table != data[:end]:
        raise Malformed("the table of layers is invalid")
    return layout
