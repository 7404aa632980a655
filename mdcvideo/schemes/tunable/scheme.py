"""`tunable` and `single`: one dyadic MCTF, whose codestreams the packetiser splits among descriptions."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from mdcvideo.errors import MediaError, SettingsError, StreamError
from mdcvideo.jit.pool import Pool
from mdcvideo.media.clip import Clip
from mdcvideo.media.format import Frame
from mdcvideo.media.picture import Geometry
from mdcvideo.schemes.mctf.decoder import SubbandDecoder
from mdcvideo.schemes.mctf.encoder import SubbandEncoder
from mdcvideo.schemes.mctf.key_frames import key_frames
from mdcvideo.schemes.mctf.tools import REVISIONS, Tools
from mdcvideo.schemes.options import (
    MAX_KEY_INTERVAL,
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
from mdcvideo.stream.packet import MAX_DESCRIPTIONS
from mdcvideo.temporal.plan import FILTERS, MAX_LEVELS, Plan
from mdcvideo.temporal.synthesis import Synthesis

DEFAULT_LEVELS = 5
REVISION = len(REVISIONS) - 1
_MAX_LOSSLESS_DEPTH = 12
_DERINGED_EVERY = 4
"""Deringing the two finest temporal levels too would save 0.3% of the bits, but take 25% longer to decode."""


@dataclass(frozen=True)
class TunableSettings(MotionSettings):
    update: str = setting("average", one_of("average", "none"), "the lifting update step")


def _key_structure(options: Options) -> tuple[int, int]:
    """The temporal levels, and the GOPs from one entry point to the next."""
    interval = options.key_interval or 1 << (options.levels or DEFAULT_LEVELS)
    levels = options.levels or min(DEFAULT_LEVELS, interval.bit_length() - 1)
    if interval < 1 << levels:
        raise SettingsError(
            f"--key-interval {interval} is shorter than the {1 << levels} frames of --levels {levels}"
        )
    return levels, interval >> levels


def _neighbours(options: Options, key_gops: int) -> int:
    """How many key frames each is restored from. The second is the next one, which adds a GOP of delay."""
    if options.lossless or key_gops > 1:
        return 0
    return 1 if options.cbr else 2


def _parameters(header: Header) -> tuple[int, ...]:
    """A stream of release 0.1 lacks the last three, which are then 0."""
    limits = (1, 1, 1, *MODEL_LIMITS)
    if len(header.parameters) == len(limits):
        return *header.checked_parameters(*limits), 0, 0, 0
    return header.checked_parameters(*limits, REVISION, 2, MAX_KEY_INTERVAL // header.gop_length - 1)


def _tools(revision: int, lossless: bool) -> Tools:
    return (
        REVISIONS[revision]._replace(synthetic=None, staggers_keys=False) if lossless else REVISIONS[revision]
    )


class Tunable(Scheme):
    def key_interval(self, header: Header) -> int:
        return header.gop_length * (1 + _parameters(header)[-1])

    def encode(self, clip: Clip, options: Options, pool: Pool) -> Encoding:
        settings: TunableSettings = self.check(options)
        if options.lossless and (depth := clip.format.depth) > _MAX_LOSSLESS_DEPTH:
            raise MediaError(f"{clip.name} has {depth} bits; --lossless takes up to {_MAX_LOSSLESS_DEPTH}")
        filter = options.filter or "5/3"
        update = settings.update == "average"
        levels, key_gops = _key_structure(options)
        plan = Plan.dyadic(filter, levels, update, key_gops)
        descriptions = self.description_count(options)
        model = settings.model
        lifting = int(options.lossless), FILTERS.index(filter), int(update)
        parameters = (
            *lifting,
            *model_parameters(model),
            REVISION,
            _neighbours(options, key_gops),
            key_gops - 1,
        )
        header = Header(self.code, clip.format, clip.frame_count, descriptions, plan.gop_length, parameters)
        encoder = SubbandEncoder(clip, plan, model, options, pool, tools=_tools(REVISION, options.lossless))
        return encoder.encode(options.protected(header))

    def decode(self, depacketiser: Depacketiser, pool: Pool, start: int = 0) -> Iterator[Frame]:
        header = depacketiser.header
        lossless, filter, update, *model, revision, neighbours, predicted_keys = _parameters(header)
        levels = header.gop_length.bit_length() - 1
        if header.gop_length != 1 << levels or not header.time_shift <= levels <= MAX_LEVELS:
            raise StreamError(f"the stream's GOP length, {header.gop_length}, is not a power of two up to 64")
        if lossless and header.format.depth > _MAX_LOSSLESS_DEPTH:
            raise StreamError(f"the stream claims to be lossless at over {_MAX_LOSSLESS_DEPTH} bits")
        plan = Plan.dyadic(FILTERS[filter], levels, bool(update), 1 + predicted_keys)
        geometry = Geometry.of(header.format, bool(lossless))
        motion_model, tools = model_from_parameters(*model), _tools(revision, bool(lossless))
        decoder = SubbandDecoder(depacketiser, geometry, motion_model, pool, _DERINGED_EVERY, tools)
        # Start one GOP early: the update step of a key frame uses detail frames of the GOP before.
        first = max(start // plan.gop_length - 1, 0) * plan.gop_length
        keys = key_frames(decoder, first, plan, header.redundancy != 1000, neighbours)
        pictures = Synthesis(geometry, pool).run(plan, keys, decoder.detail, header.time_shift)
        return decoder.frames(pictures, start)


_FLAGS = frozenset({"quality", "lossless", "loss", "filter", "levels", "key_interval", "fec", "cbr"})
_SUMMARY = "the default: any redundancy, parity, and 2 to 8 descriptions"
SCHEMES = (
    Tunable("tunable", 0, _SUMMARY, TunableSettings, _FLAGS | {"redundancy"}, range(2, MAX_DESCRIPTIONS + 1)),
    Tunable("single", 1, "one description: the best compression", TunableSettings, _FLAGS, range(1, 2)),
)
