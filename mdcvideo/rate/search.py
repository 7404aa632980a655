"""Searches for the encoder setting that gives a wanted size."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TypeVar

Result = TypeVar("Result")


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
