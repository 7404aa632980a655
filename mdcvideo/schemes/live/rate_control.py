"""The choice of each frame's quantiser step and size.

The embedded coder can cut a frame at any size, so no model is needed to avoid overshoot. But a steady step
gives a better picture than a steady size, so sizes vary as far as the buffer allows.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.spatial.residual import HISTOGRAM_STEPS

MIN_STEP, MAX_STEP = 20.0, 1e5
"""In picture units, of which 32 make one 8-bit level.

A finer step would code the DWT's own rounding errors, and a still picture would never stop costing bytes.
"""
_PROPORTIONAL, _INTEGRAL = 0.4, 0.06
"""The controller's gains, in octaves of the step for each frame's worth of debt."""
_STEP_PER_RATE = 0.65
"""The octaves by which the step falls when the rate doubles."""
_SET_POINT = 0.5
_FOLLOWING = 0.3
"""How far the steady step follows a step that the buffer's limits forced."""
_BYTES_PER_COEFFICIENT = 0.7
_LEARNING = 0.4


class Budget(NamedTuple):
    """The bytes that a frame may take."""

    mean: float
    """What each frame can have in the long run."""
    least: float
    """Any less leaves capacity unused for good."""
    most: float


class StepControl:
    """A proportional-integral controller of the step, led by the fullness of the buffer."""

    def __init__(self) -> None:
        self._log_step: float | None = None
        """The integral term: log2 of the step for a rate of one byte a frame."""
        self._bytes_per_coefficient = _BYTES_PER_COEFFICIENT

    def steady_step(self, budget: Budget) -> float | None:
        """The step that would keep the buffer at its set point; None before the first frame."""
        if self._log_step is None:
            return None
        return float(2 ** (self._log_step + _PROPORTIONAL * self._debt(budget) - self._rate_term(budget)))

    @staticmethod
    def _rate_term(budget: Budget) -> float:
        """Lets the step follow a change of rate at once."""
        return _STEP_PER_RATE * math.log2(max(budget.mean, 1))

    @staticmethod
    def _debt(budget: Budget) -> float:
        """In frames: how much less this frame could take than it could at the set point."""
        wanted = budget.least + _SET_POINT * (budget.most - budget.least)
        return min(max(1 - wanted / max(budget.mean, 1), -1), 1)

    def step_within(self, wanted: float | None, counts: Array, budget: Budget) -> float:
        """The step nearest to `wanted` at which the residual should fit `budget`, or else should fill it.

        The size is forecast from the `counts` of significant coefficients (the rho-domain model).
        """
        sizes = np.log(self._bytes_per_coefficient * counts[::-1] + 1)
        bounds = np.log([budget.most + 1, budget.least + 1])
        finest, coarsest = np.exp(np.interp(bounds, sizes, np.log(HISTOGRAM_STEPS[::-1])))
        return float(np.clip(np.clip(wanted or 0, finest, coarsest), MIN_STEP, MAX_STEP))

    def learn_size(self, step: float, counts: Array, size: float) -> None:
        """Improve the forecast, from the size that a residual had at `step`."""
        count = float(np.interp(step, HISTOGRAM_STEPS, counts))
        if min(count, size) > 20:
            self._bytes_per_coefficient *= (size / count / self._bytes_per_coefficient) ** _LEARNING

    def update(self, budget: Budget, step: float) -> None:
        """Account for a frame that was cut at `step`, as scaled to a frame of no special weight."""
        if (steady := self.steady_step(budget)) is None or self._log_step is None:
            self._log_step = math.log2(step) + self._rate_term(budget)
        else:
            self._log_step += _INTEGRAL * self._debt(budget) + _FOLLOWING * math.log2(step / steady)


class ConstantStep(StepControl):
    """For `--quality`."""

    def __init__(self, step: float) -> None:
        super().__init__()
        self._step = step

    def steady_step(self, budget: Budget) -> float:
        return self._step

    def update(self, budget: Budget, step: float) -> None:
        """No budget moves the step."""
