"""The forecast of the slope at which a clip will be cut, while the clip is still being coded."""

from __future__ import annotations

import operator
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mdcvideo.rate.allocation import budget, cost_of_source_byte, protection_for, sent_bytes
from mdcvideo.rate.curve import EMPTY_CURVE, LAST_INDEX, RdCurve
from mdcvideo.rate.gop import Gop
from mdcvideo.rate.protection import Delivery
from mdcvideo.stream.header import Header

_PROBE_TRUST, _MODEL_TRUST = 48, 4
"""In frames' worth of the rate: the bytes after which the probe, or the size model, is half corrected."""
_PACKED_FRAMES = 40
"""Likewise: the bytes that are really packed, to measure the framing."""
_MOST_STRETCHES = 32
_AIM = 1.01
"""A factor on the budget: cutting just before a bit plane ends costs less than cutting just after."""
_MOST_UNEVEN = 3
"""In slope indices, about 1 dB: how far a GOP's target may lie from the clip's, to make up for other GOPs."""


@dataclass
class Forecast:
    """What a coder should aim at. Rate control updates it, and the coder reads it as each frame goes in."""

    step: float
    """The quantiser step in picture units; 0 for lossless coding."""
    spare_passes: int = 0
    """Bit-plane passes to code beyond the step, in case the cut falls later than forecast."""
    first_pass: bool = False
    """Whether the clip will surely be coded again, so that this pass may be a quick one."""
    analysed: Callable[[int, RdCurve], None] | None = None
    """If it is set, the coder should report each GOP's frame count and estimated R-D curve here, as far ahead
    of coding its texture as it can."""
    recode_step: Callable[[Gop, float], float | None] | None = None
    """Given a GOP and its step: a finer step at which to code its texture again, or None if it will do."""
    length: int | None = None
    """The clip's frame count, which the coder reports once it has read the last frame."""
    coded_step: float | None = None
    """The step at which the latest GOP was really coded, which a coder that works ahead reports."""
    cut_step: float | None = None
    """At a constant bit rate: the step at which the latest GOP was cut."""


@dataclass
class Forecaster:
    """Forecasts the slope index that meets an average rate, from three sources that correct each other.

    They are a probe of a few frames, the size model of each analysed frame, and each coded GOP's packets.
    """

    header: Header
    delivery: Delivery
    probed: Sequence[RdCurve]
    """The curve of a frame in each of some equal stretches of the first `span` frames."""
    span: int
    slope_index: float
    """The forecast, which starts as the index probed."""
    key_gops: int = 1
    """The GOPs from one entry point to the next. The model errs differently in each, so all must teach it."""
    stretch: int = 0
    """The frames in each stretch, if the last is shorter than the others."""
    model_errors: Sequence[float] = ()
    """From an earlier pass: the factor on each GOP's modelled size."""

    def __post_init__(self) -> None:
        self._analysed = self._coded = EMPTY_CURVE
        self.targets: list[float] = []
        """The slope indices that the GOPs so far were coded for."""
        self.motion_targets: list[float] = []
        """Likewise for their motion, which is searched two GOPs before they are reported."""
        self._waiting = deque[RdCurve]()
        self._waiting_curve = EMPTY_CURVE
        self._analysed_frames = self._coded_frames = 0
        self._sent = self._modelled = 0.0
        """The bytes of the coded GOPs, each cut at its own target: as packed, and by the size model."""
        self._costs: list[float] = []
        """Each coded GOP's bytes sent for a modelled byte."""
        self._stretches: list[RdCurve] = []
        """Their curves, scaled by that, and summed over `_stretch_gops` at a time."""
        self._stretch_gops = 1
        self._packed = self._packed_source = 0.0
        self._learnt = 0.0, 0.0
        """`_sent` and `_modelled` as they were at the latest entry point."""
        self._update()

    def add_analysed(self, frames: int, curve: RdCurve) -> None:
        index = len(self.targets) + len(self._waiting)
        self.motion_targets += [self.slope_index] * (1 if index else 3)
        curve *= self.model_errors[index] if index < len(self.model_errors) else 1
        self._analysed += curve
        self._analysed_frames += frames
        self._waiting.append(curve)
        self._waiting_curve += curve
        self._update()

    def add_coded(self, gop: Gop, slope_index: float) -> None:
        self.targets.append(slope_index)
        if not self._waiting:
            return
        curve = self._waiting.popleft()
        self._waiting_curve -= curve
        self._coded_frames += gop.frames
        self._sent += (sent := self._sent_bytes(gop, slope_index))
        self._modelled += (modelled := curve.bytes_at(slope_index))
        self._costs.append(sent / max(modelled, 1))
        self._add_to_stretches(curve * self._costs[-1])
        if len(self.targets) % self.key_gops == 0:
            self._learnt = self._sent, self._modelled
            self._update()

    def _add_to_stretches(self, curve: RdCurve) -> None:
        if (len(self._costs) - 1) % self._stretch_gops:
            self._stretches[-1] += curve
            return
        if len(self._stretches) == _MOST_STRETCHES:
            self._stretches = list(map(operator.add, self._stretches[::2], self._stretches[1::2]))
            self._stretch_gops *= 2
        self._stretches.append(curve)

    def _sent_bytes(self, gop: Gop, slope_index: float) -> float:
        """The size of a GOP's packets at a slope index. Packing is slow, so later GOPs are scaled."""
        source = gop.curve.bytes_at(slope_index)
        if self._packed >= self._allowed(_PACKED_FRAMES):
            return source * self._packed / max(self._packed_source, 1)
        self._coded += gop.curve
        protection = protection_for(self.header, self.delivery, self._coded, self._coded_frames, slope_index)
        sent = sent_bytes(self.header, self.delivery, gop, slope_index, protection)
        self._packed, self._packed_source = self._packed + sent, self._packed_source + source
        return sent

    @property
    def has_analysed(self) -> bool:
        """Whether the coder reports its estimates. That of stills does not."""
        return self._analysed_frames > 0

    @property
    def size_error(self) -> float:
        """The share by which the coded GOPs exceed the aim, if each is cut at its own target."""
        return self._sent / self._allowed(self._coded_frames) - 1

    def for_another_pass(self, slope_index: float) -> Forecaster:
        """One that starts with all that this one has learnt; with no estimates, at `slope_index`."""
        if not self.has_analysed:
            following = replace(self)
            following.slope_index = slope_index
            return following
        frames = self._analysed_frames
        cost = self._cost(self._analysed * (1 / frames))
        earlier = self.model_errors or [1] * len(self._costs)
        errors = [error * own / cost for error, own in zip(earlier, self._costs, strict=True)]
        stretch = self._stretch_gops * self.header.gop_length
        lengths = np.diff([*range(0, frames, stretch), frames])
        probed = [curve * (1 / cost / length) for curve, length in zip(self._stretches, lengths, strict=True)]
        return replace(self, probed=probed, span=frames, stretch=stretch, model_errors=errors)

    def _allowed(self, frames: int) -> float:
        assert self.delivery.kbps
        return _AIM * budget(self.header, self.delivery.kbps, frames)

    def _probed_between(self, start: int, end: int) -> RdCurve:
        stretch = self.stretch or self.span / len(self.probed)
        frames = np.diff(
            (stretch * np.arange(len(self.probed) + 1)).clip(start, max(min(end, self.span), start))
        )
        return sum((curve * count for curve, count in zip(self.probed, frames, strict=True)), EMPTY_CURVE)

    def _cost(self, curve: RdCurve) -> float:
        """A first estimate of the bytes sent for each source byte, given the curve of an average frame."""
        return cost_of_source_byte(self.header, self.delivery, curve)

    def _correction(self, found: float, expected: float, trust: int) -> float:
        """A factor on an estimate. It goes by bytes, so that frames that cost nothing teach nothing."""
        prior = self._allowed(trust)
        return min(max((found + prior) / (expected + prior), 1 / 2), 2)

    def _update(self) -> None:
        seen, at = self._analysed_frames, self.slope_index
        frames = max(self.span, seen, 1)
        expected = self._probed_between(0, seen).bytes_at(at)
        factor = self._correction(self._analysed.bytes_at(at), expected, _PROBE_TRUST)
        unseen = self._probed_between(seen, frames) * factor
        whole = self._analysed + unseen
        cost = self._cost(whole * (1 / frames))
        sent, modelled = self._learnt
        cost *= self._correction(sent, modelled * cost, _MODEL_TRUST)
        allowed = self._allowed(frames)
        self.slope_index = even = _index_for(whole, allowed / cost)
        if sent:
            # A GOP is cut most efficiently at its own target, so let the later ones make up for the earlier.
            # The next is already being coded.
            under_way = self._waiting[0] if self._waiting else EMPTY_CURVE
            left = (allowed - self._sent) / cost - under_way.bytes_at(at)
            if (rest := self._waiting_curve - under_way + unseen).bytes_at(at) >= 1:
                self.slope_index = min(max(_index_for(rest, left), even - _MOST_UNEVEN), even + _MOST_UNEVEN)


def _index_for(curve: RdCurve, size: float) -> float:
    return curve.slope_index(size) if size < curve.total else LAST_INDEX
