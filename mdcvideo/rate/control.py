"""Foreseeing where a clip will be cut, while it is still being coded.

Motion's price of a bit, the stagger of the thresholds and the depth of coding all follow the
final slope, which only the whole clip settles. A probe of a few frames gives a first estimate and
each coded GOP improves it. Where it proves far off, the clip is coded again.
"""

from __future__ import annotations

import itertools
import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from mdcvideo.entropy.bitplanes import PASSES
from mdcvideo.errors import MdcWarning, MediaError
from mdcvideo.media.clip import Clip
from mdcvideo.rate.allocation import (
    FRAMING,
    Spool,
    allocate,
    budget,
    check_rate,
    protection_for,
)
from mdcvideo.rate.cbr import CbrAllocator
from mdcvideo.rate.curve import (
    EMPTY_CURVE,
    LAST_INDEX,
    OCTAVE,
    RdCurve,
    extrapolated,
    index_of_step,
    step_of_index,
)
from mdcvideo.rate.gop import Gop
from mdcvideo.rate.protection import Delivery
from mdcvideo.rate.search import settle_step
from mdcvideo.stream.header import Header
from mdcvideo.stream.packet import Packet

_DEFAULT_STEP = 256
"""In picture units: eight levels of 8-bit video."""
_FINEST_STEP, _COARSEST_STEP = 1, 1 << 16
_SPARE_PASSES = {"fast": 1, "medium": 2, "slow": 4}
_MISS_ALLOWED, _SMALL_MISS = 20, 1.5
"""The mean error of the forecast, in positions, beyond which the clip is coded again."""
_NEAR, _CUT_LEAD = 14, 2
"""In positions: the miss within which bytes steer the next pass, and how far before its aim to cut."""
_MAX_PASSES = 4
_PROBE_REACH = 1.3
"""The octaves of step over which a probe is believed."""
_SMALL_PICTURE = 1 << 22
_TRUST_IN_SAMPLES, _TRUST_IN_OPENING = 96, 8
"""How many coded frames a probe is worth, if it could sample the whole clip or only its start."""
_CBR_MEMORY = 24
_SHORT = "the files fall short of --bitrate, as the video grew simpler late; encode from a file to use it all"


@dataclass
class Forecast:
    """What a coder should aim at. It is read as each frame goes in."""

    step: float
    """The last threshold in picture units; 0 for lossless coding."""
    spare_passes: int = 0
    first_pass: bool = False
    """Whether the clip will surely be coded again, so that this pass may be a quick one."""
    used: list[float] = field(default_factory=list)
    """The slope indices that the GOPs so far were coded for."""
    deeper: Callable[[Gop, float], float | None] | None = None
    """For a GOP coded at some step, a finer one at which to code its texture again; or None."""
    length: int | None = None
    """Set by the coder once it has read the last frame."""


class Coder(Protocol):
    def probe(self, step: float) -> RdCurve:
        """The likely curve of an average frame, from a few coded at `step`."""

    def gops(self, forecast: Forecast) -> Iterator[Gop]:
        """Code the clip from its start."""


@dataclass
class RateControl:
    header: Header
    clip: Clip
    coder: Coder
    delivery: Delivery
    preset: str
    coarseness: float
    """Where `delivery` has no rate: the factor on the default step, or 0 for lossless coding."""

    def __post_init__(self) -> None:
        self.limits = (
            index_of_step(_COARSEST_STEP),
            index_of_step(_FINEST_STEP << max(12 - self.header.format.depth, 0) >> 1 or 1),
        )
        check_rate(self.header, self.delivery)

    def packets(self) -> Iterator[Packet]:
        if not self.delivery.kbps:
            yield from self._at_quality()
            return
        prior, unique = self._probe()
        step, spare_passes = self._step(prior, unique), _SPARE_PASSES[self.preset]
        if self.delivery.cbr:
            yield from self._at_constant_rate(step, spare_passes)
        elif self.clip.rereadable:
            yield from self._at_rate(Forecast(step, spare_passes, self.preset == "slow"), prior, unique)
        else:
            yield from self._at_rate(Forecast(step, spare_passes + 2 * PASSES), prior, unique)

    def _at_quality(self) -> Iterator[Packet]:
        step = _DEFAULT_STEP * self.coarseness
        slope_index = index_of_step(step) if step else LAST_INDEX
        with Spool(self.coder.gops(Forecast(step, 1))) as spool:
            yield from allocate(self._counted(spool), self.delivery, spool, slope_index)

    def _at_rate(self, forecast: Forecast, prior: RdCurve, unique: float) -> Iterator[Packet]:
        video = self.header.format
        again_is_cheap = self.header.frames == 1
        again_is_cheap &= video.width * video.height <= _SMALL_PICTURE
        allowed = _SMALL_MISS if again_is_cheap else _MISS_ALLOWED
        gops = self._followed(forecast, prior, unique)
        for passes in itertools.count(1):
            with Spool(gops) as spool:
                slope_index, short = self._outcome(spool, forecast)
                miss = np.abs(slope_index - np.array(forecast.used)).mean()
                again = forecast.first_pass or short or miss > allowed * passes
                if not again or passes == _MAX_PASSES or not self.clip.rereadable:
                    if short:
                        warnings.warn(_SHORT, MdcWarning, stacklevel=2)
                    yield from allocate(self._counted(spool), self.delivery, spool)
                    return
            forecast = Forecast(
                step_of_index(slope_index), forecast.spare_passes + PASSES * short, used=[slope_index]
            )
            gops = self.coder.gops(forecast)

    def _counted(self, spool: Spool) -> Header:
        if not spool.frames:
            raise MediaError(f"{self.clip.name} has no frames")
        return replace(self.header, frames=spool.frames)

    def _at_constant_rate(self, step: float, spare_passes: int) -> Iterator[Packet]:
        """A constant rate: nothing is held back, and the step follows the recent cuts."""
        allocator = CbrAllocator(self.header, self.delivery)
        gop_length = self.header.gop_length
        finest = step_of_index(self.limits[1])

        def deeper(gop: Gop, step: float) -> float | None:
            share = gop.curve.total / max(allocator.wanted(gop.frames), 1)
            return max(step * max(share, 0.1) / 2, finest) if share < 1 and step > finest else None

        forecast = Forecast(step, spare_passes, deeper=deeper)
        for gop in (gops := self.coder.gops(forecast)):
            length = self.header.frames or forecast.length
            group = [gop]
            if length and gop.index == length // gop_length - 1:
                # A short last GOP cannot pay for its key frame alone.
                group += gops
            reached = self._step(gop.curve, allocator.wanted(gop.frames))
            forecast.step *= (reached / forecast.step) ** -math.expm1(-gop.frames / _CBR_MEMORY)
            yield from allocator.allocate(group, length or forecast.length)
        yield from allocator.close()

    def _unique(self, curve: RdCurve) -> float:
        """The bytes of codestreams that the rate buys for a frame with this curve."""
        assert self.delivery.kbps
        expansion = protection_for(self.header, self.delivery, curve, 1).expansion(self.header.descriptions)
        return budget(self.header, self.delivery.kbps, 1) / FRAMING / expansion

    def _step(self, curve: RdCurve, unique: float) -> float:
        return step_of_index(float(np.clip(curve.slope_index(unique), *self.limits)))

    def _probe(self) -> tuple[RdCurve, float]:
        assert self.delivery.kbps
        video = self.header.format
        bits_a_pixel = 8 * budget(self.header, self.delivery.kbps, 1) / (video.width * video.height)
        # On the coarse side of what most video needs, as a coarse probe is a quick one.
        first_step = min(max(240 * bits_a_pixel**-0.7, 8), 8192)

        def probe(step: float) -> tuple[tuple[RdCurve, float], float]:
            unique = self._unique(prior := self.coder.probe(step))
            return (prior, unique), self._step(prior, unique)

        return settle_step(probe, first_step, _PROBE_REACH, tries=3)[0]

    def _followed(self, forecast: Forecast, prior: RdCurve, unique: float) -> Iterator[Gop]:
        """The GOPs, with the guide brought up to date after each."""
        frames = _TRUST_IN_SAMPLES if self.clip.seekable else _TRUST_IN_OPENING
        seen = prior * frames
        lagging = [index_of_step(forecast.step)] * 3
        for gop in self.coder.gops(forecast):
            forecast.used.append(lagging[0])
            seen = seen + (extrapolated(gop.curve, lagging[0] + 4) if gop.frames else EMPTY_CURVE)
            frames += gop.frames
            forecast.step = self._step(seen, unique * frames)
            lagging = [*lagging[1:], index_of_step(forecast.step)]
            yield gop

    def _outcome(self, spool: Spool, forecast: Forecast) -> tuple[float, bool]:
        """The position to aim at for the rate, and whether coding stopped too soon to get there."""
        self._counted(spool)
        wanted = self._unique(spool.curve * (1 / spool.frames)) * spool.frames
        reached = float(np.mean(forecast.used))
        deepest = min(forecast.used) + OCTAVE * (forecast.spare_passes // PASSES)
        short = spool.curve.total < wanted * FRAMING and deepest < self.limits[1] - 1
        curve = (
            extrapolated(spool.curve, reached + 4) if spool.curve.total < wanted * FRAMING else spool.curve
        )
        slope_index = curve.slope_index(wanted)
        if not short and abs(slope_index - reached) < _NEAR:
            # Slopes drop where the planes were made to end, so aiming by them would swing to and fro.
            slope_index = reached + OCTAVE * math.log2(
                wanted / max(spool.curve.bytes_at(reached - _CUT_LEAD), 1)
            )
        return float(np.clip(slope_index, *self.limits)), short
