"""The rate-control probe: estimates a clip's R-D curve from a few sampled subband frames."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from mdcvideo.jit.pool import Task
from mdcvideo.motion.field import BOTH, FUTURE, PAST
from mdcvideo.rate.curve import OCTAVE, SLOPE_INDICES, RdCurve, extrapolated, index_of_step
from mdcvideo.rate.gop import Codestream, Gop
from mdcvideo.schemes.mctf.key_prediction import KEY_LIFT
from mdcvideo.temporal.analysis import Analysis, Signal
from mdcvideo.temporal.plan import KEY_LEVEL, Plan
from mdcvideo.temporal.weights import Basis, Modes, next_level_basis

_FRAMES_PER_WINDOW, _MAX_WINDOWS = 96, 6
_MOTION_GROWTH = 0.8
"""Motion bytes are taken to be proportional to step ** -_MOTION_GROWTH."""


class Sample(NamedTuple):
    share: float
    """How many such subband frames there are for each frame of the clip."""
    level: int
    signal: Signal | Task[Signal]


def samples(
    analysis: Analysis, plan: Plan, signal_at: Callable[[int], Signal], available: int, length: int | None
) -> Iterator[Sample]:
    """A key frame and one detail frame of each level, from a few windows in the first `available` frames.

    `length` is the clip's frame count, if known. Source frames stand in for the approximation frames.
    """
    span = min(plan.gop_length, available - 1)
    windows = min(max(available // _FRAMES_PER_WINDOW, 1), _MAX_WINDOWS)
    length = length or min(available, plan.gop_length)
    levels, key_spacing = plan.dyadic_approximation()
    submit = analysis.pool.submit

    def weighted(time: int, basis: Basis) -> Signal:
        return signal_at(time)._replace(basis=basis, weight=basis.energy)

    for window in range(windows if available else 0):
        start = (available - 1 - span) * (2 * window + 1) // (2 * windows)
        basis, middle = Basis(), start + (span + 1) // 2
        for level, (lift, distance, every) in enumerate(levels, 1):
            if distance > span:
                break
            time = max(middle, start + distance)
            directions = BOTH if lift.bidirectional else PAST
            times = (time - distance, time + distance) if lift.bidirectional else (time - distance,)
            near = [weighted(each, basis) for each in times if each <= start + span]
            references = [each for one in near for each in (one, submit(analysis.pyramid, one))]
            detail = submit(analysis.predict, lift, analysis.step(), weighted(time, basis), *references)
            yield Sample(len(range(distance, length, every)) / length / windows, level, detail)
            sides = [direction for direction in (PAST, FUTURE) if directions & direction]
            basis = next_level_basis(basis, [(basis, Modes.usual(directions), side) for side in sides])
        keys, key = -(-length // key_spacing), weighted(middle, basis)
        entries = -(-keys // plan.key_gops) if span else keys
        if keys > entries:
            past = weighted(start, basis)
            later = weighted(start + span, basis)
            detail = submit(analysis.predict, KEY_LIFT, analysis.step(), later, past, analysis.pyramid(past))
            yield Sample((keys - entries) / length / windows, KEY_LEVEL, detail)
            key = key._replace(weight=key.weight * keys / entries)
        yield Sample(entries / length / windows, 0, key)


def predicted_curve(codestreams: list[Codestream], step: float) -> RdCurve:
    """A subband frame's R-D curve over all steps, extrapolated from its codestreams at one `step`."""
    slope_index = index_of_step(step)
    motion = sum(len(codestream.data) for codestream in codestreams if codestream.whole)
    growth = 2 ** (_MOTION_GROWTH * np.minimum((SLOPE_INDICES - slope_index) / OCTAVE, 3))
    texture = Gop(0, 1, [codestream for codestream in codestreams if not codestream.whole]).curve
    return extrapolated(texture, slope_index + 2) + RdCurve(motion * growth)
