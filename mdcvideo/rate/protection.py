"""Unequal error protection (UEP): the layers of an embedded stream, and what each may cost.

With `--redundancy`, or without parity, the first layer is repeated in every description. With `--loss`, the
layers are those of MD-FEC, which `loss_model.py` plans.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.rate.curve import SLOPE_INDICES, RdCurve, slope_of_index
from mdcvideo.rate.gop import BASE_LAYER_INDEX
from mdcvideo.rate.loss_model import OUTAGE, USUAL_LOSS, best_layers
from mdcvideo.stream.header import Header
from mdcvideo.stream.md_fec import MAX_ROWS
from mdcvideo.stream.packet import DEFAULT_MTU, MAX_DESCRIPTIONS

Size = TypeVar("Size", float, Array)

_SIDE_OFFSET = 52
"""Any one description gives the bytes more than this many slope indices before the cut. That is watchable."""
_SIDE_OFFSET_BY_LOSS = (0, USUAL_LOSS, 0.3), (_SIDE_OFFSET, 35, _SIDE_OFFSET)
"""The same with parity. The default favours the sides; a user who names another loss wants it met."""
_SIDE_COUNTS = (1, 2, 4)
"""The counts of descriptions that each get a layer of their own. A block has too few layers for all."""
_CONCEALMENT_LIMIT = 64
"""Thanks to concealment, a lost byte costs at most about this many times the slope at the cut."""
_LOSS_PROPAGATION = 1.5
"""A factor on the loss rate, as a lost packet also makes the later bytes of its codestreams useless."""
_SMALLEST_FOR_PARITY, _PACKET_COST = 400, 47
"""In bytes. The second is the framing of a packet, with that of UDP and IP."""
_MAX_EXTRACTION_RATIO = 2
"""Extraction keeps a stream's protection up to this ratio of rates. Beyond it, motion is too big a share."""
_SHARES = (0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.85, 1)


@dataclass(frozen=True)
class Protection:
    """The layers of an embedded stream, strongest first."""

    ends: tuple[float, ...] = (0, 1)
    """The share of the source bytes at which each ends."""
    costs: tuple[float, ...] = (1, 1)
    """The bytes sent for each source byte in each. A side can decode those that cost a copy for each."""
    has_parity: bool = False
    """If not, there are two layers: one that is repeated, and one that is sent once."""
    margin: float = 0.0
    """With parity: the rows that the weakest layer spares at the planned loss, over the root of all rows."""
    loss: float = 0.0

    @classmethod
    def repeating(cls, share: float, descriptions: int) -> Protection:
        return cls((share, 1), (descriptions, 1))

    def cost(self, ends: Sequence[Size]) -> Size:
        """The bytes sent for a stream whose layers end at these sizes."""
        sent: Size = ends[-1] * self.costs[-1]
        for end, own, following in zip(ends, self.costs, self.costs[1:], strict=False):
            sent = sent + end * (own - following)
        return sent

    @property
    def expansion(self) -> float:
        """The bytes sent for each source byte, without packet framing."""
        return self.cost(self.ends)

    def sources(self, rows: int) -> list[int]:
        """Each layer's k in a block of this many rows. Fewer rows than planned get more parity."""
        most = rows * (1 - self.loss) - self.margin * math.sqrt(rows)
        return [max(int(min(rows / cost, max(most, rows / self.costs[0])) + 1e-6), 1) for cost in self.costs]

    def filling(self, room: float) -> Protection:
        """The protection for a stream with `room` bytes to send for each of all its source bytes."""
        all_strongest = self.has_parity and room > self.costs[0]
        return Protection((1,), self.costs[:1], has_parity=True) if all_strongest else self

    def side_layer(self, descriptions: int) -> int | None:
        """The last layer that one of several descriptions gives alone."""
        layers = [n for n, cost in enumerate(self.costs) if cost >= descriptions > 1]
        return layers[-1] if layers else None


@dataclass(frozen=True)
class Delivery:
    """The settings of packetisation that the header does not record. Its `repr` goes into the stream id."""

    kbps: float | None = None
    """With None, the stream is cut at the slope that `--quality` implies."""
    mtu: int = DEFAULT_MTU
    cbr: bool = False
    cut_from: float | None = None
    """In extraction: the rate of the original stream, in kbit/s."""


def packet_size(gop_bytes: float, mtu: int) -> int:
    """The packet size to use with FEC, which may be below `mtu`.

    The parity's safety margin falls with the square root of the packet count, and the framing grows with
    it. Their sum is least at a count that grows with the 2/3 power of the bytes.
    """
    packets = min((max(gop_bytes, 1) / _PACKET_COST) ** (2 / 3), MAX_ROWS - MAX_DESCRIPTIONS)
    return min(mtu, max(int(gop_bytes / packets), _SMALLEST_FOR_PARITY))


def block_shape(packets: float, descriptions: int) -> tuple[int, int]:
    """The MD-FEC blocks for at least this many packets, and their rows, which descriptions share evenly."""
    turns = max(math.ceil(packets / descriptions), 1 if descriptions > 1 else 2)
    blocks = -(-turns // (MAX_ROWS // descriptions))
    return blocks, -(-turns // blocks) * descriptions


def _side_share(curve: RdCurve, source: float, offset: float) -> float:
    """The share of `source` bytes that lies more than `offset` slope indices before their end."""
    source = max(min(source, curve.total), 1)
    return min(curve.bytes_at(max(curve.slope_index(source) - offset, BASE_LAYER_INDEX)) / source, 1)


def _least_repeated_share(curve: RdCurve, size: float, fixed_quality: bool, descriptions: int) -> float:
    """The least share of the source bytes that gives a watchable side picture.

    At a fixed rate, a larger share moves the cut, so this is a damped fixed-point iteration.
    """
    share = 0.0
    for _ in range(4):
        source = size if fixed_quality else size / (1 + share * (descriptions - 1))
        needed = _side_share(curve, source, _SIDE_OFFSET)
        share = (share + needed) / 2 if share else needed
    return share


def _best_repetition(
    curve: RdCurve, size: float, fixed_quality: bool, descriptions: int, loss: float, least: float
) -> Protection:
    """Without parity: the repeated share, from `least` up, that removes the most expected squared error."""
    slope = float(slope_of_index(curve.slope_index(size)))
    slopes = np.minimum(slope_of_index(SLOPE_INDICES - 0.5), _CONCEALMENT_LIMIT * slope)
    gains = (np.diff(curve.bytes, prepend=0) * slopes).cumsum()
    repeated, single = (max(1 - _LOSS_PROPAGATION * loss**copies, 1e-3) for copies in (descriptions, 1))

    def expected_gain(protection: Protection) -> float:
        source = size if fixed_quality else size / protection.expansion
        first, whole = np.interp(np.multiply(protection.ends, source), curve.bytes, gains)
        gain = repeated * (first + (whole - first) * single * (1 - OUTAGE / descriptions))
        return float(gain) - (slope * source * protection.expansion if fixed_quality else 0)

    shares = (least, *(share for share in _SHARES if share > least))
    return max((Protection.repeating(share, descriptions) for share in shares), key=expected_gain)


def _layered(packets: float, descriptions: int, loss: float, least: float) -> Protection:
    """The layers of MD-FEC, of which one description gives at least the share `least`, and several more."""
    rows = block_shape(packets, descriptions)[1]
    layers = dict(best_layers(rows, descriptions, loss))
    for arrived in (count for count in _SIDE_COUNTS if count < descriptions):
        needed, share = descriptions / arrived, min(least * math.sqrt(arrived), 1)
        nearest = min((cost for cost in layers if cost >= needed), default=math.inf)
        if layers.get(nearest, 0) < share:
            # A layer that is only a little stronger than needed takes those bytes. Otherwise add one.
            cost = nearest if nearest < 1.3 * needed else needed
            layers = {other: end for other, end in layers.items() if other > cost or end > share}
            layers[cost] = share
    costs = sorted(layers, reverse=True)
    margin = (1 - loss - 1 / costs[-1]) * math.sqrt(rows)
    return Protection(tuple(layers[cost] for cost in costs), tuple(costs), True, margin, loss)


def choose_protection(header: Header, delivery: Delivery, curve: RdCurve, size: float) -> Protection:
    """The best protection for a typical GOP. `size` is its sent bytes or, with no rate, its source bytes."""
    fixed_quality, count = not delivery.kbps, header.descriptions
    if header.redundancy is None and header.loss is None:
        return Protection()
    least = _least_repeated_share(curve, size, fixed_quality, count) if count > 1 else 0.0
    if header.redundancy is not None or not header.loss:
        return Protection.repeating(max(least, (header.redundancy or 0) / 1000), count)
    if delivery.kbps and delivery.cut_from:
        size *= min(delivery.cut_from / delivery.kbps, _MAX_EXTRACTION_RATIO)
    loss = header.loss / 1000
    if not header.parity:
        return _best_repetition(curve, size, fixed_quality, count, loss, least)
    sent = size * 1.4 / (1 - loss) if fixed_quality else size
    packets = sent / packet_size(sent, delivery.mtu)
    source = size if fixed_quality else size / _layered(packets, count, loss, 0).expansion
    offset = float(np.interp(loss, *_SIDE_OFFSET_BY_LOSS))
    return _layered(packets, count, loss, _side_share(curve, source, offset))
