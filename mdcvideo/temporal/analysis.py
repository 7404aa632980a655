"""MCTF analysis: forward lifting in a sliding window, from frames to subband frames.

Nothing here waits for a result. It submits tasks to the pool, and reads only as far ahead as the filters
reach.
"""

from __future__ import annotations

import itertools
import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from mdcvideo.jit.pool import Pool, Task
from mdcvideo.media.picture import Geometry, Picture
from mdcvideo.media.weighted_sum import weighted_sum
from mdcvideo.motion.field import BOTH, FUTURE, PAST, Field, MotionModel, still_field
from mdcvideo.motion.obmc import add_prediction
from mdcvideo.motion.pyramid import Pyramid, build_pyramid
from mdcvideo.motion.rd_cost import Effort
from mdcvideo.motion.search import find_motion
from mdcvideo.spatial.synthetic import is_mostly_flat, prefers_haar
from mdcvideo.temporal.averages import compensated_average
from mdcvideo.temporal.lifting import Lifting, Sample
from mdcvideo.temporal.plan import HIGH, LOW, Bank, FilterOutput, Lift, Plan
from mdcvideo.temporal.steps import update_step
from mdcvideo.temporal.weights import Basis, Modes, at_edge, detail_weight, filtered_basis, next_level_basis
from mdcvideo.temporal.window import deinterleaved, interleaved, neighbourhoods


class Signal(NamedTuple):
    """A frame at any stage of the transform."""

    picture: Picture
    basis: Basis = Basis()
    weight: float = 1.0
    """Its subband weight (see `weights.py`). With 0, only its field is coded."""
    field: Field | None = None
    """The motion of a detail frame, or of a motion-compensated average."""
    modes: Modes = Modes()
    synthetic: bool = False
    """Whether it is a detail frame of text or graphics. It has no overlap, and no update step."""


class SubbandFrame(NamedTuple):
    time: int
    level: int
    """A detail frame's temporal level, from 1; 0 for a key frame."""
    signal: Task[Signal]
    subband_index: int = 0
    description_mask: int = 0
    """The descriptions that carry it, if a bank assigns them; else 0."""


TimedSignal = tuple[int, Task[Signal]]


@dataclass
class Analysis:
    geometry: Geometry
    pool: Pool
    model: MotionModel
    effort: Effort
    step: Callable[[], float]
    """Returns the step, in picture units, at which the frames now being read are expected to be coded."""
    extra_searches: Sequence[tuple[Effort, float]] = ()
    """Further motion searches to try, each with a factor on the step. `rd_cost` picks among their results."""
    rd_cost: Callable[[Signal, float], float] | None = None
    """The distortion plus rate of a detail frame that is coded at a step."""
    finds_synthetic: bool = False
    """Whether the stream can mark detail frames as synthetic."""

    def run(self, plan: Plan, frames: Iterable[Task[Signal]]) -> Iterator[SubbandFrame]:
        """The subband frames, each as soon as the frames that it needs have been read."""
        details: deque[SubbandFrame] = deque()
        streams: Sequence[Iterable[TimedSignal]] = deinterleaved(enumerate(frames), plan.phases)
        for level, lift in enumerate(plan.lifts, 1):
            analyse = self.analyse_level if lift.filter.is_basic else self._analyse_by_table
            streams = [analyse(stream, lift, level, details.append) for stream in streams]
        coarse = interleaved(streams)
        keys = (SubbandFrame(time, 0, key) for time, key in coarse)
        for subband in self.analyse_bank(coarse, plan.bank, len(plan.lifts) + 1) if plan.bank else keys:
            while details:
                yield details.popleft()
            yield subband
        yield from details

    def analyse_level(
        self, stream: Iterable[TimedSignal], lift: Lift, level: int, emit: Callable[[SubbandFrame], None]
    ) -> Iterator[TimedSignal]:
        """One level of Haar or 5/3: pass its detail frames to `emit`, and yield its approximation frames."""
        frames, submit = iter(stream), self.pool.submit
        even, pyramid, before = next(frames, None), None, None
        # Between adjacent frames the 16-pixel overlap seldom wins, so only a thorough search tries it.
        narrow_only = level == 1 and lift.bidirectional and not self.extra_searches
        predictor = replace(self, effort=self.effort._replace(narrow=1)) if narrow_only else self
        while even:
            odd, after = next(frames, None), None
            following = next(frames, None) if odd and lift.bidirectional else None
            if odd:
                pyramid = pyramid or submit(self.pyramid, even[1])
                references: list[Task[Signal] | Task[Pyramid]] = [even[1], pyramid]
                pyramid = submit(self.pyramid, following[1]) if following else None
                if following and pyramid:
                    references += [following[1], pyramid]
                after = submit(predictor.predict, lift, self.step(), odd[1], *references)
                emit(SubbandFrame(odd[0], level, after))
            yield even[0], submit(self.update, lift, even[1], before, after)
            even, before = (following, after) if lift.bidirectional else (next(frames, None), None)

    def _analyse_by_table(
        self, stream: Iterable[TimedSignal], lift: Lift, level: int, emit: Callable[[SubbandFrame], None]
    ) -> Iterator[TimedSignal]:
        """Likewise for any other table of lifting steps. All its steps follow one motion search."""
        submit, searcher = self.pool.submit, replace(self, finds_synthetic=False)

        def with_motion() -> Iterator[tuple[int, Task[Signal], Task[Sample]]]:
            for position, near in neighbourhoods(stream, 1, 1):
                (time, signal), detail = near[position], None
                if position % 2:
                    sides = (position - 1, position + 1)[: 1 + lift.bidirectional]
                    detail = searcher.predicted(lift, signal, *(near[at][1] for at in sides if at in near))
                yield (
                    time,
                    signal,
                    submit(lambda own, moved: Sample(own.picture, moved and moved.field), signal, detail),
                )

        def band(source: Signal, lifted: Sample) -> Signal:
            basis = filtered_basis(source.basis, lift.filter.synthesis[bool(lifted.field)])
            return Signal(lifted.picture, basis, basis.energy, lifted.field)

        sources, samples = itertools.tee(with_motion())
        bands = Lifting(lift.filter, self.geometry, self.pool).forwards(sample for *_, sample in samples)
        made = (
            (time, submit(band, signal, lifted))
            for (time, signal, _), lifted in zip(sources, bands, strict=True)
        )
        for even in made:
            # The detail goes first, as the last approximation may be all that is asked for.
            for time, detail in itertools.islice(made, 1):
                emit(SubbandFrame(time, level, detail))
            yield even

    def analyse_bank(self, stream: Iterable[TimedSignal], bank: Bank, level: int) -> Iterator[SubbandFrame]:
        """The subband frames of a redundant last level."""
        spacing = 1 << level - 1
        lows = dict[int, SubbandFrame]()

        def frame(time: int, level: int, index: int, band: FilterOutput, task: Task[Signal]) -> SubbandFrame:
            weighted = self.pool.submit(self.weighted, bank, band, task)
            return SubbandFrame(time, level, weighted, index, band.description_mask)

        reach = max(len(bank.lift.filter.steps), 2)
        for position, near in neighbourhoods((task for _, task in stream), reach, reach):
            time = position * spacing
            low = bank.band(position)
            high = bank.band(position, high=True)
            if not position and (opening := bank.band(-1)):
                yield frame(0, 0, bank.opening_index, opening, near[0])
            if not low:
                continue
            approximation, detail = self.bands(bank, position, near)
            if high and detail:
                yield frame(time, level, HIGH, high, detail)
            lows[position] = frame(time, 0, LOW, low, approximation)
            other = position + low.partner if low.partner else bank.follower(position)
            if other is not None and other in lows:
                key, follower = (other, position) if low.partner else (position, other)
                yield from self.lifted(bank.lift, level + 1, lows.pop(key), lows.pop(follower))
            elif other not in near:
                yield lows.pop(position)

    def bands(
        self, bank: Bank, position: int, near: dict[int, Task[Signal]]
    ) -> tuple[Task[Signal], Task[Signal] | None]:
        """The low band at a position, and the high band if it is kept (Petrisor 2009, eq. 2.41).

        With motion a pair follows eq. 2.47 to 2.49, and an average eq. 2.50 and 2.51. Without, Haar gives
        eq. 2.44 and 2.45.
        """
        submit = self.pool.submit
        lift = bank.lift
        paired = bank.band(position, high=True) is not None
        here, after = near[position], near.get(position + 1)
        if not after and not lift.bidirectional:
            return here, None
        if after and paired and bank.compensated_pairs:
            detail = self.predicted(lift, after, here)
            low = submit(self.update, lift, here, None, detail)
            return submit(lambda low, signal: low._replace(basis=signal.basis), low, here), detail
        if after and not paired and bank.compensated_averages:
            return submit(self.averaged, here, after, self.predicted(lift, after, here)), None

        def filtered(high: bool) -> Task[Signal]:
            weights = bank.filter(high).at(position, max(near))
            return submit(self.filtered, high, list(weights.values()), *(near[each] for each in weights))

        return filtered(False), filtered(True) if after and paired else None

    def lifted(self, lift: Lift, level: int, key: SubbandFrame, follower: SubbandFrame) -> list[SubbandFrame]:
        """Apply 4B_2MV's further Haar step to two low bands of one description (Petrisor 2009, figure 2.12).

        The follower's low band is replaced by a detail frame, but is kept with weight 0 so that its field
        is still coded.
        """
        submit = self.pool.submit
        detail = self.predicted(lift, follower.signal, key.signal)
        return [
            key._replace(signal=submit(self.update, lift, key.signal, None, detail)),
            follower._replace(signal=submit(lambda signal: signal._replace(weight=0), follower.signal)),
            follower._replace(level=level, signal=detail, subband_index=HIGH),
        ]

    def predicted(self, lift: Lift, signal: Task[Signal], *references: Task[Signal]) -> Task[Signal]:
        with_pyramids = (each for one in references for each in (one, self.pool.submit(self.pyramid, one)))
        return self.pool.submit(self.predict, lift, self.step(), signal, *with_pyramids)

    def filtered(self, high: bool, taps: list[float], *signals: Signal) -> Signal:
        """Filter without motion compensation.

        A high band gets a zero field, so that the decoder can tell an empty band from a lost one.
        """
        picture = weighted_sum([(tap, signal.picture) for tap, signal in zip(taps, signals, strict=True)])
        field = still_field(self.geometry.shapes[0], PAST, self.model) if high else None
        return Signal(picture, signals[len(signals) // 2].basis, field=field)

    def averaged(self, earlier: Signal, later: Signal, detail: Signal) -> Signal:
        """The average of two frames, along the field of the later one's `detail`."""
        assert detail.field
        average = compensated_average(earlier.picture, later.picture, detail.field, self.geometry)
        return Signal(average, earlier.basis, field=detail.field)

    def weighted(self, bank: Bank, band: FilterOutput, signal: Signal) -> Signal:
        """The signal with its band's weight under the optimal central decoder."""
        (energy, overlap), basis = bank.energies[band], signal.basis
        weight = energy * basis.energy + overlap * basis.overlap
        return signal._replace(basis=Basis(weight), weight=weight)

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
        """The predict step: search for motion, and return the detail frame with its field and weight."""
        references = [past.picture, future.picture] if future else [past.picture]
        pyramids = [past_pyramid, future_pyramid] if future_pyramid else [past_pyramid]
        directions = BOTH if lift.bidirectional else PAST
        likely_weight = detail_weight(signal.basis, Modes.usual(directions), lift.update)
        if lift.bidirectional and not future:
            likely_weight = at_edge(detail_weight(signal.basis, Modes(past=1), lift.update), Modes(past=1))
        own_step = step / math.sqrt(likely_weight) / 2 ** (self.geometry.bits - 8)
        flat = self.finds_synthetic and is_mostly_flat(signal.picture)

        def searched(effort: Effort, factor: float) -> Signal:
            search_step = own_step * factor
            field = find_motion(signal.picture, pyramids, search_step, self.geometry, self.model, effort)
            detail = add_prediction(signal.picture, -1, field, references, self.geometry)
            modes, synthetic = Modes.of(field), False
            if flat:
                blocky = field._replace(model=field.model._replace(overlap=0))
                sharp = add_prediction(signal.picture, -1, blocky, references, self.geometry)
                if synthetic := prefers_haar(sharp, detail, step / math.sqrt(likely_weight)):
                    field, detail = blocky, sharp
            weight = detail_weight(signal.basis, modes, lift.update and not synthetic)
            if lift.bidirectional:
                weight = at_edge(weight, modes)
            # The last frames have no future reference, but their fields keep the level's directions,
            # so that the decoder can parse them without knowing where the clip ends.
            return Signal(
                detail, signal.basis, weight, field._replace(directions=directions), modes, synthetic
            )

        tried = [searched(*search) for search in ((self.effort, 1), *self.extra_searches)]
        if not (rd_cost := self.rd_cost):
            return tried[0]
        return min(tried, key=lambda each: rd_cost(each._replace(weight=likely_weight), step))

    def update(self, lift: Lift, signal: Signal, before: Signal | None, after: Signal | None) -> Signal:
        """The update step: a frame's approximation, from the detail frames before and after it."""
        details = [(detail, direction) for detail, direction in ((before, FUTURE), (after, PAST)) if detail]
        picture = signal.picture
        linked = [
            (each.picture, each.field, direction)
            for each, direction in details
            if each.field and not each.synthetic
        ]
        if lift.update and linked:
            picture = update_step(lift)(picture, 1, linked, self.geometry)
        basis = next_level_basis(
            signal.basis, [(each.basis, each.modes, direction) for each, direction in details]
        )
        return Signal(picture, basis, basis.energy)
