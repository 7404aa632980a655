"""Root finding for rate control: searches for the encoder setting that gives a wanted size."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

Result = TypeVar("Result")


_INTERPOLATIONS = 4
"""After this many tries, every second try bisects: interpolation alone is slow where the size jumps."""


class Attempt(NamedTuple, Generic[Result]):
    setting: float
    size: float
    result: Result


def fit_size(
    code: Callable[[float], tuple[Result, float]],
    start: float,
    bounds: tuple[float, float],
    wanted: tuple[float, float],
    slope: float,
    logarithmic: bool = False,
    resolution: float = 1,
    tries: int = 24,
) -> tuple[Attempt[Result] | None, Attempt[Result] | None]:
    """A secant search for a setting whose size lies in the range `wanted`.

    `code(setting)` gives a result and its size, which must tend to grow with the setting. `slope` is a
    first guess at that growth: in bytes, or if `logarithmic` in doublings, for each unit of the setting.
    After `start`, the settings tried are `bounds` or multiples of `resolution`.

    Gives the largest attempt that is not too large, and the smallest that is; None where there was none.
    """
    scale: Callable[[float], float] = (lambda size: math.log2(max(size, 1))) if logarithmic else float
    setting, aim = min(max(start, bounds[0]), bounds[1]), scale(sum(wanted) / 2)
    under = over = last = None
    for count in range(1, tries + 1):
        result, size = code(setting)
        latest = Attempt(setting, size, result)
        under, over = (under, latest) if size > wanted[1] else (latest, over)
        low = under.setting + resolution if under else bounds[0]
        high = over.setting - resolution if over else bounds[1]
        if wanted[0] <= size <= wanted[1] or low > high:
            break
        if other := (under if latest is over else over):
            slope = max((scale(size) - scale(other.size)) / (setting - other.setting), 1e-9)
        elif last:
            # Where the size hardly moves, limit the flattening so that the search step at most triples.
            slope = max((scale(size) - scale(last.size)) / (setting - last.setting), slope / 3)
        bisect = other and count > _INTERPOLATIONS and count % 2
        guess = (low + high) / 2 if bisect else setting + (aim - scale(size)) / slope
        setting, last = min(max(round(guess / resolution) * resolution, low), high), latest
    return under, over


def settle_step(
    probe: Callable[[float], tuple[Result, float]], step: float, octaves: float, tries: int
) -> tuple[Result, float]:
    """Probe at a quantiser step, then at the better step that the probe suggests, and so on.

    It stops once a suggestion is within `octaves` of the step probed. Gives what `probe` last gave.
    """
    for _ in range(tries):
        probed = step
        result, step = probe(step)
        if abs(math.log2(step / probed)) < octaves:
            break
    return result, step
