"""Estimates each GOP's quantisation noise from the step that its key frames reached, for the denoiser."""

from __future__ import annotations

import functools
import operator

from mdcvideo.jit.pool import Task
from mdcvideo.schemes.mctf.decoder import SubbandDecoder
from mdcvideo.spatial.texture import RESOLUTIONS

_NOISE_PER_STEP = 0.08
"""The denoiser's `noise` over the step of a frame of weight 1. Tuned with the constants of `denoising.py`."""
_PREDICTED, _STEADY_FRAMES = 2.5, 2
"""A factor for a predicted frame, which adds the error of its motion and of its detail; and the longest
prediction distance that it applies to, as motion seldom stays steady for longer."""
_UNPAIRED = 2.0
"""A factor for a frame that comes only from inverting plain Haar averages, which doubles their noise."""
_GOPS_KEPT = 4


class QuantisationNoise:
    def __init__(self, decoder: SubbandDecoder) -> None:
        self._decoder = decoder
        self._plan = plan = decoder.plan
        self._key_offsets = range(0, plan.gop_length, plan.spacing) if plan.bank else range(plan.phases)
        # Each level about doubles a key frame's weight, and its step falls with the weight's square root.
        self._scale = _NOISE_PER_STEP * 2 ** ((len(plan.lifts) + bool(plan.bank)) / 2)
        self._of_gop = functools.lru_cache(_GOPS_KEPT)(self._submit)

    def at(self, time: int) -> Task[float]:
        """The noise of the frame at `time`; 0 if no key frame of its GOP arrived."""
        noise = self._of_gop(time // self._decoder.gop_length)
        return self._decoder.pool.submit(operator.mul, noise, self._factor(time))

    def _factor(self, time: int) -> float:
        bank, (position, offset) = self._plan.bank, divmod(time, self._plan.spacing)
        if offset >= self._plan.phases:
            even = offset - offset % self._plan.phases
            return _PREDICTED if even & -even <= _STEADY_FRAMES else 1
        if not bank or bank.lift.bidirectional or bank.compensated_averages:
            return 1
        return 1 if bank.band(position, high=True) or bank.band(position - 1, high=True) else _UNPAIRED

    def _submit(self, gop: int) -> Task[float]:
        decoder = self._decoder
        coarsest = [decoder.parts(gop * decoder.gop_length + offset)[1] for offset in self._key_offsets]
        return decoder.pool.submit(self._measure, coarsest)

    def _measure(self, codestreams: list[bytes]) -> float:
        """The finest step counts, as a coarser one may come from a lost packet."""
        decode, finer = self._decoder.texture(0).decode_codestreams, [b""] * (RESOLUTIONS - 1)
        steps = [step for data in codestreams if data for step in decode([data, *finer], True)[1]]
        return float(self._scale * min(steps, default=0))
