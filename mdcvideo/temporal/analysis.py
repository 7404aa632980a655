"""Running a plan forwards, in a sliding window: frames in, subband frames out.

Nothing here waits. It hands tasks to the pool, and reads only as far ahead as the filters reach.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from mdcvideo.jit.pool import Pool, Task
from mdcvideo.media.picture import Geometry, Picture
from mdcvideo.motion.field import BOTH, FUTURE, PAST, Field, MotionModel
from mdcvideo.motion.pyramid import Pyramid, build_pyramid
from mdcvideo.motion.search import Effort, find_motion
from mdcvideo.motion.warp import add_prediction, add_update
from mdcvideo.temporal.plan import Lift, Plan
from mdcvideo.temporal.weights import Basis, Modes, detail_weight, widened


class Signal(NamedTuple):
    """A frame at any stage of the transform."""

    picture: Picture
    basis: Basis = Basis()
    weight: float = 1.0
    field: Field | None = None
    """What a detail frame was predicted with; None in an approximation frame."""
    modes: Modes = Modes()


class Subband(NamedTuple):
    time: int
    level: int
    """Of a detail frame, from 1; 0 for a key frame."""
    signal: Task[Signal]


Timed = tuple[int, Task[Signal]]


@dataclass
class Analysis:
    geometry: Geometry
    pool: Pool
    model: MotionModel
    effort: Effort
    step: Callable[[], float]
    """The threshold, in picture units, to which the frames now going in will likely be coded."""

    def run(self, plan: Plan, frames: Iterable[Task[Signal]]) -> Iterator[Subband]:
        """The subband frames, each as soon as the frames that it needs have been read."""
        details: deque[Subband] = deque()
        stream: Iterable[Timed] = enumerate(frames)
        for level, lift in enumerate(plan.lifts, 1):
            stream = self.split(stream, lift, level, details.append)
        for time, key in stream:
            while details:
                yield details.popleft()
            yield Subband(time, 0, key)
        yield from details

    def split(
        self, stream: Iterable[Timed], lift: Lift, level: int, emit: Callable[[Subband], None]
    ) -> Iterator[Timed]:
        """Emit one level's details, and give its approximation frames."""
        frames, submit = iter(stream), self.pool.submit
        even, pyramid, before = next(frames, None), None, None
        while even:
            odd, after = next(frames, None), None
            following = next(frames, None) if odd and lift.bidirectional else None
            if odd:
                references: list[Task[Signal] | Task[Pyramid]] = [
                    even[1],
                    pyramid or submit(self.pyramid, even[1]),
                ]
                pyramid = submit(self.pyramid, following[1]) if following else None
                if following and pyramid:
                    references += [following[1], pyramid]
                after = submit(self.predict, lift, self.step(), odd[1], *references)
                emit(Subband(odd[0], level, after))
            yield even[0], submit(self.update, lift, even[1], before, after)
            even, before = (following, after) if lift.bidirectional else (next(frames, None), None)

    def pyramid(self, signal: Signal) -> Pyramid:
        return build_pyramid(signal.picture[0], self.geometry.bits)

    def predict(
        self,
        lift: Lift,
        step: float,
        signal: Signal,
        past: Signal,
        past_pyramid: Pyramid,
        future: Signal | None = None,
        future_pyramid: Pyramid | None = None,
    ) -> Signal:
        references = [past.picture, future.picture] if future else [past.picture]
        pyramids = [past_pyramid, future_pyramid] if future_pyramid else [past_pyramid]
        sides = BOTH if lift.bidirectional else PAST
        likely_weight = detail_weight(signal.basis, Modes.usual(sides), lift.update)
        step = step / math.sqrt(likely_weight) / 2 ** (self.geometry.bits - 8)
        field = find_motion(signal.picture, pyramids, step, self.geometry, self.model, self.effort)
        detail, modes = add_prediction(signal.picture, -1, field, references, self.geometry), Modes.of(field)
        # The last frames lack a future, but keep the level's syntax: a decoder need not know the end.
        field = field._replace(sides=sides)
        return Signal(detail, signal.basis, detail_weight(signal.basis, modes, lift.update), field, modes)

    def update(self, lift: Lift, signal: Signal, before: Signal | None, after: Signal | None) -> Signal:
        details = [(detail, side) for detail, side in ((before, FUTURE), (after, PAST)) if detail]
        picture = signal.picture
        if lift.update and details:
            linked = [(detail.picture, detail.field, side) for detail, side in details if detail.field]
            picture = add_update(picture, 1, linked, self.geometry)
        basis = widened(signal.basis, [(detail.basis, detail.modes, side) for detail, side in details])
        return Signal(picture, basis, basis.energy)
