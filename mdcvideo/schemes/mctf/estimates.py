"""What the encoder tells rate control of a clip's size before coding: by a probe, and as it is analysed."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from mdcvideo.jit.pool import Task
from mdcvideo.motion.rd_cost import Effort
from mdcvideo.rate.curve import EMPTY_CURVE, RdCurve
from mdcvideo.rate.forecast import Forecast
from mdcvideo.schemes.mctf.key_prediction import KEY_LIFT
from mdcvideo.schemes.mctf.look_ahead import GopCollector
from mdcvideo.schemes.mctf.probe import predicted_curve, samples
from mdcvideo.schemes.mctf.subbands import Place, SubbandCoder
from mdcvideo.temporal.analysis import Analysis, Signal, SubbandFrame
from mdcvideo.temporal.plan import KEY_LEVEL, Plan

QUICK_SEARCH = Effort(early_exit=40, split=100, last_split=1, steps=1, rounds=0, narrow=1)
_FULLY_ESTIMATED = 64
"""The frames at a clip's start of which every subband frame is estimated."""
_Estimate = tuple[int, Task[RdCurve] | None]
"""How many subband frames an estimate stands for, and its curve."""


@dataclass(frozen=True)
class SizeEstimator:
    plan: Plan
    coder: SubbandCoder
    analysis: Analysis
    """With the effort `QUICK_SEARCH`."""
    place: Callable[[SubbandFrame], Place]

    def probed(
        self, step: float, signal_at: Callable[[int], Signal], available: int, length: int | None
    ) -> list[RdCurve]:
        """The curve of a frame in each of some equal stretches of the first `available` frames."""
        submit, tasks = self.analysis.pool.submit, []
        # A plain transform's key frames may go to several descriptions.
        key_place = Place() if self.plan.bank else self.place(SubbandFrame(0, 0, submit(Signal, ())))
        analysis = replace(self.analysis, step=lambda: step)
        for window, share, level, signal in samples(analysis, self.plan, signal_at, available, length):
            tasks.append(
                (window, share, submit(self.coder.estimate, signal, level, Place() if level else key_place))
            )
        windows = defaultdict[int, RdCurve](lambda: EMPTY_CURVE)
        for window, share, task in tasks:
            windows[window] += predicted_curve(task.result(), step) * share
        return list(windows.values()) or [EMPTY_CURVE]

    def reported(self, subbands: Iterator[SubbandFrame], forecast: Forecast) -> Iterator[SubbandFrame]:
        """Pass the subband frames on, and give `forecast.analysed` the estimate of each GOP."""
        collector, key = GopCollector[_Estimate](self.plan), None
        complete = deque[tuple[int, int, list[_Estimate]]]()

        def report(kept: int) -> None:
            assert forecast.analysed
            while len(complete) > kept:
                _, frames, estimates = complete.popleft()
                curves = (task.result() * share for share, task in estimates if task)
                forecast.analysed(frames, sum(curves, EMPTY_CURVE))

        for subband in subbands:
            time, level, signal = subband[:3]
            share, task = self._share(time, level), None
            if share:
                past = key if not level and time // self.plan.gop_length % self.plan.key_gops else None
                task = self.analysis.pool.submit(
                    self._curve, signal, level, self.place(subband), forecast.step, past
                )
            key = signal if not level and self.plan.key_gops > 1 else key
            complete += collector.add(time, (share, task))
            # The newest GOP is still in the pool, and waiting for it would idle the threads.
            report(kept=1)
            yield subband
        complete += collector.rest(forecast.length or 0)
        report(kept=0)

    def _share(self, time: int, level: int) -> int:
        """In a long clip, only one detail frame in each 8 frames is estimated of levels 1 and 2."""
        is_sampled = time >= _FULLY_ESTIMATED and self.plan.gop_length >= 16 and level in (1, 2)
        if not is_sampled or level > len(self.plan.lifts) or self.plan.phases > 1:
            return 1
        return 8 >> level if time % 8 < 1 << level else 0

    def _curve(self, signal: Signal, level: int, place: Place, step: float, past: Signal | None) -> RdCurve:
        """The likely R-D curve of a subband frame. A key frame may be predicted from one in the `past`."""
        texture, motion = self.coder.estimate(signal, level, place)
        sizes = texture.bytes + motion
        if past:
            detail = self.analysis.predict(KEY_LIFT, step, signal, past, self.analysis.pyramid(past))
            predicted = self._curve(detail._replace(weight=signal.weight), KEY_LEVEL, place, step, None)
            sizes = np.minimum(sizes, predicted.bytes)
        return RdCurve(sizes)
