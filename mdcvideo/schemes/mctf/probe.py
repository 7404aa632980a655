"""A few subband frames that stand for a whole clip, to foresee its rate by."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from mdcvideo.jit.pool import Task
from mdcvideo.motion.field import BOTH, FUTURE, PAST
from mdcvideo.rate.curve import OCTAVE, SLOPE_INDICES, RdCurve, extrapolated, index_of_step
from mdcvideo.rate.gop import Codestream, Gop
from mdcvideo.temporal.analysis import Analysis, Signal
from mdcvideo.temporal.plan import Plan
from mdcvideo.temporal.weights import Basis, Modes, widened

_FRAMES_A_WINDOW, _MAX_WINDOWS = 96, 6
_MOTION_GROWTH = 0.8
"""Motion's bytes go as the step to minus this power."""


class Sample(NamedTuple):
    share: float
    """How many such subband frames there are for each frame of the clip."""
    level: int
    signal: Signal | Task[Signal]


def samples(
    analysis: Analysis, plan: Plan, signal_at: Callable[[int], Signal], reach: int, length: int | None
) -> Iterator[Sample]:
    """A detail frame of each level and a key frame, from each of some windows in the first `reach` frames.

    `length` is the clip's, if known. Source frames stand in for the approximation frames.
    """
    span = min(plan.gop_length, reach - 1)
    windows = min(max(reach // _FRAMES_A_WINDOW, 1), _MAX_WINDOWS)
    length = length or min(reach, plan.gop_length)
    levels, key_spacing = plan.outline()

    def weighed(time: int, basis: Basis) -> Signal:
        return signal_at(time)._replace(basis=basis, weight=basis.energy)

    for window in range(windows if reach else 0):
        start = (reach - 1 - span) * (2 * window + 1) // (2 * windows)
        basis, middle = Basis(), start + (span + 1) // 2
        for level, (lift, distance, every) in enumerate(levels, 1):
            if distance > span:
                break
            time = max(middle, start + distance)
            directions = BOTH if lift.bidirectional else PAST
            times = (time - distance, time + distance) if lift.bidirectional else (time - distance,)
            near = [weighed(each, basis) for each in times if each <= start + span]
            references = [each for one in near for each in (one, analysis.pool.submit(analysis.pyramid, one))]
            detail = analysis.pool.submit(
                analysis.predict, lift, analysis.step(), weighed(time, basis), *references
            )
            yield Sample(len(range(distance, length, every)) / length / windows, level, detail)
            basis = widened(
                basis,
                [
                    (basis, Modes.usual(directions), direction)
                    for direction in (PAST, FUTURE)
                    if directions & direction
                ],
            )
        yield Sample(-(-length // key_spacing) / length / windows, 0, weighed(middle, basis))


def foreseen(codestreams: list[Codestream], step: float) -> RdCurve:
    """The bytes that a subband frame would take at any step, from its codestreams at one."""
    slope_index = index_of_step(step)
    motion = sum(len(codestream.data) for codestream in codestreams if codestream.whole)
    growth = 2 ** (_MOTION_GROWTH * np.minimum((SLOPE_INDICES - slope_index) / OCTAVE, 3))
    texture = Gop(0, 1, [codestream for codestream in codestreams if not codestream.whole]).curve
    return extrapolated(texture, slope_index + 2) + RdCurve(motion * growth)
