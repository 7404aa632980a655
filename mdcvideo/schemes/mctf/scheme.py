"""The base of the schemes that are an MCTF: `tunable`, `single`, the filter banks, and plug-ins like them."""

from __future__ import annotations

import functools
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

from mdcvideo.errors import SettingsError, StreamError
from mdcvideo.jit.pool import SERIAL, Pool
from mdcvideo.media.clip import Clip
from mdcvideo.media.picture import Geometry
from mdcvideo.motion.field import MotionModel
from mdcvideo.schemes.mctf.decoder import SubbandDecoder
from mdcvideo.schemes.mctf.encoder import SubbandEncoder
from mdcvideo.schemes.mctf.inventory import entry_of
from mdcvideo.schemes.mctf.subbands import Place
from mdcvideo.schemes.mctf.tools import Tools
from mdcvideo.schemes.options import Options, motion_model
from mdcvideo.schemes.scheme import Encoding, Scheme, Surplus
from mdcvideo.stream.depacketiser import Depacketiser
from mdcvideo.stream.header import Header
from mdcvideo.stream.parameters import Parameters, parameter
from mdcvideo.temporal.analysis import SubbandFrame
from mdcvideo.temporal.filters import FILTERS, MAX_STEPS, MAX_WEIGHT, STEP_UNIT, TemporalFilter
from mdcvideo.temporal.plan import Plan

THESIS_MOTION: dict[str, object] = {"precision": "full", "smallest-block": 4, "overlap": 0}
"""The motion of Petrisor 2009, section 2.8.3."""


def step_count_parameter() -> Any:
    return parameter(range(MAX_STEPS + 1), since=2)


def steps_parameter() -> Any:
    weights = range(-MAX_WEIGHT * STEP_UNIT, MAX_WEIGHT * STEP_UNIT + 1)
    return parameter(weights, since=2, count=lambda found: found["step_count"])


def filter_fields(filter: TemporalFilter) -> dict[str, Any]:
    """A filter as fields of `MctfParameters`."""
    steps = () if filter.is_basic else tuple(round(each * STEP_UNIT) for each in filter.steps)
    return {"filter": list(FILTERS)[filter.two_sided], "step_count": len(steps), "steps": steps}


class MctfParameters(Parameters):
    """What every such scheme's header holds. A subclass declares these fields, in its own order."""

    filter: str
    """Haar or 5/3. With `steps`, it says only whether they are one-sided or two-sided."""
    steps: tuple[int, ...]
    precision: str
    smallest_block: int
    overlap: int

    @property
    def temporal_filter(self) -> TemporalFilter:
        if not self.steps:
            return FILTERS[self.filter]
        steps = [each / STEP_UNIT for each in self.steps]
        name = f"of the steps {', '.join(f'{each:.4f}' for each in steps)}"
        return TemporalFilter(name, steps, FILTERS[self.filter].two_sided)

    @property
    def model(self) -> MotionModel:
        return motion_model(self.precision, self.smallest_block, self.overlap)

    @property
    @abstractmethod
    def tools(self) -> Tools: ...

    def geometry(self, header: Header) -> Geometry:
        return Geometry.of(header.format)


@dataclass(frozen=True)
class MctfScheme(Scheme):
    parameters: ClassVar[type[MctfParameters]]

    @abstractmethod
    def transform(self, options: Options, settings: Any) -> tuple[MctfParameters, Plan]:
        """The header's parameters and the temporal transform. Raises SettingsError if there is none."""

    @abstractmethod
    def plan(self, parameters: Any, gop_length: int) -> Plan:
        """The temporal transform of a stream's header. Raises SettingsError if there is none."""

    def place(self, plan: Plan, settings: Any, subband: SubbandFrame) -> Place:
        """Which descriptions carry a subband frame. By default the packetiser chooses."""
        return Place()

    def check(self, options: Options) -> Any:
        self.transform(options, settings := super().check(options))
        return settings

    def resolved(self, options: Options) -> dict[str, Any]:
        parameters, plan = self.transform(options, self.check(options))
        levels = len(plan.lifts) + bool(plan.bank)
        return super().resolved(options) | {
            "filter": str(options.filter or parameters.filter),
            "levels": levels,
        }

    def encode(self, clip: Clip, options: Options, pool: Pool) -> Encoding:
        parameters, plan = self.transform(options, settings := self.check(options))
        count = self.description_count(options)
        header = Header(self.code, clip.format, clip.frame_count, count, plan.gop_length, parameters.packed())
        place = functools.partial(self.place, plan, settings)
        encoder = SubbandEncoder(clip, plan, parameters.model, options, pool, parameters.tools, place)
        return encoder.encode(options.protected(header) if "loss" in self.flags else header)

    def stream_plan(self, header: Header) -> Plan:
        """Validate a stream's header, and give its transform."""
        parameters = self.parameters.of(header)
        try:
            plan = self.plan(parameters, header.gop_length)
        except SettingsError as error:
            raise StreamError(f"the stream's header does not fit scheme {self.name}: {error}") from None
        if plan.gop_length != header.gop_length:
            raise StreamError(
                f"the stream's GOP length, {header.gop_length}, does not fit scheme {self.name}"
            )
        if header.time_shift > (most := self.most_time_shift(header) or 0):
            raise StreamError(
                f"this {self.name} stream's frame rate cannot be divided by more than {1 << most}"
            )
        return plan

    def structure(self, depacketiser: Depacketiser, pool: Pool) -> tuple[Plan, SubbandDecoder]:
        """A stream's transform, and the decoder of its subband frames."""
        header = depacketiser.header
        plan, parameters = self.stream_plan(header), self.parameters.of(header)
        geometry = parameters.geometry(header)
        return plan, SubbandDecoder(depacketiser, plan, geometry, parameters.model, pool, parameters.tools)

    def surplus(self, depacketiser: Depacketiser) -> Surplus:
        _, decoder = self.structure(depacketiser, SERIAL)
        return lambda gop, codestream: bool((entry := entry_of(decoder, gop, codestream)) and entry.surplus)

    def stream_settings(self, header: Header) -> dict[str, object]:
        settings = super().stream_settings(header)
        del settings["step-count"], settings["steps"]
        try:
            return settings | {"filter": self.parameters.of(header).temporal_filter.name}
        except SettingsError as error:
            raise StreamError(f"the stream's header is invalid: {error}") from None
