"""A plan's subband frames as the engine makes them, for tests that choose the plan and the motion."""

from mdcvideo.jit.pool import SERIAL
from mdcvideo.motion.field import MotionModel
from mdcvideo.motion.rd_cost import Effort
from mdcvideo.temporal.analysis import Analysis, Signal
from mdcvideo.temporal.steps import Detail
from mdcvideo.temporal.unquantised import Unquantised


class Subbands:
    def __init__(self, plan, frames, geometry):
        engine = Analysis(geometry, SERIAL, MotionModel(), Effort(), lambda: 100)
        self.plan, self.count, self.geometry = plan, len(frames), geometry
        self.made = list(engine.run(plan, (SERIAL.submit(Signal, frame) for frame in frames)))
        self.signals = {(each.time, each.subband_index): each.signal.result() for each in self.made}

    def synthesised(self, present=-1, along_motion=True):
        masks = {(each.time, each.subband_index): each.description_mask or -1 for each in self.made}
        subbands = {
            place: Detail(signal.picture if signal.weight else None, signal.field)
            for place, signal in self.signals.items()
            if masks[place] & present
        }
        source = Unquantised(self.plan, self.geometry, SERIAL, self.count, subbands, not along_motion)
        return [task.result() for task in source.frames()]
