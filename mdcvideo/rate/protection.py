"""How much to repeat, and how much parity to add, for the redundancy or the loss asked for."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.rate.curve import SLOPE_INDICES, RdCurve, index_of_slope, slope_of_index
from mdcvideo.rate.gop import BASE_LAYER_SLOPE
from mdcvideo.stream.header import Header
from mdcvideo.stream.packet import DEFAULT_MTU

Size = TypeVar("Size", float, Array)

_WATCHABLE = 52
"""Every description repeats at least the bytes this many positions (6.5 octaves of slope) before the cut."""
_CONCEALED = 64
"""Concealment bounds a lost byte's harm at about this many times the last byte's worth."""
_BURST = 8
_SPILL = 1.5
"""A lost packet also spoils later bytes of its codestreams."""
_OUTAGE_SHARE = 0.25
"""A path is taken to be dark for this share of the loss rate, on top of it."""
_PACKETS_FOR_PARITY, _SMALLEST_FOR_PARITY = 24, 400
_KEPT_THROUGH = 2
"""A cut keeps its stream's protection up to this ratio of rates; beyond it, motion is too large a share."""
_SHARES = (0, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.85, 1)
_PARITIES = (0, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.7, 1, 1.5, 2.5)


@dataclass(frozen=True)
class Protection:
    """Three layers of the embedded stream: repeated, guarded by parity alone, and bare."""

    repeated: float = 0.0
    """The share of the bytes in the first layer."""
    protected: float = 0.0
    """The second layer's share of the rest."""
    repeated_parity: float = 0.0
    """Parity bytes for each byte of the layer."""
    protected_parity: float = 0.0

    @property
    def ends(self) -> tuple[float, float]:
        """The shares at which the first two layers end."""
        return self.repeated, self.repeated + (1 - self.repeated) * self.protected

    @property
    def has_parity(self) -> bool:
        return (
            self.repeated * self.repeated_parity
            + (1 - self.repeated) * self.protected * self.protected_parity
            > 0
        )

    def cost(self, first: Size, second: Size, size: Size, descriptions: int) -> Size:
        """The bytes sent for a stream of `size` whose layers end at `first` and `second`."""
        cost: Size = (
            size
            + first * (descriptions - 1 + self.repeated_parity)
            + (second - first) * self.protected_parity
        )
        return cost

    def expansion(self, descriptions: int) -> float:
        return self.cost(*self.ends, 1, descriptions)


@dataclass(frozen=True)
class Delivery:
    """What is asked of the packets, beyond what the header records."""

    kbps: float | None = None
    """None sends all that was coded down to the slope aimed at."""
    mtu: int = DEFAULT_MTU
    cbr: bool = False
    cut_from: float | None = None
    """The rate of the stream that these are cut from."""


def packet_size(gop_bytes: float, mtu: int) -> int:
    """Parity needs a fair number of packets to work on."""
    return min(mtu, max(int(gop_bytes / _PACKETS_FOR_PARITY), _SMALLEST_FOR_PARITY))


@functools.lru_cache(maxsize=4096)
def _residual_loss(sources: int, parity: int, copies: int, loss: float, window: int) -> float:
    """The share of a block that stays lost, half the time at random and half in bursts.

    The block is spread over `window` packets. Its losses are taken to be beta-binomial.
    """
    count, alone = sources + parity, loss**copies
    mean = (sources * alone + parity * loss) / count
    lost = np.arange(count + 1.0)
    residual = 0.0
    for correlation in (1e-6, min(2 * _BURST * (1 - loss) / (window + 2 * _BURST), 0.5)):
        alpha = mean * (1 / correlation - 1)
        beta = (1 - mean) * (1 / correlation - 1)
        ratios = (count - lost[:-1]) * (lost[:-1] + alpha) / (lost[1:] * (count - lost[1:] + beta))
        logs = np.concatenate([[0], np.log(ratios).cumsum()])
        chances = np.exp(logs - logs.max())
        residual += float((chances * lost)[parity + 1 :].sum() / chances.sum()) / count / 2
    return residual * alone / mean


@dataclass
class _Outlook:
    """The squared error that a typical GOP is expected to remove, over a lossy channel."""

    curve: RdCurve
    size: float
    """Of the GOP as sent; with `fixed`, before any protection."""
    fixed: bool
    descriptions: int
    loss: float
    mtu: int

    def __post_init__(self) -> None:
        self.slope = float(slope_of_index(self.curve.slope_index(self.size)))
        worth = np.minimum(slope_of_index(SLOPE_INDICES - 0.5), _CONCEALED * self.slope)
        self.gains = (np.diff(self.curve.bytes, prepend=0) * worth).cumsum()
        self.packet = packet_size(self.size, self.mtu)

    def _kept(self, size: float, parity: float, copies: int, sent: float) -> float:
        sources = min(max(math.ceil(size / self.packet), 1), 1024)
        window = math.ceil(sent / self.packet)
        return max(
            1 - _SPILL * _residual_loss(sources, round(parity * sources), copies, self.loss, window), 1e-3
        )

    def __call__(self, protection: Protection) -> float:
        expansion = protection.expansion(self.descriptions)
        size = self.size if self.fixed else self.size / expansion
        first, second = (size * share for share in protection.ends)
        gains = np.diff(np.interp([0, first, second, size], self.curve.bytes, self.gains))
        sent = size * expansion
        dark = _OUTAGE_SHARE * self.loss * (self.descriptions > 1)
        kept = np.cumprod(
            [
                self._kept(first, protection.repeated_parity, self.descriptions, sent) if first else 1,
                (self._kept(second - first, protection.protected_parity, 1, sent) if second > first else 1)
                * (1 - dark),
                self._kept(size - second, 0, 1, sent),
            ]
        )
        return float(gains @ kept) - (self.slope * sent if self.fixed else 0)


def _least_repeated(curve: RdCurve, size: float, fixed: bool, descriptions: int) -> float:
    """The share without which a side is not watchable."""
    share = 0.0
    for _ in range(4):
        unique = max(min(size if fixed else size / (1 + share * (descriptions - 1)), curve.total), 1)
        slope_index = max(curve.slope_index(unique) - _WATCHABLE, float(index_of_slope(BASE_LAYER_SLOPE)) + 1)
        share = (
            (share + min(curve.bytes_at(slope_index) / unique, 1)) / 2
            if share
            else min(curve.bytes_at(slope_index) / unique, 1)
        )
    return share


def choose_protection(header: Header, delivery: Delivery, curve: RdCurve, size: float) -> Protection:
    """For a typical GOP with this curve: of `size` bytes as sent, or with no rate, before protection."""
    fixed = not delivery.kbps
    if header.redundancy is None and header.loss is None:
        return Protection()
    least = _least_repeated(curve, size, fixed, header.descriptions) if header.descriptions > 1 else 0.0
    if header.redundancy is not None or not header.loss:
        return Protection(max(least, (header.redundancy or 0) / 1000))
    if delivery.kbps and delivery.cut_from:
        size *= min(delivery.cut_from / delivery.kbps, _KEPT_THROUGH)
    outlook = _Outlook(curve, size, fixed, header.descriptions, header.loss / 1000, delivery.mtu)
    choices = {"repeated": [least, *(share for share in _SHARES if share > least)]}
    best = Protection(least)
    if header.parity:
        choices |= {
            "protected_parity": [*_PARITIES],
            "protected": [*_SHARES],
            "repeated_parity": [*_PARITIES],
        }
        best = Protection(max(least, 0.2), 0.7, 0.1, min(3 * header.loss / 1000, 1))
    for _ in range(2):
        for name, values in choices.items():
            best = max((replace(best, **{name: value}) for value in values), key=outlook)
    return best
