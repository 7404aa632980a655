"""Unequal error protection (UEP): how much to repeat, and how much FEC parity to add.

With `--redundancy` the repeated share is given. With `--loss`, a coordinate descent finds the layers and
parity with the least expected distortion, over a channel with random loss, bursts and path outages.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.rate.curve import SLOPE_INDICES, RdCurve, slope_of_index
from mdcvideo.rate.gop import BASE_LAYER_INDEX
from mdcvideo.stream import fec
from mdcvideo.stream.header import Header
from mdcvideo.stream.packet import DEFAULT_MTU

Size = TypeVar("Size", float, Array)

_MIN_SIDE_OFFSET = 52
"""Bytes more than this many slope indices (6.5 octaves of slope) before the cut are always repeated."""
_CONCEALMENT_LIMIT = 64
"""Thanks to concealment, a lost byte costs at most about this many times the slope at the cut."""
_BURST = 8
"""The mean length of a burst, in packets."""
_LOSS_PROPAGATION = 1.5
"""A factor on the loss rate, as a lost packet also makes the later bytes of its codestreams useless."""
_OUTAGE_SHARE = 0.25
"""The share of the time that a path is taken to be down, relative to the loss rate and on top of it."""
_PACKETS_FOR_PARITY, _SMALLEST_FOR_PARITY = 24, 400
_MAX_EXTRACTION_RATIO = 2
"""Extraction keeps a stream's protection up to this ratio of rates. Beyond it, motion is too big a share."""
_SHARES = (0, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.85, 1)
_PARITIES = (0, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.7, 1, 1.5, 2.5)


@dataclass(frozen=True)
class Protection:
    """The three layers of an embedded stream: repeated, protected by parity alone, and unprotected."""

    repeated: float = 0.0
    """The share of the bytes in the first layer."""
    protected: float = 0.0
    """The second layer's share of the rest."""
    repeated_parity: float = 0.0
    """Parity bytes for each byte of the first layer; likewise for the second."""
    protected_parity: float = 0.0

    @property
    def ends(self) -> tuple[float, float]:
        """The shares at which the first two layers end."""
        return self.repeated, self.repeated + (1 - self.repeated) * self.protected

    @property
    def has_parity(self) -> bool:
        protected = (1 - self.repeated) * self.protected
        return self.repeated * self.repeated_parity + protected * self.protected_parity > 0

    def cost(self, first: Size, second: Size, size: Size, descriptions: int) -> Size:
        """The bytes sent for a stream of `size` whose layers end at `first` and `second`."""
        first_extra = first * (descriptions - 1 + self.repeated_parity)
        cost: Size = size + first_extra + (second - first) * self.protected_parity
        return cost

    def expansion(self, descriptions: int) -> float:
        """The bytes sent for each source byte, without packet framing."""
        return self.cost(*self.ends, 1, descriptions)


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
    """The packet size to use with FEC: below `mtu` for a small GOP, since short blocks protect poorly."""
    return min(mtu, max(int(gop_bytes / _PACKETS_FOR_PARITY), _SMALLEST_FOR_PARITY))


@functools.lru_cache(maxsize=4096)
def _residual_loss(sources: int, parity: int, copies: int, loss: float, window: int) -> float:
    """The expected share of an FEC block's source packets that are still missing after FEC decoding.

    Each source is sent `copies` times, and the block is spread evenly over `window` packets. The erasure code
    is taken to be ideal: it fails if more than `parity` symbols are lost. The count of lost symbols is
    beta-binomial, and the result is the mean of two cases: independent loss, and bursts.
    """
    count, source_loss = sources + parity, loss**copies
    mean = (sources * source_loss + parity * loss) / count
    lost = np.arange(count + 1.0)
    residual = 0.0
    for correlation in (1e-6, min(2 * _BURST * (1 - loss) / (window + 2 * _BURST), 0.5)):
        alpha = mean * (1 / correlation - 1)
        beta = (1 - mean) * (1 / correlation - 1)
        # P(k + 1) / P(k) of the beta-binomial distribution.
        ratios = (count - lost[:-1]) * (lost[:-1] + alpha) / (lost[1:] * (count - lost[1:] + beta))
        logs = np.concatenate([[0], np.log(ratios).cumsum()])
        probabilities = np.exp(logs - logs.max())
        residual += float((probabilities * lost)[parity + 1 :].sum() / probabilities.sum()) / count / 2
    return residual * source_loss / mean


@dataclass
class _ExpectedGain:
    """The squared error that a typical GOP is expected to remove over a lossy channel, by its protection."""

    curve: RdCurve
    size: float
    """The GOP's sent bytes; or with `fixed_quality`, its source bytes."""
    fixed_quality: bool
    """Whether protection adds to the size, at a rate penalty, rather than displacing source bytes."""
    descriptions: int
    loss: float
    mtu: int

    def __post_init__(self) -> None:
        self.slope = float(slope_of_index(self.curve.slope_index(self.size)))
        slopes = np.minimum(slope_of_index(SLOPE_INDICES - 0.5), _CONCEALMENT_LIMIT * self.slope)
        self.gains = (np.diff(self.curve.bytes, prepend=0) * slopes).cumsum()
        self.packet = packet_size(self.size, self.mtu)

    def _usable_share(self, size: float, parity: float, copies: int, sent: float) -> float:
        """The share of a layer of `size` bytes that the decoder can use, in a GOP of `sent` bytes."""
        packets = max(math.ceil(size / self.packet), 1)
        sources = math.ceil(packets / fec.block_count(packets, lambda count: round(parity * count)))
        window = math.ceil(sent / self.packet)
        residual = _residual_loss(sources, round(parity * sources), copies, self.loss, window)
        return max(1 - _LOSS_PROPAGATION * residual, 1e-3)

    def __call__(self, protection: Protection) -> float:
        expansion = protection.expansion(self.descriptions)
        size = self.size if self.fixed_quality else self.size / expansion
        first, second = (size * share for share in protection.ends)
        gains = np.diff(np.interp([0, first, second, size], self.curve.bytes, self.gains))
        sent = size * expansion
        outage = _OUTAGE_SHARE * self.loss * (self.descriptions > 1)
        usable = functools.partial(self._usable_share, sent=sent)
        repeated = usable(first, protection.repeated_parity, self.descriptions) if first else 1
        protected = usable(second - first, protection.protected_parity, 1) if second > first else 1
        # A layer is of use only if the layers before it arrived.
        shares = np.cumprod([repeated, protected * (1 - outage), usable(size - second, 0, 1)])
        return float(gains @ shares) - (self.slope * sent if self.fixed_quality else 0)


def _least_repeated(curve: RdCurve, size: float, fixed_quality: bool, descriptions: int) -> float:
    """The least share to repeat for a watchable side picture.

    At a fixed rate, repeating more moves the cut, so this is a damped fixed-point iteration.
    """
    share = 0.0
    for _ in range(4):
        source = max(min(size if fixed_quality else size / (1 + share * (descriptions - 1)), curve.total), 1)
        slope_index = max(curve.slope_index(source) - _MIN_SIDE_OFFSET, BASE_LAYER_INDEX)
        needed = min(curve.bytes_at(slope_index) / source, 1)
        share = (share + needed) / 2 if share else needed
    return share


def choose_protection(header: Header, delivery: Delivery, curve: RdCurve, size: float) -> Protection:
    """The best protection for a typical GOP. `size` is its sent bytes or, with no rate, its source bytes."""
    fixed_quality, count = not delivery.kbps, header.descriptions
    if header.redundancy is None and header.loss is None:
        return Protection()
    least = _least_repeated(curve, size, fixed_quality, count) if count > 1 else 0.0
    if header.redundancy is not None or not header.loss:
        return Protection(max(least, (header.redundancy or 0) / 1000))
    if delivery.kbps and delivery.cut_from:
        size *= min(delivery.cut_from / delivery.kbps, _MAX_EXTRACTION_RATIO)
    expected_gain = _ExpectedGain(curve, size, fixed_quality, count, header.loss / 1000, delivery.mtu)
    choices = {"repeated": (least, *(share for share in _SHARES if share > least))}
    best = Protection(least)
    if header.parity:
        choices |= {"protected_parity": _PARITIES, "protected": _SHARES, "repeated_parity": _PARITIES}
        best = Protection(max(least, 0.2), 0.7, 0.1, min(3 * header.loss / 1000, 1))
    for _ in range(2):
        for name, values in choices.items():
            best = max((replace(best, **{name: value}) for value in values), key=expected_gain)
    return best
