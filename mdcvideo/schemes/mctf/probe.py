"""The rate-control probe: estimates a clip's R-D curve from a few sampled subband frames."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from mdcvideo.jit.pool import Task
from mdcvideo.motion.field import BOTH, FUTURE, PAST
from mdcvideo.rate.curve import OCTAVE, SLOPE_INDICES, RdCurve, index_of_step
from mdcvideo.schemes.mctf.key_prediction import KEY_LIFT
from mdcvideo.temporal.analysis import Analysis, Signal
from mdcvideo.temporal.plan import KEY_LEVEL, Lift, Plan
from mdcvideo.temporal.weights import Basis, Modes, next_level_basis

_FRAMES_PER_WINDOW, _MAX_WINDOWS = 96, 24
_FULL_SEARCH = 1.5
"""The bytes of the motion that the real search finds, over those of the probe's quick one."""
_MOTION_GROWTH = 0.8
"""Motion bytes are taken to be proportional to step ** -_MOTION_GROWTH."""


class Sample(NamedTuple):
    window: int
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

    def detail(lift: Lift, basis: Basis, time: int, references: list[int]) -> Task[Signal]:
        near = [weighted(each, basis) for each in references]
        with_pyramids = [each for one in near for each in (one, submit(analysis.pyramid, one))]
        return submit(analysis.predict, lift, analysis.step(), weighted(time, basis), *with_pyramids)

    for window in range(windows if available else 0):
        start = (available - 1 - span) * (2 * window + 1) // (2 * windows)
        basis, middle = Basis(), start + (span + 1) // 2
        for level, (lift, distance, every) in enumerate(levels, 1):
            if distance > span:
                break
            if plan.bank and level == len(plan.lifts) + 1:
                basis = Basis(*(each * plan.bank.weight_share for each in basis))
            time, times = max(middle, start + distance), range(distance, length, every)
            two_sided = lift.bidirectional and time + distance <= start + span
            # The last frame of a level may have no future reference, which makes it several times dearer.
            at_end = bool(two_sided and window == windows - 1 and times and times[-1] + distance >= length)
            references = [time - distance, time + distance][: 1 + two_sided]
            yield Sample(window, len(times) / length, level, detail(lift, basis, time, references))
            if at_end:
                yield Sample(window, windows / length, level, detail(lift, basis, time, references[:1]))
            directions = BOTH if lift.bidirectional else PAST
            sides = [direction for direction in (PAST, FUTURE) if directions & direction]
            basis = next_level_basis(basis, [(basis, Modes.usual(directions), side) for side in sides])
        keys, key = -(-length // key_spacing), weighted(middle, basis)
        entries = -(-keys // plan.key_gops) if span else keys
        if keys > entries:
            predicted = detail(KEY_LIFT, basis, start + span, [start])
            yield Sample(window, (keys - entries) / length, KEY_LEVEL, predicted)
            key = key._replace(weight=key.weight * keys / entries)
        yield Sample(window, entries / length, 0, key)


def predicted_curve(estimate: tuple[RdCurve, int], step: float) -> RdCurve:
    """A sample's R-D curve, from that of its texture and the bytes of its motion at `step`."""
    texture, motion = estimate
    growth = 2 ** (_MOTION_GROWTH * np.minimum((SLOPE_INDICES - index_of_step(step)) / OCTAVE, 3))
    return texture + RdCurve(_FULL_SEARCH * motion * growth)
