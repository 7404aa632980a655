"""Keeps a live encoder within real time: by less effort first, and then by fewer bytes."""

from __future__ import annotations

_TARGET_LOAD = 0.85
"""The share of a frame's time that coding may take. The rest is for large frames and for replays."""
_GAIN = 0.15
_HURRY_FROM, _LEAST_SHARE = 0.3, 0.3


class Governor:
    def __init__(self) -> None:
        self._strain = 0.0
        """From 0 to 1: the integral of the load beyond the target."""

    def update(self, load: float) -> None:
        """Take the time that a frame took, over the time between frames."""
        self._strain = min(max(self._strain + _GAIN * (min(load, 1.5) - _TARGET_LOAD), 0), 1)

    @property
    def hurried(self) -> bool:
        """Whether to code with less effort than the preset has."""
        return self._strain > _HURRY_FROM

    @property
    def rate_share(self) -> float:
        """A factor on the rate, as entropy coding takes time in proportion to it."""
        return min(1 - (1 - _LEAST_SHARE) * (self._strain - 2 * _HURRY_FROM) / (1 - 2 * _HURRY_FROM), 1)
