"""`tunable` and `single`: one dyadic MCTF, whose codestreams the packetiser splits among descriptions."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from mdcvideo.errors import MediaError, SettingsError, StreamError
from mdcvideo.jit.pool import Pool
from mdcvideo.media.clip import Clip
from mdcvideo.media.format import Frame
from mdcvideo.media.picture import Geometry
from mdcvideo.schemes.mctf.key_frames import key_frames
from mdcvideo.schemes.mctf.scheme import (
    THESIS_MOTION,
    MctfParameters,
    MctfScheme,
    filter_fields,
    step_count_parameter,
    steps_parameter,
)
from mdcvideo.schemes.mctf.tools import Tools
from mdcvideo.schemes.options import (
    BLOCKS,
    MAX_KEY_INTERVAL,
    OVERLAPS,
    PRECISIONS,
    SWITCH,
    MotionSettings,
    Options,
    one_of,
    setting,
)
from mdcvideo.schemes.scheme import Encoding
from mdcvideo.stream.depacketiser import Depacketiser
from mdcvideo.stream.header import Header
from mdcvideo.stream.packet import MAX_DESCRIPTIONS
from mdcvideo.stream.parameters import NO_YES, parameter, revision_parameter
from mdcvideo.stream.revisions import Tool, tools_of
from mdcvideo.temporal.filters import FILTERS, LEGALL_53
from mdcvideo.temporal.plan import MAX_LEVELS, Plan
from mdcvideo.temporal.synthesis import Synthesis

DEFAULT_LEVELS = 5
_MAX_LOSSLESS_DEPTH = 12
_DERINGED_EVERY = 4
"""Deringing the two finest temporal levels too would save 0.3% of the bits, but take 25% longer to decode."""


@dataclass(frozen=True)
class TunableSettings(MotionSettings):
    update: str = setting("average", one_of("average", "none"), "the lifting update step")
    restore: bool = setting(True, SWITCH, "take noise from key frames with the help of their neighbours")


@dataclass(frozen=True, kw_only=True)
class TunableParameters(MctfParameters):
    lossless: bool = parameter(NO_YES)
    filter: str = parameter(list(FILTERS))
    update: str = parameter(("none", "average"))
    precision: str = parameter(PRECISIONS)
    smallest_block: int = parameter(BLOCKS)
    overlap: int = parameter(OVERLAPS)
    revision: int = revision_parameter()
    neighbours: int = parameter(range(3), since=1)
    """How many key frames each is restored from. The second is the next one, which adds a GOP of delay."""
    key_gops: int = parameter(range(1, MAX_KEY_INTERVAL + 1), since=1)
    step_count: int = step_count_parameter()
    steps: tuple[int, ...] = steps_parameter()

    @property
    def tools(self) -> Tools:
        unused = Tool.SYNTHETIC_FRAMES | Tool.TURNED_KEYS | Tool.CENTRED_KEYS if self.lossless else Tool(0)
        return Tools.of(tools_of("tunable", self.revision) & ~unused, _DERINGED_EVERY)

    def geometry(self, header: Header) -> Geometry:
        if self.lossless and header.format.depth > _MAX_LOSSLESS_DEPTH:
            raise StreamError(f"the stream claims to be lossless at over {_MAX_LOSSLESS_DEPTH} bits")
        return Geometry.of(header.format, self.lossless)


def _key_structure(options: Options) -> tuple[int, int]:
    """The temporal levels, and the GOPs from one entry point to the next."""
    interval = options.key_interval or 1 << (options.levels or DEFAULT_LEVELS)
    levels = options.levels or min(DEFAULT_LEVELS, interval.bit_length() - 1)
    if interval < 1 << levels:
        raise SettingsError(
            f"--key-interval {interval} is shorter than the {1 << levels} frames of --levels {levels}"
        )
    return levels, interval >> levels


class Tunable(MctfScheme):
    parameters = TunableParameters
    presets: ClassVar[Mapping[str, Mapping[str, object]]] = {"thesis": THESIS_MOTION | {"restore": False}}

    def transform(self, options: Options, settings: TunableSettings) -> tuple[TunableParameters, Plan]:
        levels, key_gops = _key_structure(options)
        restores = settings.restore and not options.lossless and key_gops == 1
        parameters = TunableParameters(
            lossless=options.lossless,
            update=settings.update,
            neighbours=(1 if options.cbr else 2) if restores else 0,
            key_gops=key_gops,
            **filter_fields(options.filter or LEGALL_53),
            **settings.motion_fields,
        )
        return parameters, self.plan(parameters, 1 << levels)

    def plan(self, parameters: TunableParameters, gop_length: int) -> Plan:
        filter, updates = parameters.temporal_filter, parameters.update == "average"
        if not filter.is_basic and (parameters.lossless or not updates):
            raise SettingsError(
                f"{'--lossless' if updates else '--set update=none'} needs --filter haar or 5/3"
            )
        if gop_length * parameters.key_gops > MAX_KEY_INTERVAL:
            raise SettingsError(f"the key interval is over {MAX_KEY_INTERVAL}")
        return Plan.dyadic(filter, min(gop_length.bit_length() - 1, MAX_LEVELS), updates, parameters.key_gops)

    def resolved(self, options: Options) -> dict[str, Any]:
        levels, key_gops = _key_structure(options)
        loss = self.equal_parity(options)
        loss = options.planned_loss(self.description_count(options)) if loss is None else loss
        protection = {} if loss is None else {"loss": loss, "fec": options.fec or "auto"}
        return super().resolved(options) | {"key_interval": key_gops << levels} | protection

    def key_interval(self, header: Header) -> int:
        return header.gop_length * TunableParameters.of(header).key_gops

    def most_time_shift(self, header: Header) -> int:
        return header.gop_length.bit_length() - 1

    def encode(self, clip: Clip, options: Options, pool: Pool) -> Encoding:
        if options.lossless and (depth := clip.format.depth) > _MAX_LOSSLESS_DEPTH:
            raise MediaError(f"{clip.name} has {depth} bits; --lossless takes up to {_MAX_LOSSLESS_DEPTH}")
        return super().encode(clip, options, pool)

    def decode(self, depacketiser: Depacketiser, pool: Pool, start: int = 0) -> Iterator[Frame]:
        header, (plan, decoder) = depacketiser.header, self.structure(depacketiser, pool)
        neighbours = TunableParameters.of(header).neighbours
        keys = key_frames(decoder, decoder.first_time(start), header.redundancy != 1000, neighbours)
        pictures = Synthesis(decoder.geometry, pool).run(plan, keys, decoder.detail, header.time_shift)
        return decoder.frames(pictures, start)


_FLAGS = frozenset({"quality", "lossless", "loss", "filter", "levels", "key_interval", "fec", "cbr"})
_SUMMARY = "the default: any redundancy, parity, and 2 to 8 descriptions"
SCHEMES = (
    Tunable("tunable", _SUMMARY, TunableSettings, _FLAGS | {"redundancy"}, range(2, MAX_DESCRIPTIONS + 1)),
    Tunable("single", "one description: the best compression", TunableSettings, _FLAGS, range(1, 2)),
)
