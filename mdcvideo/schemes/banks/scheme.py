"""What the schemes of Petrisor 2009, chapter 2, share: their settings, header and encoder."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

from mdcvideo.errors import StreamError
from mdcvideo.jit.pool import Pool
from mdcvideo.media.clip import Clip
from mdcvideo.media.picture import Geometry
from mdcvideo.schemes.banks.noise import QuantisationNoise
from mdcvideo.schemes.mctf.decoder import SubbandDecoder
from mdcvideo.schemes.mctf.encoder import SubbandEncoder
from mdcvideo.schemes.mctf.subbands import Place
from mdcvideo.schemes.options import (
    MODEL_LIMITS,
    MotionSettings,
    Options,
    model_from_parameters,
    model_parameters,
    one_of,
    setting,
)
from mdcvideo.schemes.scheme import Encoding, Scheme
from mdcvideo.stream.depacketiser import Depacketiser
from mdcvideo.stream.header import Header
from mdcvideo.temporal.analysis import SubbandFrame
from mdcvideo.temporal.plan import FILTERS, MAX_LEVELS, REVISION, Lift, Plan
from mdcvideo.temporal.synthesis import Synthesis

A, B = 1, 2
"""The description masks of the two descriptions."""
FLAGS = frozenset({"quality", "filter", "levels", "cbr"})
DEFAULT_LEVELS = 3
_UPDATES = ("average", "first-pixel")
_SIDES = ("motion", "thesis")


@dataclass(frozen=True)
class BankSettings(MotionSettings):
    update: str = setting("average", one_of(*_UPDATES), "which pixels update one that predicts several")
    side: str = setting("motion", one_of(*_SIDES), "the decoders: along motion, or repeating and averaging")


class Setup(NamedTuple):
    """The settings that a decoder must know, apart from the motion model."""

    lift: Lift
    levels: int
    last_motion: bool
    """Whether the last level is motion-compensated."""
    along_motion: bool
    """Whether missing frames are interpolated along motion. If not, the thesis's decoders are used."""
    revision: int = REVISION


def synthesis_for(setup: Setup, plan: Plan, decoder: SubbandDecoder) -> Synthesis:
    denoises = setup.along_motion and setup.revision > 0
    noise_at = QuantisationNoise(decoder, plan).at if denoises else None
    return Synthesis(decoder.geometry, decoder.pool, setup.along_motion, noise_at)


@dataclass
class _BankEncoder(SubbandEncoder):
    """Gives each subband frame to the descriptions that the scheme fixes for it."""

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

    def why_unsupported(self, setup: Setup) -> str | None:
        """An error message if the scheme does not exist with this setup, naming what to use instead."""
        return None

    def setup(self, options: Options, settings: BankSettings) -> Setup:
        lift = Lift(options.filter or "haar", first_pixel=settings.update == "first-pixel")
        return Setup(lift, options.levels or DEFAULT_LEVELS, True, settings.side == "motion")

    def encode(self, clip: Clip, options: Options, pool: Pool) -> Encoding:
        settings = self.check(options)
        lift, levels, last_motion, along_motion, revision = setup = self.setup(options, settings)
        plan = self.plan(setup)
        switches = map(int, (lift.first_pixel, last_motion, not along_motion))
        model = model_parameters(settings.model)
        parameters = FILTERS.index(lift.filter), levels - 1, *switches, *model, revision
        header = Header(self.code, clip.format, clip.frame_count, 2, plan.gop_length, parameters)
        key_place = Place(0, A if plan.bank or plan.phases > 1 else A | B)
        repeat_motion = getattr(settings, "repeat_motion", False)
        encoder = _BankEncoder(
            clip, plan, settings.model, options, pool, key_place, repeat_motion=repeat_motion
        )
        return encoder.encode(header)

    def from_header(self, depacketiser: Depacketiser, pool: Pool) -> tuple[Setup, Plan, SubbandDecoder]:
        """Validate a stream's header, and build what is needed to decode it."""
        header = depacketiser.header
        limits = 1, MAX_LEVELS - 1, 1, 1, 1, *MODEL_LIMITS
        if len(header.parameters) == len(limits):  # Revision 0 does not state its number.
            parameters = *header.checked_parameters(*limits), 0
        else:
            parameters = header.checked_parameters(*limits, REVISION)
        filter, finer_levels, first_pixel, last_motion, thesis, *model, revision = parameters
        lift = Lift(FILTERS[filter], first_pixel=bool(first_pixel))
        setup = Setup(lift, finer_levels + 1, bool(last_motion), not thesis, revision)
        if self.why_unsupported(setup) or (plan := self.plan(setup)).gop_length != header.gop_length:
            raise StreamError(f"the stream's filter, levels and GOP length do not fit scheme {self.name}")
        # In a redundant level, and in `split`, the descriptions hold different times, so none can be dropped.
        most = 1 << len(plan.lifts) if plan.phases == 1 else 1
        if 1 << header.time_shift > most:
            raise StreamError(f"this {self.name} stream's frame rate cannot be divided by more than {most}")
        decoder = SubbandDecoder(
            depacketiser, Geometry.of(header.format), model_from_parameters(*model), pool
        )
        return setup, plan, decoder
