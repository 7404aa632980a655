"""`prism`: PRISM coset coding as the predict step of MCTF (Tagliasacchi, Tubaro and Sarti 2005)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from mdcvideo.jit.pool import Pool, Task
from mdcvideo.media.clip import Clip
from mdcvideo.media.picture import Geometry, Picture
from mdcvideo.schemes.distributed.prism_decoder import PrismDecoder
from mdcvideo.schemes.distributed.prism_encoder import (
    MOTION,
    SLICES,
    UPDATES,
    PrismEncoder,
    codestream_number,
)
from mdcvideo.schemes.distributed.rate_control import WindowRateControl
from mdcvideo.schemes.distributed.scheme import FLAGS, KEY_INTERVALS, DistributedParameters, DistributedScheme
from mdcvideo.schemes.options import Options, between, one_of, setting
from mdcvideo.schemes.scheme import Encoding
from mdcvideo.stream.depacketiser import Depacketiser
from mdcvideo.stream.parameters import NO_YES, parameter


@dataclass(frozen=True)
class Settings:
    gop: int = setting(16, one_of(*KEY_INTERVALS), "frames from one key frame to the next")
    update: str = setting("decoder", one_of(*UPDATES), "where the lifting update is made")
    margin: float = setting(1.0, between(0.25, 8), "scales the noise that cosets tolerate; more resists loss")


@dataclass(frozen=True, kw_only=True)
class PrismParameters(DistributedParameters):
    update: str = parameter(UPDATES)
    sliced: bool = parameter(NO_YES, since=2)
    """Whether frames come in slices, and losses are concealed from the frames next to them."""


class Prism(DistributedScheme):
    parameters = PrismParameters

    def idle(self, settings: Settings) -> dict[str, str]:
        return {"preset": "the encoder of scheme prism has one speed"}

    def encode(self, clip: Clip, options: Options, pool: Pool) -> Encoding:
        settings: Settings = self.check(options)
        header = self.header(
            clip, PrismParameters(key_interval=settings.gop, update=settings.update, sliced=True)
        )
        coder = PrismEncoder(clip.format, settings.gop, settings.update, settings.margin, options.mtu, pool)
        return Encoding(1, WindowRateControl(header, options, clip, coder).packets())

    def pictures(self, depacketiser: Depacketiser, pool: Pool, start: int) -> Iterator[Task[Picture]]:
        stored = PrismParameters.of(depacketiser.header)
        geometry = Geometry.of(depacketiser.header.format)
        return PrismDecoder(
            depacketiser, geometry, stored.key_interval, stored.update, stored.sliced, pool
        ).pictures(start)

    def is_motion(self, gop_length: int, codestream: int) -> bool:
        return codestream_number(0, MOTION) <= codestream < codestream_number(0, SLICES)


_SUMMARY = "coset coding with motion search at the decoder (Tagliasacchi et al.)"
SCHEMES = (Prism("prism", _SUMMARY, Settings, FLAGS, range(1, 2)),)
