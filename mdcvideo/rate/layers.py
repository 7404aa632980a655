"""The layers of priority encoding (MD-FEC) that give a frame the least expected error for its size.

A byte in a layer that needs k of the N packets costs N / k bytes, and removes its slope's worth of error if
at least k packets arrive. So each byte takes the k with the best value at a price per byte sent, and the
price is searched for that spends the budget.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.rate.loss_model import arrival_counts
from mdcvideo.stream.md_fec import LEAST_TABLE_BYTES, MAX_LAYERS, MAX_ROWS, ROW_HEADER_BYTES, Layer, Layout

_PRICES = 2.0 ** (np.arange(-40, 24) / 3)
"""The prices tried, relative to the slope at which a frame without parity would be cut."""
TRACKED_PERSISTENCE, REFRESHED_PERSISTENCE = 1.0, 2.0
"""The weight of a lost byte's error, which lives on in later frames until a report or the refresh ends it."""
_SPREAD = 3.0
"""What a standard deviation of the count of lost packets costs, in packets; tuned on bursty loss."""
_LONGEST_BURST = 4
"""Longer bursts are outages in time, which more packets would not outlast."""
_MIN_ROW_BYTES = 48
_MAX_COPIES = 8
"""However much room is left, a frame takes no more than about this many times its own size."""
_LEAST_LAYER_SHARE = 0.1
"""A layer with less of the frame than this would not pay for its entry in the table."""


class PathOutlook(NamedTuple):
    """What is expected of a path during one frame."""

    share: float
    """Of the frame's bytes."""
    loss: float = 0.0
    burst: float = 1.0
    """The mean length of a run of lost packets."""
    outage: float = 0.0
    """The probability that it delivers nothing at all in time."""


def deal(rows: int, paths: Sequence[PathOutlook]) -> list[int]:
    """The path of each packet. Paths get packets in proportion to their shares, the first paths first."""
    used = [(index, path.share) for index, path in enumerate(paths) if path.share]
    turns = [((n + 0.5) / share, index) for index, share in used for n in range(rows)]
    return [index for _, index in sorted(turns)[:rows]]


@dataclass(frozen=True)
class Protector:
    """Plans a frame's packets for some paths."""

    paths: Sequence[PathOutlook]
    mtu: int
    framing: int
    """The bytes of a packet that are not its row."""
    hidden_framing: int = 0
    """Further bytes that each packet costs the link, but that the budget does not count, such as UDP's."""
    persistence: float = REFRESHED_PERSISTENCE

    def size(self, layout: Layout, rows: int) -> int:
        return rows * (self.framing + ROW_HEADER_BYTES + layout.width)

    def overhead(self, size: float) -> int:
        """The bytes of a frame of about this size that are neither data nor parity."""
        return self._count_rows(size) * (self.framing + ROW_HEADER_BYTES) + LEAST_TABLE_BYTES

    def protect(self, curve: Array, size: float) -> tuple[Layout, int]:
        """The layers and the number of packets, for a frame of `size` bytes in all.

        `curve` has rows of (length, slope). Its first row is of use only whole, so it is sent even if it
        does not fit.
        """
        copies = _MAX_COPIES if any(path.loss or path.outage for path in self.paths) else 1
        useful = copies * (curve[-1, 0] + MAX_ROWS)
        size = min(size, useful + self.overhead(useful), MAX_ROWS * self.mtu)
        rows = self._count_rows(size)
        widest = self.mtu - self.framing - ROW_HEADER_BYTES
        width = min(int(size / rows) - self.framing - ROW_HEADER_BYTES, widest)
        layout = _fit(curve, self._sources(curve, rows, rows * max(width, 1)), width)
        if layout.length < curve[0, 0]:
            needed = int(curve[0, 0]) + LEAST_TABLE_BYTES
            rows = min(max(rows, -(-needed // widest)), MAX_ROWS)
            layout = Layout((Layer(rows, min(max(-(-needed // rows), width, LEAST_TABLE_BYTES), widest)),))
        return layout.holding(int(curve[-1, 0])), rows

    def _count_rows(self, size: float) -> int:
        """More packets make the count of lost ones more predictable, but each has its framing."""
        used = sum(path.share > 0 for path in self.paths)
        fewest = max(math.ceil(size / self.mtu), used)
        variance = sum(path.share * path.loss * min(path.burst, _LONGEST_BURST) for path in self.paths)
        framing = self.framing + self.hidden_framing + ROW_HEADER_BYTES
        best = (_SPREAD * math.sqrt(variance) * max(size, 0) / (2 * framing)) ** (2 / 3)
        rows = used * max(math.ceil(fewest / used), round(best / used))
        return min(max(min(rows, int(size / _MIN_ROW_BYTES)), fewest), MAX_ROWS)

    def _success(self, rows: int) -> Array:
        """The probability that at least 1, 2, ... `rows` packets arrive."""
        dealt, counts = deal(rows, self.paths), np.ones(1)
        for index, path in enumerate(self.paths):
            own = arrival_counts(dealt.count(index), round(min(path.loss, 0.9), 3), round(path.burst, 1))
            counts = np.convolve(counts, (1 - path.outage) * own + path.outage * (np.arange(len(own)) == 0))
        return counts[::-1].cumsum()[::-1][1:]

    def _sources(self, curve: Array, rows: int, room: int) -> Array:
        """For the bytes up to each R-D point, the k of their layer. `room` is the bytes of all the rows."""
        lengths, slopes = curve.T
        success = self._success(rows)
        worth = success / (success + self.persistence * (1 - success))
        costs = rows / np.arange(1, rows + 1)
        # Only a k that is worth more than every cheaper one can be the best.
        useful = np.flatnonzero(worth > np.append(np.maximum.accumulate(worth[::-1])[::-1][1:], 0) + 1e-4)
        if len(useful) < 2:
            return np.full(len(curve), useful[0] + 1 if len(useful) else rows)
        prices = _PRICES * slopes[min(np.searchsorted(lengths, room), len(curve) - 1)]
        values = slopes[:, None] * worth[useful] - prices[:, None, None] * costs[useful]
        choices = useful[values.argmax(axis=2)]
        # At each price, send bytes in order until the room is full, and count the error that they remove.
        spent = np.minimum((np.diff(lengths, prepend=0) * costs[choices]).cumsum(axis=1), room)
        gains = (np.diff(spent, prepend=0) / costs[choices] * worth[choices] * slopes).sum(axis=1)
        gains[lengths[0] * costs[choices[:, 0]] > room] = -1
        sources: Array = choices[gains.argmax() if gains.max() > 0 else -1] + 1
        return sources


def _fit(curve: Array, sources: Array, width: int) -> Layout:
    """Layers of at most `width` in all, in which the bytes up to each R-D point have at most its k."""
    ends = dict(zip(sources.tolist(), curve[:, 0].astype(int).tolist(), strict=True))
    table = LEAST_TABLE_BYTES + 3 * (min(len(ends), MAX_LAYERS) - 1)
    layers: list[Layer] = []
    held = 0
    for k, end in ends.items():
        if not (wanted := min(-(-(end + table - held) // k), width - sum(each.width for each in layers))) > 0:
            continue
        if layers and (len(layers) == MAX_LAYERS or k * wanted < _LEAST_LAYER_SHARE * held):
            k, wanted = layers[-1].sources, layers.pop().width + wanted
        layers.append(Layer(k, max(wanted, table * (not layers))))
        held = sum(each.sources * each.width for each in layers)
    return Layout(tuple(layers) or (Layer(1, LEAST_TABLE_BYTES),))
