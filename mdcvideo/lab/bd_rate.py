"""The Bjøntegaard delta rate (BD-rate) between two rate-distortion curves."""

from __future__ import annotations

import math
from collections.abc import Iterable

Points = Iterable[tuple[float, float]]
"""(rate, quality), in any order."""

MIN_POINTS = 2
MIN_OVERLAP = 0.25
"""The share of the narrower curve's quality range that both must cover for the figure to mean much."""


def bd_rate(anchor: Points, test: Points) -> float | None:
    """How many per cent more rate `test` needs for the same quality, by piecewise cubic interpolation.

    None if a curve has too few Pareto-optimal points, or the curves' quality ranges overlap too little.
    """
    import bjontegaard

    curves = _pareto_front(anchor), _pareto_front(test)
    if min(map(len, curves)) < MIN_POINTS:
        return None
    (rates, qualities), (test_rates, test_qualities) = (zip(*curve, strict=True) for curve in curves)
    shared = min(qualities[-1], test_qualities[-1]) - max(qualities[0], test_qualities[0])
    if shared < MIN_OVERLAP * min(qualities[-1] - qualities[0], test_qualities[-1] - test_qualities[0]):
        return None
    points = rates, qualities, test_rates, test_qualities
    return float(bjontegaard.bd_rate(*points, "pchip", require_matching_points=False, min_overlap=0))


def _pareto_front(points: Points) -> list[tuple[float, float]]:
    """The points that no other point beats in both rate and quality, by increasing rate."""
    kept: list[tuple[float, float]] = []
    for rate, quality in sorted(points, key=lambda point: (point[0], -point[1])):
        if rate > 0 and math.isfinite(quality) and (not kept or quality > kept[-1][1]):
            kept.append((rate, quality))
    return kept
