"""What the schemes of Petrisor 2009, chapter 2, share: their settings, header and descriptions."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

from mdcvideo.errors import SettingsError
from mdcvideo.schemes.banks.noise import QuantisationNoise
from mdcvideo.schemes.mctf.decoder import SubbandDecoder
from mdcvideo.schemes.mctf.scheme import (
    THESIS_MOTION,
    MctfParameters,
    MctfScheme,
    filter_fields,
    step_count_parameter,
    steps_parameter,
)
from mdcvideo.schemes.mctf.subbands import Place
from mdcvideo.schemes.mctf.tools import Tools
from mdcvideo.schemes.options import (
    BLOCKS,
    OVERLAPS,
    PRECISIONS,
    MotionSettings,
    Options,
    one_of,
    parse_table,
    setting,
)
from mdcvideo.stream.header import Header
from mdcvideo.stream.parameters import NO_YES, parameter, revision_parameter
from mdcvideo.stream.revisions import Tool, tools_of
from mdcvideo.temporal.analysis import SubbandFrame
from mdcvideo.temporal.filters import FILTERS, HAAR
from mdcvideo.temporal.plan import MAX_LEVELS, Lift, Plan
from mdcvideo.temporal.synthesis import Synthesis
from mdcvideo.temporal.thesis import ThesisSynthesis

A, B = 1, 2
"""The description masks of the two descriptions."""
DEFAULT_LEVELS = 3
_UPDATES = ("average", "first-pixel")


@dataclass(frozen=True)
class DecoderSettings:
    side: str = setting(
        "motion", one_of("motion", "thesis"), "the decoders: ours or the thesis's; also for decode"
    )


@dataclass(frozen=True)
class _UpdateSettings(MotionSettings):
    update: str = setting("average", one_of(*_UPDATES), "which pixels update one that predicts several")


@dataclass(frozen=True)
class BankSettings(DecoderSettings, _UpdateSettings):
    pass


@dataclass(frozen=True, kw_only=True)
class BankParameters(MctfParameters):
    filter: str = parameter(list(FILTERS))
    levels: int = parameter(range(1, MAX_LEVELS + 1))
    update: str = parameter(_UPDATES)
    last_motion: bool = parameter(NO_YES)
    side: str = parameter(("motion", "least-squares", "thesis"))
    """The decoders. `least-squares`, which is no longer written, has our central decoder with no priors or
    denoising, and the thesis's side decoders."""
    precision: str = parameter(PRECISIONS)
    smallest_block: int = parameter(BLOCKS)
    overlap: int = parameter(OVERLAPS)
    revision: int = revision_parameter()
    step_count: int = step_count_parameter()
    steps: tuple[int, ...] = steps_parameter()

    def has(self, tool: Tool) -> bool:
        return tool in tools_of("banks", self.revision)

    @property
    def tools(self) -> Tools:
        return Tools.of(tools_of("banks", self.revision))

    @property
    def lift(self) -> Lift:
        return Lift(self.temporal_filter, first_pixel=self.update == "first-pixel")

    def synthesis(self, decoder: SubbandDecoder) -> Synthesis:
        if self.side != "motion":
            return ThesisSynthesis(decoder.geometry, decoder.pool)
        noise_at = QuantisationNoise(decoder).at if self.has(Tool.DENOISING) else None
        return Synthesis(decoder.geometry, decoder.pool, noise_at)


@dataclass(frozen=True)
class BankScheme(MctfScheme):
    settings: type[Any] = BankSettings
    flags: frozenset[str] = frozenset({"quality", "filter", "levels", "key_interval", "cbr"})
    parameters = BankParameters
    presets: ClassVar[Mapping[str, Mapping[str, object]]] = {"thesis": THESIS_MOTION | {"side": "thesis"}}

    @abstractmethod
    def plan(self, parameters: BankParameters, gop_length: int = 0) -> Plan: ...

    def has_last_motion(self, options: Options, settings: Any) -> bool:
        return True

    def transform(self, options: Options, settings: BankSettings) -> tuple[BankParameters, Plan]:
        filter = options.filter or HAAR
        if not filter.is_basic and settings.update != "average":
            raise SettingsError(f"--set update={settings.update} needs --filter haar or 5/3")
        parameters = BankParameters(
            levels=options.levels or DEFAULT_LEVELS,
            update=settings.update,
            last_motion=self.has_last_motion(options, settings),
            side=settings.side,
            **filter_fields(filter),
            **settings.motion_fields,
        )
        if interval := options.key_interval:
            # Decoding can start at every GOP, so the interval sets the levels.
            shortest = self.plan(replace(parameters, levels=options.levels or 1)).gop_length
            if interval < shortest:
                levels = f"--levels {options.levels}" if options.levels else "one level"
                raise SettingsError(
                    f"--key-interval {interval} is shorter than the {shortest} frames of {levels}"
                )
            most = min((interval // shortest).bit_length(), MAX_LEVELS)
            parameters = replace(parameters, levels=options.levels or most)
        return parameters, self.plan(parameters)

    def resolved(self, options: Options) -> dict[str, Any]:
        _, plan = self.transform(options, self.check(options))
        return super().resolved(options) | {"key_interval": plan.gop_length}

    def place(self, plan: Plan, settings: Any, subband: SubbandFrame) -> Place:
        """A bank's own bands have their descriptions. The finer details alternate (section 2.3.1)."""
        if subband.description_mask:
            return Place(subband.subband_index, subband.description_mask, subband.description_mask)
        if plan.phases > 1:
            owner = (A, B)[subband.time % 2]
        else:
            owner = (A, B)[(subband.time >> subband.level) % 2] if subband.level else A | B
        return Place(0, owner, A | B if getattr(settings, "repeat_motion", False) else owner)

    def for_decoding(self, header: Header, set: Mapping[str, object]) -> Header:
        if not set:
            return header
        side = parse_table(DecoderSettings, set, f"--set key for decoding scheme {self.name}:", "--set ").side
        return replace(header, parameters=replace(BankParameters.of(header), side=side).packed())
