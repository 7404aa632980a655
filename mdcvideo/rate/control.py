"""Rate control: predicts the slope at which a clip will be cut, while the clip is still being coded.

The Lagrangian of the motion search, the scaling of the bit-plane thresholds and the number of planes coded
all depend on the final slope, which PCRD knows only at the end. A probe of a few frames gives a first
estimate, and each coded GOP improves it. If it proves far off, the clip is coded again (multi-pass).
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
from mdcvideo.rate.allocation import FRAMING, Spool, allocate, budget, check_rate, protection_for
from mdcvideo.rate.cbr import CbrAllocator
from mdcvideo.rate.curve import LAST_INDEX, OCTAVE, RdCurve, extrapolated, index_of_step, step_of_index
from mdcvideo.rate.gop import Gop
from mdcvideo.rate.protection import Delivery
from mdcvideo.rate.search import settle_step
from mdcvideo.stream.header import Header
from mdcvideo.stream.packet import Packet

_DEFAULT_STEP = 256
"""In picture units: eight levels of 8-bit video."""
_FINEST_STEP, _COARSEST_STEP = 1, 1 << 16
_SPARE_PASSES = {"fast": 1, "medium": 2, "slow": 4}
_MAX_MISS, _MAX_MISS_IN_CLOSED_LOOP, _MAX_MISS_IF_CHEAP = 20, 4, 1.5
"""The mean error of the forecast, in slope indices, beyond which the clip is coded again."""
_SMALL_PICTURE = 1 << 22
"""In pixels. A single picture up to this size is cheap to code again."""
_NEAR_MISS = 14
"""In slope indices. After a smaller miss, the next pass is aimed by the ratio of sizes, not by slope."""
_CUT_LEAD = 2
"""That ratio is taken this many slope indices before the one that the last pass aimed at."""
_MAX_PASSES = 4
_PROBE_OCTAVES = 1.3
"""A probe is trusted if the step that it suggests is within this many octaves of the step probed."""
_SAMPLED_PROBE_WEIGHT, _OPENING_PROBE_WEIGHT = 96, 8
"""The weight of a probe, in coded frames: if it sampled the whole clip, and if it saw only the start."""
_CBR_MEMORY = 24
"""The time constant, in frames, with which the step follows the video at a constant bit rate."""
_SHORT = "the files fall short of --bitrate, as the later video was simpler; encode from a file to use it all"


@dataclass
class Forecast:
    """What a coder should aim at. Rate control updates it, and the coder reads it as each frame goes in."""

    step: float
    """The quantiser step in picture units; 0 for lossless coding."""
    spare_passes: int = 0
    """Bit-plane passes to code beyond the step, in case the cut falls later than forecast."""
    first_pass: bool = False
    """Whether the clip will surely be coded again, so that this pass may be a quick one."""
    targets: list[float] = field(default_factory=list)
    """The slope indices that the GOPs so far were coded for."""
    recode_step: Callable[[Gop, float], float | None] | None = None
    """Given a GOP and its step: a finer step at which to code its texture again, or None if it will do."""
    length: int | None = None
    """The clip's frame count, which the coder reports once it has read the last frame."""
    cut_step: float | None = None
    """At a constant bit rate: the step at which the latest GOP was cut."""


class GopCoder(Protocol):
    """What a scheme gives to `RateControl`."""

    def probe(self, step: float) -> RdCurve:
        """The likely R-D curve of an average frame, from a few that are coded at `step`."""

    def gops(self, forecast: Forecast) -> Iterator[Gop]:
        """Code the clip from its start."""


@dataclass
class RateControl:
    """Drives a coder at a fixed quality, a constant bit rate (CBR) or an average one (ABR)."""

    header: Header
    clip: Clip
    coder: GopCoder
    delivery: Delivery
    preset: str
    coarseness: float
    """Where `delivery` has no rate: the factor on the default step, or 0 for lossless coding."""
    closed_loop: bool = False
    """Whether the coder predicts from frames that it has cut by the forecast, so that a miss costs more."""

    def __post_init__(self) -> None:
        finest_step = _FINEST_STEP << max(12 - self.header.format.depth, 0) >> 1 or 1
        self.limits = index_of_step(_COARSEST_STEP), index_of_step(finest_step)
        check_rate(self.header, self.delivery)

    def packets(self) -> Iterator[Packet]:
        if not self.delivery.kbps:
            yield from self._at_quality()
            return
        prior, frame_budget = self._probe()
        step, spare_passes = self._step(prior, frame_budget), _SPARE_PASSES[self.preset]
        if self.delivery.cbr:
            yield from self._at_constant_rate(step, spare_passes)
        elif self.clip.rereadable:
            yield from self._at_rate(Forecast(step, spare_passes, self.preset == "slow"), prior, frame_budget)
        else:
            # A pipe cannot be coded again, so code two more bit planes as a margin.
            yield from self._at_rate(Forecast(step, spare_passes + 2 * PASSES), prior, frame_budget)

    def _at_quality(self) -> Iterator[Packet]:
        step = _DEFAULT_STEP * self.coarseness
        slope_index = index_of_step(step) if step else LAST_INDEX
        with Spool(self.coder.gops(Forecast(step, 1))) as spool:
            yield from allocate(self._header_for(spool), self.delivery, spool, slope_index)

    def _at_rate(self, forecast: Forecast, prior: RdCurve, frame_budget: float) -> Iterator[Packet]:
        """An average bit rate: code the whole clip, again if the forecast was poor, and then cut it."""
        video = self.header.format
        is_cheap = self.header.frames == 1 and video.width * video.height <= _SMALL_PICTURE
        allowed: float = _MAX_MISS_IN_CLOSED_LOOP if self.closed_loop else _MAX_MISS
        allowed = _MAX_MISS_IF_CHEAP if is_cheap else allowed
        gops = self._adapting(forecast, prior, frame_budget)
        for passes in itertools.count(1):
            with Spool(gops) as spool:
                slope_index, short = self._next_target(spool, forecast)
                miss = np.abs(slope_index - np.array(forecast.targets)).mean()
                again = forecast.first_pass or short or miss > allowed * passes
                if not again or passes == _MAX_PASSES or not self.clip.rereadable:
                    if short:
                        warnings.warn(_SHORT, MdcWarning, stacklevel=2)
                    yield from allocate(self._header_for(spool), self.delivery, spool)
                    return
            spare_passes = forecast.spare_passes + PASSES * short
            forecast = Forecast(step_of_index(slope_index), spare_passes, targets=[slope_index])
            gops = self.coder.gops(forecast)

    def _header_for(self, spool: Spool) -> Header:
        """The header with the final frame count."""
        if not spool.frames:
            raise MediaError(f"{self.clip.name} has no frames")
        return replace(self.header, frames=spool.frames)

    def _at_constant_rate(self, step: float, spare_passes: int) -> Iterator[Packet]:
        """Send each GOP as soon as it is coded, and move the step towards that at which it was cut."""
        allocator = CbrAllocator(self.header, self.delivery)
        gop_length = self.header.gop_length
        finest = step_of_index(self.limits[1])

        def recode_step(gop: Gop, step: float) -> float | None:
            share = gop.curve.total / max(allocator.wanted(gop.frames), 1)
            return max(step * max(share, 0.1) / 2, finest) if share < 1 and step > finest else None

        forecast = Forecast(step, spare_passes, recode_step=recode_step)
        for gop in (gops := self.coder.gops(forecast)):
            length = self.header.frames or forecast.length
            group = [gop]
            if length and gop.index == length // gop_length - 1:
                # A short last GOP has too few bytes for its key frame, so it shares a budget with this one.
                group += gops
            reached = self._step(gop.curve, allocator.wanted(gop.frames))
            forecast.cut_step = reached
            forecast.step *= (reached / forecast.step) ** -math.expm1(-gop.frames / _CBR_MEMORY)
            yield from allocator.allocate(group, length or forecast.length)
        yield from allocator.close()

    def _frame_budget(self, curve: RdCurve) -> float:
        """The source bytes that the rate allows for one frame, whose R-D curve is `curve`."""
        assert self.delivery.kbps
        expansion = protection_for(self.header, self.delivery, curve, 1).expansion
        return budget(self.header, self.delivery.kbps, 1) / FRAMING / expansion

    def _step(self, curve: RdCurve, size: float) -> float:
        """The quantiser step at which `curve` gives `size` source bytes."""
        return step_of_index(float(np.clip(curve.slope_index(size), *self.limits)))

    def _probe(self) -> tuple[RdCurve, float]:
        """The estimated R-D curve of an average frame, and that frame's budget in source bytes."""
        assert self.delivery.kbps
        video = self.header.format
        bits_per_pixel = 8 * budget(self.header, self.delivery.kbps, 1) / (video.width * video.height)
        # Start somewhat coarser than most video needs, because a coarse probe is faster.
        first_step = min(max(240 * bits_per_pixel**-0.7, 8), 8192)

        def probe(step: float) -> tuple[tuple[RdCurve, float], float]:
            frame_budget = self._frame_budget(prior := self.coder.probe(step))
            return (prior, frame_budget), self._step(prior, frame_budget)

        return settle_step(probe, first_step, _PROBE_OCTAVES, tries=3)[0]

    def _adapting(self, forecast: Forecast, prior: RdCurve, frame_budget: float) -> Iterator[Gop]:
        """Yield the coder's GOPs, and update the forecast after each from all the R-D data so far."""
        frames = _SAMPLED_PROBE_WEIGHT if self.clip.seekable else _OPENING_PROBE_WEIGHT
        seen = prior * frames
        # The coder reads ahead, so a new step takes effect only a few GOPs later.
        lagging = [index_of_step(forecast.step)] * 3
        for gop in self.coder.gops(forecast):
            forecast.targets.append(lagging[0])
            if gop.frames:
                seen += extrapolated(gop.curve, lagging[0] + 4)
            frames += gop.frames
            forecast.step = self._step(seen, frame_budget * frames)
            lagging = [*lagging[1:], index_of_step(forecast.step)]
            yield gop

    def _next_target(self, spool: Spool, forecast: Forecast) -> tuple[float, bool]:
        """The slope index that would meet the rate, and whether too few bit planes were coded to reach it."""
        self._header_for(spool)  # refuses an empty clip
        wanted = self._frame_budget(spool.curve * (1 / spool.frames)) * spool.frames
        reached = float(np.mean(forecast.targets))
        deepest = min(forecast.targets) + OCTAVE * (forecast.spare_passes // PASSES)
        too_small = spool.curve.total < wanted * FRAMING
        short = too_small and deepest < self.limits[1] - 1
        curve = extrapolated(spool.curve, reached + 4) if too_small else spool.curve
        slope_index = curve.slope_index(wanted)
        if not short and abs(slope_index - reached) < _NEAR_MISS:
            # The R-D curve is unreliable past the last coded plane, so step by the ratio of sizes instead.
            ratio = wanted / max(spool.curve.bytes_at(reached - _CUT_LEAD), 1)
            slope_index = reached + OCTAVE * math.log2(ratio)
        return float(np.clip(slope_index, *self.limits)), short
