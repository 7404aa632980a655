"""The Bjøntegaard delta rate between two rate-distortion curves."""

from __future__ import annotations

import math
from collections.abc import Iterable

Points = Iterable[tuple[float, float]]
"""(rate, quality), in any order."""

MIN_POINTS = 2
MIN_OVERLAP = 0.25
"""Of the narrower curve's range of quality. Over less, the figure would say little."""


def bd_rate(anchor: Points, test: Points) -> float | None:
    """How many per cent more rate `test` needs for the same quality, by piecewise cubic interpolation.

    None where a curve has too few points that rise, or the two share too little of their ranges.
    """
    import bjontegaard

    curves = _rising(anchor), _rising(test)
    if min(map(len, curves)) < MIN_POINTS:
        return None
    (rates, qualities), (test_rates, test_qualities) = (zip(*curve, strict=True) for curve in curves)
    shared = min(qualities[-1], test_qualities[-1]) - max(qualities[0], test_qualities[0])
    if shared < MIN_OVERLAP * min(qualities[-1] - qualities[0], test_qualities[-1] - test_qualities[0]):
        return None
    return float(
        bjontegaard.bd_rate(
            rates,
            qualities,
            test_rates,
            test_qualities,
            "pchip",
            require_matching_points=False,
            min_overlap=0,
        )
    )


def _rising(points: Points) -> list[tuple[float, float]]:
    """The points that no other beats in both rate and quality."""
    kept: list[tuple[float, float]] = []
    for rate, quality in sorted(points, key=lambda point: (point[0], -point[1])):
        if rate > 0 and math.isfinite(quality) and (not kept or quality > kept[-1][1]):
            kept.append((rate, quality))
    return kept
