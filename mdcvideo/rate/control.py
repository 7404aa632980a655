"""Rate control: drives a coder at a fixed quality, a constant bit rate (CBR) or an average one (ABR).

The Lagrangian of the motion search, the scaling of the bit-plane thresholds and the number of planes coded
all depend on the final slope, which PCRD knows only at the end. `forecast.py` predicts it. If that proves far
off, the clip is coded again (multi-pass).
"""

from __future__ import annotations

import itertools
import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from mdcvideo.entropy.bitplanes import PASSES
from mdcvideo.errors import MdcWarning, MediaError
from mdcvideo.media.clip import Clip
from mdcvideo.rate.allocation import Spool, allocate, budget, check_rate, cost_of_source_byte
from mdcvideo.rate.cbr import CbrAllocator
from mdcvideo.rate.curve import LAST_INDEX, OCTAVE, RdCurve, extrapolated, index_of_step, step_of_index
from mdcvideo.rate.forecast import Forecast, Forecaster
from mdcvideo.rate.gop import Gop
from mdcvideo.rate.protection import Delivery
from mdcvideo.rate.search import settle_step
from mdcvideo.stream.header import Header
from mdcvideo.stream.packet import Packet

DEFAULT_STEP = 256
"""In picture units: eight levels of 8-bit video."""
_FINEST_STEP, _COARSEST_STEP = 1, 1 << 16
_LIMITS = index_of_step(_COARSEST_STEP), index_of_step(_FINEST_STEP)
_SPARE_PASSES = {"fast": 1, "medium": 2, "slow": 4}
_MAX_MISS = 12
"""The mean error of the forecast, in slope indices, beyond which a clip is coded again."""
_SMALL_CLIP = 1 << 24
"""In pixels. A clip this small is cheap to code again, and has too few GOPs to make up for a miss."""
_MAX_SIZE_ERROR, _MAX_MOTION_MISS, _MAX_SPREAD = 0.025, 7, 5
"""What such a clip is allowed: in its size, and in slope indices for its motion and between its GOPs."""
_SMALL_PICTURE, _MAX_MISS_IF_SMALL_PICTURE = 1 << 22, 1.5
"""In pixels, a still that is cheap to code again; and the miss that it is allowed."""
_NEAR_MISS = 14
"""In slope indices. After a smaller miss, the next pass is aimed by the ratio of sizes, not by slope."""
_CUT_LEAD = 2
"""That ratio is taken this many slope indices before the one that the last pass aimed at."""
_MOTION_LEAD = 2
"""In slope indices. Motion searched at too fine a step costs much less than at too coarse a one."""
_MAX_PASSES = 4
_PROBE_OCTAVES = 1.3
"""A probe is trusted if the step that it suggests is within this many octaves of the step probed."""
_CBR_MEMORY = 24
"""The time constant, in frames, with which the step follows the video at a constant bit rate."""
_SHORT = "the files fall short of --bitrate, as the later video was simpler; encode from a file to use it all"


class GopCoder(Protocol):
    """What a scheme gives to `RateControl`."""

    def probe(self, step: float) -> tuple[Sequence[RdCurve], int]:
        """The likely R-D curve of a frame in each of some equal stretches, and the frames that they span.

        They are truest near `step`.
        """

    def gops(self, forecast: Forecast) -> Iterator[Gop]:
        """Code the clip from its start."""


def _step_at(slope_index: float) -> float:
    return step_of_index(float(np.clip(slope_index, *_LIMITS)))


@dataclass
class RateControl:
    header: Header
    clip: Clip
    coder: GopCoder
    delivery: Delivery
    preset: str
    coarseness: float
    """Where `delivery` has no rate: the factor on the default step, or 0 for lossless coding."""
    key_gops: int = 1
    """The GOPs from one entry point to the next."""

    def __post_init__(self) -> None:
        check_rate(self.header, self.delivery)

    def packets(self) -> Iterator[Packet]:
        if not self.delivery.kbps:
            yield from self._at_quality()
            return
        forecaster = self._probe()
        if self.delivery.cbr:
            yield from self._at_constant_rate(_step_at(forecaster.slope_index), _SPARE_PASSES[self.preset])
        elif not self.clip.rereadable:
            # A long pipe cannot be coded again, so code two more bit planes as a margin.
            yield from self._at_rate(forecaster, 1 + 2 * PASSES)
        else:
            yield from self._at_rate(forecaster, _SPARE_PASSES["slow"] if self.preset == "slow" else 1)

    def _at_quality(self) -> Iterator[Packet]:
        step = DEFAULT_STEP * self.coarseness
        slope_index = index_of_step(step) if step else LAST_INDEX
        with Spool(self.coder.gops(Forecast(step, 1))) as spool:
            yield from allocate(self._header_for(spool), self.delivery, spool, slope_index)

    def _at_rate(self, forecaster: Forecaster, spare_passes: int) -> Iterator[Packet]:
        """An average bit rate: code the whole clip, again if the forecast was poor, and then cut it."""
        two_passes = self.preset == "slow" and self.clip.rereadable
        for passes in itertools.count(1):
            lead = _MOTION_LEAD if passes == 1 and self.header.frames != 1 else 0
            forecast = Forecast(
                _step_at(forecaster.slope_index + lead), spare_passes, two_passes and passes == 1
            )
            with Spool(self._adapting(forecast, forecaster)) as spool:
                slope_index, short = self._next_target(spool, forecaster.targets, spare_passes)
                miss = self._miss(spool.frames, forecaster, slope_index)
                again = forecast.first_pass or short or miss > passes
                if not again or passes == _MAX_PASSES or not self.clip.rereadable:
                    if short:
                        warnings.warn(_SHORT, MdcWarning, stacklevel=2)
                    coded_for = float(np.mean(forecaster.targets)) if forecaster.has_analysed else LAST_INDEX
                    yield from allocate(self._header_for(spool), self.delivery, spool, coded_for)
                    return
            forecaster = forecaster.for_another_pass(slope_index)
            spare_passes += PASSES * short

    def _miss(self, frames: int, forecaster: Forecaster, reached: float) -> float:
        """How far off a pass was, as a multiple of what is allowed, given the right slope index."""
        pixels = frames * self.header.format.width * self.header.format.height
        miss = float(np.abs(reached - np.array(forecaster.targets)).mean())
        if not forecaster.has_analysed:
            return miss / (_MAX_MISS_IF_SMALL_PICTURE if pixels <= _SMALL_PICTURE else _MAX_MISS)
        motion_miss = float(np.abs(reached - np.array(forecaster.motion_targets[:-2])).mean())
        if pixels > _SMALL_CLIP or not _LIMITS[0] + 1 < reached < _LIMITS[1] - 1:
            return max(miss, motion_miss) / _MAX_MISS
        return max(
            abs(forecaster.size_error) / _MAX_SIZE_ERROR,
            motion_miss / _MAX_MOTION_MISS,
            float(np.ptp(forecaster.targets)) / _MAX_SPREAD,
        )

    def _header_for(self, spool: Spool) -> Header:
        """The header with the final frame count."""
        if not spool.frames:
            raise MediaError(f"{self.clip.name} has no frames")
        return replace(self.header, frames=spool.frames)

    def _at_constant_rate(self, step: float, spare_passes: int) -> Iterator[Packet]:
        """Send each GOP as soon as it is coded, and move the step towards that at which it was cut."""
        allocator = CbrAllocator(self.header, self.delivery)
        gop_length = self.header.gop_length

        def recode_step(gop: Gop, step: float) -> float | None:
            share = gop.curve.total / max(allocator.wanted(gop.frames), 1)
            is_short = share < 1 and index_of_step(step) < _LIMITS[1] - 1
            return max(step * max(share, 0.1) / 2, _FINEST_STEP) if is_short else None

        forecast = Forecast(step, spare_passes, recode_step=recode_step)
        for gop in (gops := self.coder.gops(forecast)):
            length = self.header.frames or forecast.length
            group = [gop]
            if length and gop.index == length // gop_length - 1:
                # A short last GOP has too few bytes for its key frame, so it shares a budget with this one.
                group += gops
            reached = _step_at(gop.curve.slope_index(allocator.wanted(gop.frames)))
            forecast.cut_step = reached
            forecast.step *= (reached / forecast.step) ** -math.expm1(-gop.frames / _CBR_MEMORY)
            yield from allocator.allocate(group, length or forecast.length)
        yield from allocator.close()

    def _probe(self) -> Forecaster:
        assert self.delivery.kbps
        video = self.header.format
        bits_per_pixel = 8 * budget(self.header, self.delivery.kbps, 1) / (video.width * video.height)
        # Start somewhat coarser than most video needs, because a coarse probe is faster.
        first_step = min(max(240 * bits_per_pixel**-0.7, 8), 8192)

        def probe(step: float) -> tuple[Forecaster, float]:
            found = *self.coder.probe(step), index_of_step(step)
            forecaster = Forecaster(self.header, self.delivery, *found, self.key_gops)
            suggested = _step_at(forecaster.slope_index)
            # The size model holds at every step, and at finer ones motion is too small a share to matter.
            return forecaster, max(suggested, step) if self.header.frames != 1 else suggested

        return settle_step(probe, first_step, _PROBE_OCTAVES, tries=3)[0]

    def _adapting(self, forecast: Forecast, forecaster: Forecaster) -> Iterator[Gop]:
        """Yield the coder's GOPs, and keep the forecast up to date."""

        def analysed(frames: int, curve: RdCurve) -> None:
            forecaster.add_analysed(frames, curve)
            forecast.step = _step_at(forecaster.slope_index)

        forecast.analysed = analysed
        for gop in self.coder.gops(forecast):
            forecaster.add_coded(gop, index_of_step(forecast.coded_step or forecast.step))
            forecast.step = _step_at(forecaster.slope_index)
            yield gop

    def _next_target(self, spool: Spool, targets: list[float], spare_passes: int) -> tuple[float, bool]:
        """The slope index that would meet the rate, and whether too few bit planes were coded to reach it."""
        assert self.delivery.kbps
        header = self._header_for(spool)
        reached = float(np.mean(targets))
        cost = cost_of_source_byte(
            header, self.delivery, extrapolated(spool.curve, reached) * (1 / spool.frames)
        )
        wanted = budget(header, self.delivery.kbps, spool.frames) / cost
        deepest = min(targets) + OCTAVE * (spare_passes // PASSES)
        too_small = spool.curve.total < wanted
        short = too_small and deepest < _LIMITS[1] - 1
        curve = extrapolated(spool.curve, reached + 4) if too_small else spool.curve
        slope_index = curve.slope_index(wanted)
        if not short and abs(slope_index - reached) < _NEAR_MISS:
            # The R-D curve is unreliable past the last coded plane, so step by the ratio of sizes instead.
            ratio = wanted / max(spool.curve.bytes_at(reached - _CUT_LEAD), 1)
            slope_index = reached + OCTAVE * math.log2(ratio)
        return float(np.clip(slope_index, *_LIMITS)), short
