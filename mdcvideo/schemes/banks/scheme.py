"""What the schemes of Petrisor 2009, chapter 2, share: their settings, header and encoder."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

from mdcvideo.errors import StreamError
from mdcvideo.jit.pool import Pool
from mdcvideo.media.clip import Clip
from mdcvideo.media.picture import Geometry
from mdcvideo.schemes.mctf.decoder import SubbandDecoder
from mdcvideo.schemes.mctf.encoder import Place, SubbandEncoder
from mdcvideo.schemes.options import (
    MODEL_LIMITS,
    MotionSettings,
    Options,
    model_parameters,
    one_of,
    parameters_model,
    setting,
)
from mdcvideo.schemes.scheme import Encoding, Scheme
from mdcvideo.stream.depacketiser import Depacketiser
from mdcvideo.stream.header import Header
from mdcvideo.temporal.analysis import SubbandFrame
from mdcvideo.temporal.plan import FILTERS, MAX_LEVELS, Lift, Plan

A, B = 1, 2
"""Carriers."""
FLAGS = frozenset({"quality", "filter", "levels", "cbr"})
DEFAULT_LEVELS = 3
_UPDATES = ("average", "first-pixel")
_SIDES = ("motion", "thesis")


@dataclass(frozen=True)
class BankSettings(MotionSettings):
    update: str = setting("average", one_of(*_UPDATES), "which pixels update one that predicts several")
    side: str = setting("motion", one_of(*_SIDES), "the decoders: along motion, or repeating and averaging")


class Setup(NamedTuple):
    """What a decoder must know, beside the motion model."""

    lift: Lift
    levels: int
    last_motion: bool
    along_motion: bool


@dataclass
class _Encoder(SubbandEncoder):
    repeat_motion: bool = False

    def place(self, subband: SubbandFrame) -> Place:
        if subband.description_mask:
            return Place(subband.subband_index, subband.description_mask, subband.description_mask)
        if self.plan.phases > 1:
            # A clip of one frame would leave B empty.
            owner = A | B if self.frames_read == 1 else (A, B)[subband.time % 2]
        else:
            owner = (A, B)[(subband.time >> subband.level) % 2] if subband.level else A | B
        return Place(0, owner, A | B if self.repeat_motion else owner)


class BankScheme(Scheme):
    @abstractmethod
    def plan(self, setup: Setup) -> Plan: ...

    def refusal(self, setup: Setup) -> str | None:
        """Why the scheme has no such form, and which it has."""
        return None

    def setup(self, options: Options, settings: BankSettings) -> Setup:
        lift = Lift(options.filter or "haar", first_pixel=settings.update == "first-pixel")
        return Setup(lift, options.levels or DEFAULT_LEVELS, True, settings.side == "motion")

    def encode(self, clip: Clip, options: Options, pool: Pool) -> Encoding:
        settings = self.check(options)
        lift, levels, last_motion, along_motion = setup = self.setup(options, settings)
        plan = self.plan(setup)
        switches = (lift.first_pixel, last_motion, not along_motion)
        parameters = (
            FILTERS.index(lift.filter),
            levels - 1,
            *map(int, switches),
            *model_parameters(settings.model),
        )
        header = Header(self.code, clip.format, clip.frame_count, 2, plan.gop_length, parameters)
        key_place = Place(0, A if plan.bank or plan.phases > 1 else A | B)
        repeat_motion = getattr(settings, "repeat_motion", False)
        return _Encoder(clip, plan, settings.model, options, pool, key_place, repeat_motion).encode(header)

    def opened(self, depacketiser: Depacketiser, pool: Pool) -> tuple[Setup, Plan, SubbandDecoder]:
        """From a header that is not to be trusted."""
        header = depacketiser.header
        filter, levels, first_pixel, last_motion, thesis, *model = depacketiser.header.checked_parameters(
            1, MAX_LEVELS - 1, 1, 1, 1, *MODEL_LIMITS
        )
        setup = Setup(
            Lift(FILTERS[filter], first_pixel=bool(first_pixel)), levels + 1, bool(last_motion), not thesis
        )
        if self.refusal(setup) or (plan := self.plan(setup)).gop_length != header.gop_length:
            raise StreamError(
                f"the stream's header has a filter, levels and GOP that scheme {self.name} does not have"
            )
        # Each description has the coarser frames of its own times, so those cannot be thinned.
        if header.time_shift > (most := len(plan.lifts) if plan.phases == 1 else 0):
            raise StreamError(
                f"this {self.name} stream's frame rate cannot be divided by more than {1 << most}"
            )
        return (
            setup,
            plan,
            SubbandDecoder(depacketiser, Geometry.of(header.format), parameters_model(*model), pool),
        )
