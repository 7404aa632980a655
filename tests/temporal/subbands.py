"""A plan run forwards and backwards, with no quantisation or coding between."""

from mdcvideo.jit.pool import Pool
from mdcvideo.motion.field import MotionModel
from mdcvideo.motion.rd_cost import Effort
from mdcvideo.temporal.analysis import Analysis, Signal
from mdcvideo.temporal.arrivals import Arrival, Arrivals
from mdcvideo.temporal.estimation import Estimation
from mdcvideo.temporal.steps import Detail
from mdcvideo.temporal.synthesis import Synthesis
from mdcvideo.temporal.thesis import ThesisDecoder, ThesisSynthesis
from mdcvideo.temporal.window import interleaved

POOL = Pool(1)


class Subbands:
    def __init__(self, plan, frames, geometry):
        engine = Analysis(geometry, POOL, MotionModel(), Effort(), lambda: 100)
        self.plan, self.count, self.geometry, self.present = plan, len(frames), geometry, -1
        self.made = list(engine.run(plan, (POOL.submit(Signal, frame) for frame in frames)))
        self.signals = {(each.time, each.subband_index): each.signal.result() for each in self.made}

    def exists(self, position):
        return position * self.plan.spacing < self.count

    def arrival(self, position, subband_index, description_mask):
        signal = self.signals.get((position * self.plan.spacing, subband_index))
        if not (signal and description_mask & self.present):
            return Arrival()
        return Arrival(POOL.submit(tuple, signal.picture) if signal.weight else None, signal.field)

    def detail(self, time, _):
        signal = self.signals.get((time, 0))
        return signal and Detail(signal.picture, signal.field)

    def synthesised(self, present=-1, along_motion=True):
        self.present = present
        plan, synthesis = self.plan, (Synthesis if along_motion else ThesisSynthesis)(self.geometry, POOL)
        if plan.bank:
            frames = (Estimation if along_motion else ThesisDecoder)(
                Arrivals(plan.bank, self, self.geometry, POOL)
            ).frames()
            phases = [[(n * plan.spacing, each) for n, each in frames]]
        else:
            times = (range(phase, self.count, plan.gop_length) for phase in range(plan.phases))
            phases = [
                [(time, POOL.submit(tuple, self.signals[time, 0].picture)) for time in each] for each in times
            ]
        timed = list(interleaved([synthesis.run(plan, keys, self.detail) for keys in phases]))
        assert [time for time, _ in timed] == list(range(self.count))
        return [task.result() for _, task in timed]
