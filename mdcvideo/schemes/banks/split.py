"""`split`: temporal splitting, with even and odd frames coded apart (Petrisor 2009, section 2.8.3.2)."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterable, Iterator

from mdcvideo.jit.pool import Pool
from mdcvideo.media.format import Frame
from mdcvideo.schemes.banks.loss_distortion import LossDistortion
from mdcvideo.schemes.banks.scheme import A, B, BankParameters, BankScheme
from mdcvideo.schemes.mctf.decoder import SubbandDecoder
from mdcvideo.schemes.mctf.key_frames import key_frames
from mdcvideo.schemes.options import Options
from mdcvideo.stream.depacketiser import Depacketiser
from mdcvideo.stream.header import Header
from mdcvideo.temporal.denoising import denoised_by_search
from mdcvideo.temporal.plan import Plan
from mdcvideo.temporal.synthesis import Synthesis, Timed
from mdcvideo.temporal.thesis import ThesisSynthesis
from mdcvideo.temporal.window import deinterleaved, interleaved, neighbourhoods

# Rough squared errors of concealed frames, as multiples of that of a frame decoded without loss.
_INTERPOLATED = 4.0
"""For each frame of distance to the two frames that it is interpolated from."""
_REPEATED = 24.0
_LOST_KEY = 4096.0


class _FrameErrors:
    """`at(time)` estimates the error that losses add to a frame, including that from its references."""

    def __init__(self, decoder: SubbandDecoder, plan: Plan) -> None:
        self.decoder = decoder
        self.plan = plan
        self.loss_distortion = LossDistortion(decoder)
        self.at = functools.lru_cache(2 * plan.gop_length)(self._estimate)

    def _estimate(self, time: int) -> float:
        gop_length, even = self.plan.gop_length, time & ~1
        distance = even & -even if even % gop_length else 0
        motion, coarsest, *_ = self.decoder.parts(time)
        if not (distance or coarsest):
            return _LOST_KEY
        neighbours = [(time ^ 1, 0), (time - (2 * distance or gop_length), 0)]
        own = self.loss_distortion.of(time, 0, (A, B)[time % 2], not distance, neighbours) - 1
        if not distance:
            return own
        wants_future = self.plan.lifts[0].bidirectional or not motion
        both = wants_future and self.decoder.depacketiser.exists(time + distance)
        inherited = (self.at(time - distance) + self.at(time + distance if both else time - distance)) / 2
        return inherited + (own / 2 if motion else _INTERPOLATED * distance)


def _concealed(frames: Iterable[Timed], errors: _FrameErrors, synthesis: Synthesis) -> Iterator[Timed]:
    """Each frame as decoded, or interpolated or repeated from the other description if that is better."""
    for position, near in neighbourhoods(frames, 1, 1):
        time, picture = near.pop(position)
        if error := errors.at(time):
            others = sorted(near.values(), key=lambda frame: errors.at(frame[0]))
            repeated = errors.at(others[0][0]) + _REPEATED if others else error
            between = error
            if len(others) == 2:
                between = (errors.at(time - 1) + errors.at(time + 1)) / 2 + _INTERPOLATED
            if between < min(error, repeated):
                past, future = near[position - 1][1], near[position + 1][1]
                picture = synthesis.pool.submit(synthesis.between, past, future)
            elif repeated < error:
                picture = others[0][1]
        yield time, picture


def _cross_denoised(keys: Iterable[Timed], synthesis: Synthesis, decoder: SubbandDecoder) -> Iterator[Timed]:
    """Denoise each GOP's two key frames from each other. They are adjacent, with independent noise."""
    assert synthesis.noise_at
    frames = iter(keys)
    for even in frames:
        pair = dict([even, *itertools.islice(frames, 1)])
        for time, picture in pair.items():
            if time ^ 1 in pair and decoder.parts(time ^ 1)[1]:
                noise, other = synthesis.noise_at(time), pair[time ^ 1]
                picture = decoder.pool.submit(denoised_by_search, picture, noise, decoder.geometry, other)
            yield time, picture


class Split(BankScheme):
    def plan(self, parameters: BankParameters, gop_length: int = 0) -> Plan:
        return Plan((parameters.lift,) * parameters.levels, phases=2)

    def most_time_shift(self, header: Header) -> int:
        """The descriptions hold different times, so none can be dropped."""
        return 0

    def decode(self, depacketiser: Depacketiser, pool: Pool, start: int = 0) -> Iterator[Frame]:
        plan, decoder = self.structure(depacketiser, pool)
        synthesis = BankParameters.of(depacketiser.header).synthesis(decoder)
        absent = ThesisSynthesis(decoder.geometry, pool)
        keys = [key_frames(decoder, decoder.first_time(start) + phase) for phase in range(plan.phases)]
        if synthesis.noise_at and len(depacketiser.present) > 1:
            keys = deinterleaved(_cross_denoised(interleaved(keys), synthesis, decoder), plan.phases)
        phases = [
            (synthesis if phase in depacketiser.present else absent).run(plan, own, decoder.detail)
            for phase, own in enumerate(keys)
        ]
        return decoder.frames(_concealed(interleaved(phases), _FrameErrors(decoder, plan), synthesis), start)

    def notes(self, options: Options) -> list[str]:
        return ["A carries the even frames and B the odd ones, each through all the levels."]


SCHEMES = (Split("split", "even and odd frames coded apart"),)
