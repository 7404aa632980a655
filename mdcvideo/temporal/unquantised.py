"""A plan run forwards and backwards in memory, with no quantisation or coding between."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

from mdcvideo.errors import SettingsError
from mdcvideo.jit.pool import Pool, Task
from mdcvideo.media.picture import Geometry, Picture
from mdcvideo.temporal.arrivals import Arrival, Arrivals
from mdcvideo.temporal.estimation import Estimation
from mdcvideo.temporal.plan import LOW, Lift, Plan
from mdcvideo.temporal.steps import LOST, Detail
from mdcvideo.temporal.synthesis import Synthesis, Timed
from mdcvideo.temporal.thesis import ThesisDecoder, ThesisSynthesis, from_past_alone
from mdcvideo.temporal.window import interleaved, neighbourhoods


@dataclass
class Unquantised:
    """Subband frames by time and subband index. One that is absent counts as lost."""

    plan: Plan
    geometry: Geometry
    pool: Pool
    length: int
    """The clip's frame count."""
    subbands: Mapping[tuple[int, int], Detail]
    as_in_thesis: bool = False
    is_side: bool = False

    def exists(self, position: int) -> bool:
        return position * self.plan.spacing < self.length

    def arrival(self, position: int, subband_index: int, description_mask: int) -> Arrival:
        picture, field, _ = self.subbands.get((position * self.plan.spacing, subband_index), LOST)
        return Arrival(self.pool.submit(tuple, picture) if picture else None, field)

    def _detail(self, time: int, lift: Lift) -> Detail | None:
        if time >= self.length:
            return None
        detail = self.subbands.get((time, LOW), LOST)
        return from_past_alone(detail, lift) if self.as_in_thesis and self.is_side else detail

    def _keys(self, phase: int) -> Iterator[Timed]:
        for time in range(phase, self.length, self.plan.gop_length):
            if not (picture := self.subbands.get((time, LOW), LOST).picture):
                raise SettingsError(
                    f"the key frame at time {time} is missing, and nothing can take its place"
                )
            yield time, self.pool.submit(tuple, picture)

    def frames(self) -> Iterable[Task[Picture]]:
        plan, submit = self.plan, self.pool.submit
        synthesis = (ThesisSynthesis if self.as_in_thesis else Synthesis)(self.geometry, self.pool)
        if plan.bank:
            arrivals = Arrivals(plan.bank, self, self.geometry, self.pool)
            last_level = (ThesisDecoder if self.as_in_thesis else Estimation)(arrivals).frames()
            keys = ((position * plan.spacing, picture) for position, picture in last_level)
            return (picture for _, picture in synthesis.run(plan, keys, self._detail))
        phases = sorted({time % plan.phases for time, _ in self.subbands}) or [0]
        frames = (
            picture
            for _, picture in interleaved(
                [synthesis.run(plan, self._keys(each), self._detail) for each in phases]
            )
        )
        if len(phases) == min(plan.phases, self.length):
            return frames
        # One phase of `split`: each frame of the other lies between two of these.
        shown = []
        for position, near in neighbourhoods(frames, 0, 1):
            here, after = near[position], near.get(position + 1)
            shown += [here, submit(synthesis.between, here, after) if after else here]
        return (shown[:1] * phases[0] + shown)[: self.length]
