"""The Bjøntegaard deltas (BD-rate and BD-PSNR) between two rate-distortion curves."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable

Points = Iterable[tuple[float, float]]
"""(rate, quality), in any order."""

MIN_POINTS = 2
MIN_OVERLAP = 0.25
"""The share of the narrower curve's range that both must cover for the figure to mean much."""


def bd_rate(anchor: Points, test: Points) -> float | None:
    """How many per cent more rate `test` needs for the same quality, by piecewise cubic interpolation.

    None if a curve has too few Pareto-optimal points, or the curves' quality ranges overlap too little.
    """
    return _delta("bd_rate", anchor, test, lambda rate, quality: quality)


def bd_psnr(anchor: Points, test: Points) -> float | None:
    """How many dB more `test` has at the same rate. Like `bd_rate`, but the ranges of rate must overlap."""
    return _delta("bd_psnr", anchor, test, lambda rate, quality: math.log(rate))


def _delta(name: str, anchor: Points, test: Points, along: Callable[[float, float], float]) -> float | None:
    """`along` gives a point's place on the axis that is integrated over."""
    import bjontegaard

    curves = _pareto_front(anchor), _pareto_front(test)
    if min(map(len, curves)) < MIN_POINTS:
        return None
    starts, ends = ([along(*curve[end]) for curve in curves] for end in (0, -1))
    if min(ends) - max(starts) < MIN_OVERLAP * min(ends[0] - starts[0], ends[1] - starts[1]):
        return None
    columns = [column for curve in curves for column in zip(*curve, strict=True)]
    return float(getattr(bjontegaard, name)(*columns, "pchip", require_matching_points=False, min_overlap=0))


def _pareto_front(points: Points) -> list[tuple[float, float]]:
    """The points that no other point beats in both rate and quality, by increasing rate."""
    kept: list[tuple[float, float]] = []
    for rate, quality in sorted(points, key=lambda point: (point[0], -point[1])):
        if rate > 0 and math.isfinite(quality) and (not kept or quality > kept[-1][1]):
            kept.append((rate, quality))
    return kept
