"""Plans: descriptions of an MCTF, which `analysis.py` runs forwards and `synthesis.py` backwards."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import NamedTuple

from mdcvideo.temporal import algebra
from mdcvideo.temporal.algebra import PHASES, Filter
from mdcvideo.temporal.filters import LEGALL_53, TemporalFilter

MAX_LEVELS = 6
KEY_LEVEL = MAX_LEVELS + 1
"""The temporal level that a predicted key frame counts as."""
LOW, HIGH, SYNTHETIC, OPENING = 0, 1, 2, 4
"""Subband indices, which tell apart the subband frames at one time.

LOW is a key frame, or the one subband frame of a finer level. HIGH is a detail frame at the time of a key
frame: a bank's high band, or a key frame that is predicted. SYNTHETIC is a bit that marks either as text or
graphics. OPENING is a bank's low band at position -1, which is the clip's first frame.
"""
_SYNTHESIS_REACH = 4
"""The synthesis filters' reach each way, in blocks of PHASES frames. Longer ones gain next to nothing."""


@dataclass(frozen=True)
class Lift:
    """One level: odd frames become details by prediction, and even ones are updated from them."""

    filter: TemporalFilter = LEGALL_53
    update: bool = True
    first_pixel: bool = False
    """Whether a pixel that predicts several is updated from the first of them, rather than their mean."""

    @property
    def bidirectional(self) -> bool:
        return self.filter.two_sided


class FilterOutput(NamedTuple):
    """One subband of a bank: the low-pass or high-pass output at every fourth frame of the last level."""

    phase: int
    """Its position modulo 4. Haar filters that frame and the next. Odd phases are the shifted basis."""
    high: bool
    description_mask: int
    """A bit for each description."""
    partner: int = 0
    """If a further Haar step predicts this low band from another, the offset to that one; else 0."""

    @property
    def name(self) -> str:
        """Its name in Petrisor 2009: hat for even coefficients and check for odd ones, of basis I or II."""
        accent = "hat" if self.phase in (0, 3) else "check"
        return f"{'d' if self.high else 'a'}-{accent} {'II' if self.phase % 2 else 'I'}"


@dataclass(frozen=True)
class Bank:
    """A redundant (oversampled) filter bank as the last level of a plan.

    A position is an index into that level's input frames. Only a Haar bank can be motion-compensated.
    """

    lift: Lift
    bands: tuple[FilterOutput, ...]
    compensated_pairs: bool = False
    """Whether a pair of frames whose high band is kept is filtered with motion compensation."""
    compensated_averages: bool = False
    """Whether a pair whose high band is dropped is. Its low band is then a motion-compensated average."""
    on_earlier_frame: bool = True
    """If not, both averages are aligned with the frame that they share. Such a bank can only be decoded."""
    opening_index: int = OPENING

    def band(self, position: int, high: bool = False) -> FilterOutput | None:
        return next((band for band in self.bands if band[:2] == (position % PHASES, high)), None)

    def follower(self, position: int) -> int | None:
        """The position of the low band that is predicted from the one here."""
        offsets = (
            band.partner for band in self.bands if (band.phase + band.partner - position) % PHASES == 0
        )
        return next((position - offset for offset in offsets if offset and position >= offset), None)

    def aligned_with(self, position: int) -> int:
        """The position of the frame that a motion-compensated average is aligned with."""
        return position if self.on_earlier_frame or self.band(position + 1, high=True) else position + 1

    def filter(self, high: bool) -> Filter:
        return self.lift.filter.pair[high]

    @property
    def reach(self) -> int:
        """How many positions each way a decoder uses: optimal with Haar, and within 1% of it with 5/3."""
        return 3 + 2 * len(self.lift.filter.steps) * self.lift.bidirectional

    def polyphase(self, normalised: bool = False) -> algebra.Laurent:
        pair = self.lift.filter.pair
        return algebra.polyphase(pair.normalised() if normalised else pair, [band[:2] for band in self.bands])

    def _optimal_synthesis(self) -> algebra.Laurent:
        return algebra.optimal_inverse(self.polyphase(normalised=True), _SYNTHESIS_REACH, _SYNTHESIS_REACH)

    @property
    def noise_gain(self) -> float:
        """The noise gain of the optimal central decoder, summed over four frames."""
        return algebra.noise_gain(self._optimal_synthesis())

    @property
    def weight_share(self) -> float:
        """The mean weight of its low bands, over that of a plain level's. Redundancy makes it less than 1."""
        lows = [energy for band, (energy, _) in self.energies.items() if not band.high]
        return sum(lows) / len(lows) / sum(tap**2 for tap in self.lift.filter.synthesis.low.taps)

    @functools.cached_property
    def energies(self) -> dict[FilterOutput, tuple[float, float]]:
        """For each band's synthesis response: its energy, and twice its autocorrelation at a lag of 1."""
        energies = {}
        for band, response in zip(self.bands, algebra.responses(self._optimal_synthesis()), strict=True):
            scale = 0.5 if band.high else 2.0
            # Rounded, so that the bytes do not depend on the linear algebra library.
            products = response @ response, 2 * response[1:] @ response[:-1]
            energies[band] = round(scale * float(products[0]), 5), round(scale * float(products[1]), 5)
        return energies


@dataclass(frozen=True)
class Plan:
    """A temporal transform. Each level, finest first, filters the approximation frames of the one before."""

    lifts: tuple[Lift, ...]
    bank: Bank | None = None
    """One more level, which is redundant."""
    phases: int = 1
    """With 2 and no bank, the even and the odd frames are transformed separately."""
    key_gops: int = 1
    """The GOPs from one entry point to the next. The key frames between them may be predicted."""

    @classmethod
    def dyadic(cls, filter: TemporalFilter, levels: int, update: bool = True, key_gops: int = 1) -> Plan:
        return cls((Lift(filter, update),) * levels, key_gops=key_gops)

    @property
    def spacing(self) -> int:
        """The distance, in source frames, between the approximation frames that the lifts leave."""
        return self.phases << len(self.lifts)

    @property
    def gop_length(self) -> int:
        """The number of frames after which the transform repeats."""
        return self.spacing * (PHASES if self.bank else 1)

    @property
    def subbands(self) -> int:
        """The number of subband frames in a GOP."""
        if not self.bank:
            return self.gop_length
        return self.gop_length - PHASES + sum(1 + bool(band.partner) for band in self.bank.bands)

    @property
    def opening(self) -> int:
        """The number of extra subband frames in the first GOP: 1 if the bank has an OPENING band."""
        return int(bool(self.bank and self.bank.band(-1)))

    @property
    def lead_in(self) -> int:
        """How many GOPs early a decoder must start, as the lifting steps reach into those before."""
        return max((1 if lift.filter.is_basic else len(lift.filter.steps) for lift in self.lifts), default=1)

    def level(self, time: int, subband_index: int = LOW) -> int:
        """The temporal level of a subband frame, from 1 for the finest details; 0 for a low band."""
        if offset := time % self.spacing // self.phases:
            return (offset & -offset).bit_length()
        if not subband_index & HIGH:
            return 0
        if not self.bank:
            return KEY_LEVEL
        return len(self.lifts) + (1 if self.bank.band(time // self.spacing, high=True) else 2)

    def dyadic_approximation(self) -> tuple[list[tuple[Lift, int, int]], int]:
        """A plain dyadic transform that approximates this plan, for estimating its rate.

        Returns (lift, prediction distance, interval between detail frames) for each level, and the key
        interval. All are in source frames.
        """
        levels = [(lift, self.phases << n, 2 << n) for n, lift in enumerate(self.lifts)]
        if not self.bank:
            return levels, self.spacing // self.phases
        steps = 1 + any(band.partner for band in self.bank.bands)
        levels += [(self.bank.lift, self.spacing * (n + 1), 2 * self.spacing) for n in range(steps)]
        return levels, self.spacing * steps
