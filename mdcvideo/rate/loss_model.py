"""How many of a GOP's packets arrive, and the layers of MD-FEC that make the most of them.

`--loss` is a guess, so the plan is for a spread of loss rates around it, with bursts and dead paths.
"""

from __future__ import annotations

import functools
import itertools
import math

import numpy as np

from mdcvideo.arrays import Array

OUTAGE = 0.06
"""The probability that one of the paths is down for a whole GOP."""
_SPREAD = {2: 0.03, 4: 0.04, 9: 0.065}
"""Factors on the odds of loss, with their probabilities. For 10% loss they give 18%, 31% and 50%."""
_BURST, _BURSTY = 8, 0.3
"""The mean length of a burst in packets, and the probability that the loss comes in bursts."""
USUAL_LOSS = 0.1
"""The probabilities above are for this loss. They fall on a better link, and on one known to be bad."""
_LAYER_COST = 0.006
"""The share of the bytes that one more layer adds to the chunk tables."""
_MOST_LAYERS = 2
"""A third gains little. If it lay between these, a side would lack it, and so have no use for the last."""
_CONCEALED_SHARE = 0.004
"""A GOP that is lost whole looks about as bad as one with this share of the sent bytes."""


@functools.lru_cache(maxsize=1024)
def arrival_counts(count: int, loss: float, burst: float) -> Array:
    """The probability that 0, 1, ... of `count` packets arrive, over a Gilbert-Elliott channel."""
    recovery = min(1 / burst, 1 - loss)
    failure = min(recovery * loss / (1 - loss), 1)
    good, bad = np.zeros((2, count + 1))
    good[0], bad[0] = 1 - loss, loss
    for _ in range(count):
        good[1:], bad = (good * (1 - failure) + bad * recovery)[:-1], good * failure + bad * (1 - recovery)
        good[0] = 0
    probabilities: Array = good + bad
    return probabilities


def _success(rows: int, descriptions: int, loss: float) -> Array:
    """The probability that at least 1, 2, ... `rows` packets arrive."""
    cases = [(_BURSTY, arrival_counts(rows, loss, _BURST))]
    for factor, probability in _SPREAD.items():
        cases.append((probability, arrival_counts(rows, factor * loss / (1 + (factor - 1) * loss), 1)))
    if descriptions > 1:
        lost = rows // descriptions
        cases.append((OUTAGE, np.pad(arrival_counts(rows - lost, loss, 1), (0, lost))))
    planned, doubt = arrival_counts(rows, loss, 1), min(loss / USUAL_LOSS, (USUAL_LOSS / loss) ** 2)
    counts: Array = planned + doubt * sum(probability * (case - planned) for probability, case in cases)
    return counts[::-1].cumsum()[::-1][1:]


def _upper_hull(points: list[tuple[float, float]]) -> list[tuple[float, float]]:
    """The concave hull of points that rise in their first value."""
    hull: list[tuple[float, float]] = []
    for x, y in points:
        while len(hull) > 1:
            (x0, y0), (x1, y1) = hull[-2:]
            if (y1 - y0) * (x - x1) > (y - y1) * (x1 - x0):
                break
            hull.pop()
        hull.append((x, y))
    return hull


@functools.lru_cache(maxsize=64)
def best_layers(rows: int, descriptions: int, loss: float) -> tuple[tuple[float, float], ...]:
    """For each layer, strongest first: the bytes sent for each source byte, and the share at which it ends.

    PSNR grows with the logarithm of the bytes decoded. If decoding stops after a layer with probability p,
    and that layer costs c more for each byte than the next, the mean PSNR is highest when the layer ends at
    p / c of the sent bytes. Dynamic programming finds the layers for which that mean is highest.
    """
    success = _success(rows, descriptions, loss)
    points = _upper_hull([(0, 0), *((rows / k, float(success[k - 1])) for k in range(rows, 0, -1))])

    def end(weaker: tuple[float, float], stronger: tuple[float, float]) -> float:
        return (stronger[1] - weaker[1]) / (stronger[0] - weaker[0])

    def gain(weaker: tuple[float, float], stronger: tuple[float, float]) -> float:
        worth = math.log(max(end(weaker, stronger) / _CONCEALED_SHARE, 1e-9))
        return (stronger[1] - weaker[1]) * worth - _LAYER_COST

    # For each point, the best chain of layers that has it as its strongest.
    best = [(0.0, points[:1])]
    for point in points[1:]:
        chains = (each for each in best if len(each[1]) <= _MOST_LAYERS)
        best.append(max((value + gain(chain[-1], point), [*chain, point]) for value, chain in chains))
    chain = max(best[1:])[1]
    layers = [(pair[1][0], end(*pair) / end(*chain[:2])) for pair in itertools.pairwise(chain)]
    return tuple(reversed(layers))
