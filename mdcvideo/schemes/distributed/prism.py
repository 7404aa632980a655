"""`prism`: PRISM as the predict step of temporal lifting (Tagliasacchi, Tubaro and Sarti)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from mdcvideo.jit.pool import Pool
from mdcvideo.media.clip import Clip
from mdcvideo.media.format import Frame
from mdcvideo.media.picture import Geometry, to_frame
from mdcvideo.schemes.distributed.paced import FLAGS, GOPS, Paced
from mdcvideo.schemes.distributed.pacing import PERIOD, Pacer
from mdcvideo.schemes.distributed.prism_decoder import PrismDecoder
from mdcvideo.schemes.distributed.prism_encoder import MOTION, UPDATES, PrismEncoder, unit_number
from mdcvideo.schemes.options import Options, between, one_of, setting
from mdcvideo.schemes.scheme import Encoding
from mdcvideo.stream.header import Header
from mdcvideo.stream.reception import Reception


@dataclass(frozen=True)
class Settings:
    gop: int = setting(16, one_of(*GOPS), "frames from one key frame to the next")
    update: str = setting("decoder", one_of(*UPDATES), "where the lifting update is made")
    margin: float = setting(
        1.0, between(0.25, 8), "scales the noise that cosets allow for; more withstands loss"
    )


class Prism(Paced):
    def encode(self, clip: Clip, options: Options, pool: Pool) -> Encoding:
        settings: Settings = self.check(options)
        parameters = GOPS.index(settings.gop), UPDATES.index(settings.update)
        header = Header(self.code, clip.format, clip.frame_count, 1, PERIOD, parameters)
        coder = PrismEncoder(clip.format, settings.gop, settings.update, settings.margin, pool)
        return Encoding(1, Pacer(header, options, clip, coder).packets())

    def decode(self, reception: Reception, pool: Pool, start: int = 0) -> Iterator[Frame]:
        gop, update = self.parameters(reception, len(GOPS) - 1, len(UPDATES) - 1)
        video = reception.header.format
        pictures = PrismDecoder(reception, Geometry.of(video), GOPS[gop], UPDATES[update], pool).pictures(
            start
        )
        return pool.results(pool.submit(to_frame, task, video.depth) for task in pictures)

    def is_motion(self, period: int, unit: int) -> bool:
        return unit >= unit_number(0, MOTION)


SCHEMES = (
    Prism(
        "prism",
        12,
        "coset coding with motion search at the decoder (Tagliasacchi et al.)",
        Settings,
        FLAGS,
        range(1, 2),
    ),
)
