"""Plans: a temporal transform as data."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import NamedTuple

from mdcvideo.temporal import algebra
from mdcvideo.temporal.algebra import PHASES, Filter

FILTERS = ("haar", "5/3")
MAX_LEVELS = 6
LOW, HIGH, OPENING = range(3)
"""The lanes of a bank's subbands. The last has the low band before the clip, which is its first frame."""
_LONG_FILTERS = 4
"""Synthesis filters that reach this many blocks each way are as good as any."""


@dataclass(frozen=True)
class Lift:
    """One level: odd frames become details by prediction, and even ones are updated from them."""

    filter: str = "5/3"
    update: bool = True
    first_pixel: bool = False
    """Whether a pixel is updated from the first that it predicts, rather than from their mean."""

    @property
    def bidirectional(self) -> bool:
        return self.filter == "5/3"


class FilterOutput(NamedTuple):
    """One filter's output at every fourth frame of the last level."""

    phase: int
    """With Haar it is made of the frames at `phase` and after it. Odd phases are the shifted basis."""
    high: bool
    description_mask: int
    """A bit for each description."""
    partner: int = 0
    """For a low band that one more Haar step predicts: the offset of the low band that predicts it."""

    @property
    def name(self) -> str:
        """As in the thesis: hats are even coefficients and checks odd ones, of basis I or II."""
        accent = "hat" if self.phase in (0, 3) else "check"
        return f"{'d' if self.high else 'a'}-{accent} {'II' if self.phase % 2 else 'I'}"


@dataclass(frozen=True)
class Bank:
    """A redundant last level. Positions count its input frames; only Haar can follow motion."""

    lift: Lift
    bands: tuple[FilterOutput, ...]
    moving_pairs: bool = False
    """Whether two frames whose high band is kept are filtered along motion."""
    moving_averages: bool = False
    """Likewise two whose high band is dropped."""

    def band(self, position: int, high: bool = False) -> FilterOutput | None:
        return next((band for band in self.bands if band[:2] == (position % PHASES, high)), None)

    def follower(self, position: int) -> int | None:
        """The position of the low band that is predicted from the one here."""
        offsets = (
            band.partner for band in self.bands if (band.phase + band.partner - position) % PHASES == 0
        )
        return next((position - offset for offset in offsets if offset and position >= offset), None)

    def grid(self, position: int) -> int:
        """Which of its two frames a moving average is aligned with: the one that no whole pair holds."""
        return position if self.band(position + 1, high=True) else position + 1

    def filter(self, high: bool) -> Filter:
        return algebra.PAIRS[self.lift.filter][high]

    def polyphase(self, normalised: bool = False) -> algebra.Laurent:
        pair = algebra.PAIRS[self.lift.filter]
        return algebra.polyphase(pair.normalised() if normalised else pair, [band[:2] for band in self.bands])

    @property
    def noise_gain(self) -> float:
        """Of the optimal central decoder, over four frames."""
        return algebra.noise_gain(algebra.optimal_inverse(self.polyphase(True), _LONG_FILTERS, _LONG_FILTERS))

    @functools.cached_property
    def energies(self) -> dict[FilterOutput, tuple[float, float]]:
        """Of each band's synthesis response: its energy, and twice its product with itself a frame later."""
        inverse = algebra.optimal_inverse(self.polyphase(True), _LONG_FILTERS, _LONG_FILTERS)
        energies = {}
        for band, response in zip(self.bands, algebra.responses(inverse), strict=True):
            scale = 0.5 if band.high else 2.0
            # Rounded, so that the bytes do not depend on the linear algebra library.
            products = response @ response, 2 * response[1:] @ response[:-1]
            energies[band] = round(scale * float(products[0]), 5), round(scale * float(products[1]), 5)
        return energies


@dataclass(frozen=True)
class Plan:
    """Levels from the finest. Each works on the approximation frames that the one before leaves."""

    lifts: tuple[Lift, ...]
    bank: Bank | None = None
    """One more level, which is redundant."""
    phases: int = 1
    """With 2 and no bank, even and odd frames are transformed apart."""

    @classmethod
    def dyadic(cls, filter: str, levels: int, update: bool = True) -> Plan:
        return cls((Lift(filter, update),) * levels)

    @property
    def spacing(self) -> int:
        """The frames between the approximation frames that the lifts leave."""
        return self.phases << len(self.lifts)

    @property
    def gop_length(self) -> int:
        """The frames after which the transform repeats."""
        return self.spacing * (PHASES if self.bank else 1)

    @property
    def subbands(self) -> int:
        """The subband frames that a period gives."""
        if not self.bank:
            return self.gop_length
        return self.gop_length - PHASES + sum(1 + bool(band.partner) for band in self.bank.bands)

    @property
    def opening(self) -> int:
        """Those that the first period gives besides."""
        return int(bool(self.bank and self.bank.band(-1)))

    def outline(self) -> tuple[list[tuple[Lift, int, int]], int]:
        """A dyadic likeness, to foresee rates by.

        Each level's lift, the distance that it predicts over and the frames for each of its
        details; then the frames for each key frame.
        """
        levels = [(lift, self.phases << n, 2 << n) for n, lift in enumerate(self.lifts)]
        if not self.bank:
            return levels, self.spacing // self.phases
        steps = 1 + any(band.partner for band in self.bank.bands)
        levels += [(self.bank.lift, self.spacing * (n + 1), 2 * self.spacing) for n in range(steps)]
        return levels, self.spacing * steps
