"""Temporal filters as tables of lifting steps, and the filter taps that follow from them."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.errors import SettingsError
from mdcvideo.temporal.algebra import Filter, FilterPair

STEP_UNIT, MAX_WEIGHT, MAX_STEPS = 1 << 12, 2, 6
"""A step's weight is a multiple of 1 / STEP_UNIT, below MAX_WEIGHT in size."""
_MAX_GAIN = 7.5
"""Pictures have three bits of headroom."""
_LEAST_DC_GAIN, _MOST_DC_LEAK = 0.25, 0.01


def _taps(weights: Array, centre: int) -> Filter:
    (used,) = np.nonzero(np.abs(weights) > 1e-12)
    return Filter(int(used[0]) - centre, tuple(weights[used[0] : used[-1] + 1].tolist()))


@dataclass(frozen=True)
class TemporalFilter:
    """A wavelet along time. Its `steps` are the weights of a predict step, an update step, and so on in turn.

    A predict step adds its weight times each neighbouring even frame to an odd frame, along motion; an update
    step does the reverse. If the filter is not `two_sided`, a frame's one neighbour is the other of its pair.
    At the end both bands are scaled, so that a still scene keeps its brightness in the low band.
    """

    name: str = field(compare=False)
    steps: Sequence[float]
    two_sided: bool = True

    def __post_init__(self) -> None:
        if not 1 <= len(self.steps) <= MAX_STEPS or not all(abs(each) < MAX_WEIGHT for each in self.steps):
            limits = f"1 to {MAX_STEPS} steps, each between -{MAX_WEIGHT} and {MAX_WEIGHT}"
            raise SettingsError(f"filter {self.name} needs {limits}")
        # As the header will hold them.
        object.__setattr__(self, "steps", tuple(round(each * STEP_UNIT) / STEP_UNIT for each in self.steps))
        if abs(self._stages[-1][self._centre + 1].sum()) > _MOST_DC_LEAK:
            raise SettingsError(f"filter {self.name} is no wavelet: a still scene leaves details")
        largest = max(np.abs(each).sum(1).max() for each in self._stages)
        if min(self.dc_gains) < _LEAST_DC_GAIN or max(largest, *self._scaled_gains()) > _MAX_GAIN:
            limits = f"{_LEAST_DC_GAIN} to {_MAX_GAIN}"
            raise SettingsError(f"filter {self.name} has a step whose gain is outside {limits}")

    def __str__(self) -> str:
        return self.name

    @property
    def is_basic(self) -> bool:
        """Whether it is Haar or 5/3, which have kernels of their own, an adaptive update, and no rounding."""
        return (self.steps, self.two_sided) in (((-1, 1 / 2), False), ((-1 / 2, 1 / 4), True))

    @property
    def _centre(self) -> int:
        return 2 * len(self.steps) + 2

    @functools.cached_property
    def _stages(self) -> list[Array]:
        """The transform of a short periodic signal as a matrix: before each step, and after the last."""
        stages = [np.eye(2 * self._centre)]
        for number, weight in enumerate(self.steps):
            rows, odd = stages[-1].copy(), 1 - number % 2
            sides = (1, -1) if self.two_sided else (1,) if odd else (-1,)
            rows[odd::2] += weight * sum(np.roll(rows, side, 0) for side in sides)[odd::2]  # type: ignore[index]
            stages.append(rows)
        return stages

    @functools.cached_property
    def dc_gains(self) -> list[float]:
        """The gain of the even frames in a still scene: before each step, and after the last."""
        return [math.fsum(stage[self._centre]) for stage in self._stages]

    @functools.cached_property
    def _matrix(self) -> Array:
        scales = np.resize([1 / self.dc_gains[-1], self.dc_gains[-1]], 2 * self._centre)
        return np.asarray(self._stages[-1] * scales[:, None])

    def _scaled_gains(self) -> list[float]:
        return list(np.abs(self._matrix[:2]).sum(1))

    @functools.cached_property
    def pair(self) -> FilterPair:
        """The analysis filters that the steps amount to without motion, both from the even frame."""
        return FilterPair(*(_taps(self._matrix[self._centre + high], self._centre) for high in (0, 1)))

    @functools.cached_property
    def synthesis(self) -> FilterPair:
        """The frames that a 1 in the low band gives, and those of a 1 in the high band."""
        # Rounded, so that the bytes do not depend on the linear algebra library.
        inverse = np.linalg.inv(self._matrix).round(7)
        return FilterPair(*(_taps(inverse[:, self._centre + high], self._centre) for high in (0, 1)))


HAAR = TemporalFilter("haar", (-1, 1 / 2), two_sided=False)
LEGALL_53 = TemporalFilter("5/3", (-1 / 2, 1 / 4))
FILTERS = {each.name: each for each in (HAAR, LEGALL_53)}
