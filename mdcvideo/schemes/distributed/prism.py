"""`prism`: PRISM as the predict step of temporal lifting (Tagliasacchi, Tubaro and Sarti)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from mdcvideo.jit.pool import Pool
from mdcvideo.media.clip import Clip
from mdcvideo.media.format import Frame
from mdcvideo.media.picture import Geometry, to_frame
from mdcvideo.schemes.distributed.prism_decoder import PrismDecoder
from mdcvideo.schemes.distributed.prism_encoder import MOTION, UPDATES, PrismEncoder, codestream_number
from mdcvideo.schemes.distributed.rate_control import GOP_LENGTH, WindowRateControl
from mdcvideo.schemes.distributed.scheme import FLAGS, KEY_INTERVALS, WindowedScheme
from mdcvideo.schemes.options import Options, between, one_of, setting
from mdcvideo.schemes.scheme import Encoding
from mdcvideo.stream.depacketiser import Depacketiser
from mdcvideo.stream.header import Header


@dataclass(frozen=True)
class Settings:
    gop: int = setting(16, one_of(*KEY_INTERVALS), "frames from one key frame to the next")
    update: str = setting("decoder", one_of(*UPDATES), "where the lifting update is made")
    margin: float = setting(
        1.0, between(0.25, 8), "scales the noise that cosets allow for; more withstands loss"
    )


class Prism(WindowedScheme):
    def encode(self, clip: Clip, options: Options, pool: Pool) -> Encoding:
        settings: Settings = self.check(options)
        parameters = KEY_INTERVALS.index(settings.gop), UPDATES.index(settings.update)
        header = Header(self.code, clip.format, clip.frame_count, 1, GOP_LENGTH, parameters)
        coder = PrismEncoder(clip.format, settings.gop, settings.update, settings.margin, pool)
        return Encoding(1, WindowRateControl(header, options, clip, coder).packets())

    def decode(self, depacketiser: Depacketiser, pool: Pool, start: int = 0) -> Iterator[Frame]:
        key_interval, update = self.parameters(depacketiser, len(KEY_INTERVALS) - 1, len(UPDATES) - 1)
        video = depacketiser.header.format
        pictures = PrismDecoder(
            depacketiser, Geometry.of(video), KEY_INTERVALS[key_interval], UPDATES[update], pool
        ).pictures(start)
        return pool.results(pool.submit(to_frame, task, video.depth) for task in pictures)

    def is_motion(self, gop_length: int, codestream: int) -> bool:
        return codestream >= codestream_number(0, MOTION)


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
