"""`tunable` and `single`: one dyadic MCTF, whose codestreams the packetiser splits among descriptions."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from mdcvideo.errors import MediaError, StreamError
from mdcvideo.jit.pool import Pool
from mdcvideo.media.clip import Clip
from mdcvideo.media.format import Frame
from mdcvideo.media.picture import Geometry
from mdcvideo.schemes.mctf.decoder import SubbandDecoder
from mdcvideo.schemes.mctf.encoder import SubbandEncoder
from mdcvideo.schemes.mctf.key_frames import key_frames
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
from mdcvideo.stream.packet import MAX_DESCRIPTIONS
from mdcvideo.temporal.plan import FILTERS, MAX_LEVELS, Plan
from mdcvideo.temporal.synthesis import Synthesis

DEFAULT_LEVELS = 5
_MAX_LOSSLESS_DEPTH = 12
_DERINGED_EVERY = 4
"""Deringing the two finest temporal levels too would save 0.3% of the bits, but take 25% longer to decode."""


@dataclass(frozen=True)
class TunableSettings(MotionSettings):
    update: str = setting("average", one_of("average", "none"), "the lifting update step")


class Tunable(Scheme):
    def encode(self, clip: Clip, options: Options, pool: Pool) -> Encoding:
        settings: TunableSettings = self.check(options)
        if options.lossless and (depth := clip.format.depth) > _MAX_LOSSLESS_DEPTH:
            raise MediaError(f"{clip.name} has {depth} bits; --lossless takes up to {_MAX_LOSSLESS_DEPTH}")
        filter = options.filter or "5/3"
        update = settings.update == "average"
        plan = Plan.dyadic(filter, options.levels or DEFAULT_LEVELS, update)
        descriptions = self.description_count(options)
        model = settings.model
        parameters = int(options.lossless), FILTERS.index(filter), int(update), *model_parameters(model)
        header = Header(self.code, clip.format, clip.frame_count, descriptions, plan.gop_length, parameters)
        return SubbandEncoder(clip, plan, model, options, pool).encode(options.protected(header))

    def decode(self, depacketiser: Depacketiser, pool: Pool, start: int = 0) -> Iterator[Frame]:
        header = depacketiser.header
        lossless, filter, update, *model = header.checked_parameters(1, 1, 1, *MODEL_LIMITS)
        levels = header.gop_length.bit_length() - 1
        if header.gop_length != 1 << levels or not header.time_shift <= levels <= MAX_LEVELS:
            raise StreamError(f"the stream's GOP length, {header.gop_length}, is not a power of two up to 64")
        if lossless and header.format.depth > _MAX_LOSSLESS_DEPTH:
            raise StreamError(f"the stream claims to be lossless at over {_MAX_LOSSLESS_DEPTH} bits")
        plan = Plan.dyadic(FILTERS[filter], levels, bool(update))
        geometry = Geometry.of(header.format, bool(lossless))
        decoder = SubbandDecoder(depacketiser, geometry, model_from_parameters(*model), pool, _DERINGED_EVERY)
        # Start one GOP early: the update step of a key frame uses detail frames of the GOP before.
        first = max(start // plan.gop_length - 1, 0) * plan.gop_length
        keys = key_frames(decoder, first, plan, prefixes=header.redundancy != 1000)
        pictures = Synthesis(geometry, pool).run(plan, keys, decoder.detail, header.time_shift)
        return decoder.frames(pictures, start)


_FLAGS = frozenset({"quality", "lossless", "loss", "filter", "levels", "fec", "cbr"})
_SUMMARY = "the default: any redundancy, parity, and 2 to 8 descriptions"
SCHEMES = (
    Tunable("tunable", 0, _SUMMARY, TunableSettings, _FLAGS | {"redundancy"}, range(2, MAX_DESCRIPTIONS + 1)),
    Tunable("single", 1, "one description: the best compression", TunableSettings, _FLAGS, range(1, 2)),
)
