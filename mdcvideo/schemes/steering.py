"""Foreseeing where a clip will be cut, while it is still being coded.

Motion's price of a bit, the stagger of the thresholds and the depth of coding all follow the
final slope, which only the whole clip settles. A probe of a few frames gives a first estimate and
each coded segment improves it. Where it proves far off, the clip is coded again.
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
from mdcvideo.schemes.options import Options
from mdcvideo.spatial.texture import SLOPE_AT_UNIT_STEP
from mdcvideo.stream.allocation import (
    FRAMING,
    Spool,
    allocate,
    budget,
    check_rate,
    protection_for,
)
from mdcvideo.stream.bucket import Bucket
from mdcvideo.stream.header import Header
from mdcvideo.stream.packet import Packet
from mdcvideo.stream.protection import Delivery
from mdcvideo.stream.units import BINS, NOTHING, POSITIONS, Curve, Segment, position_slope, slope_position

OCTAVE = 16
"""The positions on the axis of slopes that halve the step."""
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
_LIVE_MEMORY = 24
_SHORT = "the files fall short of --bitrate, as the video grew simpler late; encode from a file to use it all"


def step_position(step: float) -> float:
    return float(slope_position(8 * SLOPE_AT_UNIT_STEP * step**2))


def position_step(position: float) -> float:
    return math.sqrt(position_slope(position) / (8 * SLOPE_AT_UNIT_STEP))


def extended(curve: Curve, position: float) -> Curve:
    """A curve that was coded only down to `position`, carried on as curves usually go."""
    beyond = max(curve.at(position), 1e-3) * 2 ** np.minimum((POSITIONS - position) / OCTAVE, 30)
    return Curve(np.where(position < POSITIONS, np.maximum(beyond, curve.bytes), curve.bytes))


@dataclass
class Guide:
    """What a coder should aim at. It is read as each frame goes in."""

    step: float
    """The last threshold in picture units; 0 for lossless coding."""
    spare_passes: int = 0
    used: list[float] = field(default_factory=list)
    deeper: Callable[[Segment, float], float | None] | None = None
    """For a segment coded at some step, a finer one at which to code its texture again; or None."""
    rehearsal: bool = False
    """Whether the clip will surely be coded again, so that this pass may be a quick one."""
    length: int | None = None
    """Set by the coder once it has read the last frame."""


class Coder(Protocol):
    def probe(self, step: float) -> Curve:
        """The likely curve of an average frame, from a few coded at `step`."""

    def segments(self, guide: Guide) -> Iterator[Segment]:
        """Code the clip from its start."""


@dataclass
class Steering:
    header: Header
    options: Options
    clip: Clip
    coder: Coder

    def __post_init__(self) -> None:
        self.delivery = Delivery(self.options.bitrate, self.options.mtu, self.options.cbr)
        self.limits = (
            step_position(_COARSEST_STEP),
            step_position(_FINEST_STEP << max(12 - self.header.format.depth, 0) >> 1 or 1),
        )
        check_rate(self.header, self.delivery)

    def packets(self) -> Iterator[Packet]:
        if not self.options.bitrate:
            yield from self._at_quality()
            return
        prior, unique = self._probe()
        guide = Guide(self._step(prior, unique), _SPARE_PASSES[self.options.preset])
        yield from self._live(guide) if self.options.cbr else self._at_rate(guide, prior, unique)

    def _at_quality(self) -> Iterator[Packet]:
        step = 0 if self.options.lossless else _DEFAULT_STEP * self.options.coarseness
        position = step_position(step) if step else BINS
        with Spool(self.coder.segments(Guide(step, 1))) as spool:
            yield from allocate(self._counted(spool), self.delivery, spool, position)

    def _at_rate(self, guide: Guide, prior: Curve, unique: float) -> Iterator[Packet]:
        video = self.header.format
        again_is_cheap = self.header.frames == 1
        again_is_cheap &= video.width * video.height <= _SMALL_PICTURE
        allowed = _SMALL_MISS if again_is_cheap else _MISS_ALLOWED
        guide.spare_passes += 0 if self.clip.rereadable else 2 * PASSES
        guide.rehearsal = self.options.preset == "slow" and self.clip.rereadable
        segments = self._followed(guide, prior, unique)
        for passes in itertools.count(1):
            with Spool(segments) as spool:
                position, short = self._outcome(spool, guide)
                miss = np.abs(position - np.array(guide.used)).mean()
                again = guide.rehearsal or short or miss > allowed * passes
                if not again or passes == _MAX_PASSES or not self.clip.rereadable:
                    if short:
                        warnings.warn(_SHORT, MdcWarning, stacklevel=2)
                    yield from allocate(self._counted(spool), self.delivery, spool)
                    return
            guide = Guide(position_step(position), guide.spare_passes + PASSES * short, [position])
            segments = self.coder.segments(guide)

    def _counted(self, spool: Spool) -> Header:
        if not spool.frames:
            raise MediaError(f"{self.clip.name} has no frames")
        return replace(self.header, frames=spool.frames)

    def _live(self, guide: Guide) -> Iterator[Packet]:
        """A constant rate: nothing is held back, and the step follows the recent cuts."""
        bucket = Bucket(self.header, self.delivery)
        period = self.header.period
        finest = position_step(self.limits[1])

        def deeper(segment: Segment, step: float) -> float | None:
            share = segment.curve.total / max(bucket.wanted(segment.frames), 1)
            return max(step * max(share, 0.1) / 2, finest) if share < 1 and step > finest else None

        guide.deeper = deeper
        for segment in (segments := self.coder.segments(guide)):
            length = self.header.frames or guide.length
            group = [segment]
            if length and segment.index == length // period - 1:
                # A short last segment cannot pay for its key frame alone.
                group += segments
            reached = self._step(segment.curve, bucket.wanted(segment.frames))
            guide.step *= (reached / guide.step) ** -math.expm1(-segment.frames / _LIVE_MEMORY)
            yield from bucket.pour(group, length or guide.length)
        yield from bucket.close()

    def _unique(self, curve: Curve) -> float:
        """The bytes of units that the rate buys for a frame with this curve."""
        assert self.delivery.kbps
        expansion = protection_for(self.header, self.delivery, curve, 1).expansion(self.header.descriptions)
        return budget(self.header, self.delivery.kbps, 1) / FRAMING / expansion

    def _step(self, curve: Curve, unique: float) -> float:
        return position_step(float(np.clip(curve.position(unique), *self.limits)))

    def _probe(self) -> tuple[Curve, float]:
        assert self.delivery.kbps
        video = self.header.format
        bits_a_pixel = 8 * budget(self.header, self.delivery.kbps, 1) / (video.width * video.height)
        # On the coarse side of what most video needs, as a coarse probe is a quick one.
        step = min(max(240 * bits_a_pixel**-0.7, 8), 8192)
        for _ in range(3):
            prior = self.coder.probe(step)
            unique = self._unique(prior)
            tried, step = step, self._step(prior, unique)
            if abs(math.log2(step / tried)) < _PROBE_REACH:
                break
        return prior, unique

    def _followed(self, guide: Guide, prior: Curve, unique: float) -> Iterator[Segment]:
        """The segments, with the guide brought up to date after each."""
        frames = _TRUST_IN_SAMPLES if self.clip.seekable else _TRUST_IN_OPENING
        seen = prior * frames
        lagging = [step_position(guide.step)] * 3
        for segment in self.coder.segments(guide):
            guide.used.append(lagging[0])
            seen = seen + (extended(segment.curve, lagging[0] + 4) if segment.frames else NOTHING)
            frames += segment.frames
            guide.step = self._step(seen, unique * frames)
            lagging = [*lagging[1:], step_position(guide.step)]
            yield segment

    def _outcome(self, spool: Spool, guide: Guide) -> tuple[float, bool]:
        """The position to aim at for the rate, and whether coding stopped too soon to get there."""
        self._counted(spool)
        wanted = self._unique(spool.curve * (1 / spool.frames)) * spool.frames
        reached = float(np.mean(guide.used))
        deepest = min(guide.used) + OCTAVE * (guide.spare_passes // PASSES)
        short = spool.curve.total < wanted * FRAMING and deepest < self.limits[1] - 1
        curve = extended(spool.curve, reached + 4) if spool.curve.total < wanted * FRAMING else spool.curve
        position = curve.position(wanted)
        if not short and abs(position - reached) < _NEAR:
            # Slopes drop where the planes were made to end, so aiming by them would swing to and fro.
            position = reached + OCTAVE * math.log2(wanted / max(spool.curve.at(reached - _CUT_LEAD), 1))
        return float(np.clip(position, *self.limits)), short
