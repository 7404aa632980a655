"""`hdvc` and `mddvc`: the hybrid distributed codec of Wang, Zhao and Bai, once or for two descriptions."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from mdcvideo.errors import MdcWarning, SettingsError
from mdcvideo.jit.pool import Pool
from mdcvideo.media.clip import Clip
from mdcvideo.media.format import MAX_SIDE, Frame
from mdcvideo.media.picture import Picture, to_frame
from mdcvideo.schemes.distributed.hybrid_decoder import HybridDecoder
from mdcvideo.schemes.distributed.hybrid_encoder import HybridEncoder, Tools
from mdcvideo.schemes.distributed.interactive import LiveEncoding
from mdcvideo.schemes.distributed.padding import Splitter
from mdcvideo.schemes.distributed.rate_control import GOP_LENGTH, WindowRateControl
from mdcvideo.schemes.distributed.scheme import FLAGS, KEY_INTERVALS, WindowedScheme
from mdcvideo.schemes.distributed.zeros import best_width
from mdcvideo.schemes.options import SWITCH, Allowed, Options, between, one_of, setting
from mdcvideo.schemes.scheme import Encoding, Responder
from mdcvideo.spelling import canonical
from mdcvideo.stream.depacketiser import Depacketiser
from mdcvideo.stream.header import Header

_RECORDED = (
    "this recording of a live exchange has no syndromes, so frames between key frames are interpolated; "
    "to record them, send an encoded stream or give --set feedback=false"
)
_H264_PRESETS = {"fast": "superfast", "medium": "medium", "slow": "veryslow"}
_LIGHT_PRESETS = {"fast": "superfast", "medium": "superfast", "slow": "medium"}
"""For an encoder that runs no decoder of its own, where H.264 would be most of the work."""


def _parse_zeros(value: object, name: str) -> object:
    word = canonical(str(value))
    return word if word in ("auto", "width") else between(0, MAX_SIDE, whole=True).parse(value, name)


@dataclass(frozen=True)
class Settings:
    gop: int = setting(4, one_of(*KEY_INTERVALS), "frames from one key frame to the next")
    key: str = setting("h264", one_of("h264", "wavelet"), "the coder of key frames")
    feedback: bool = setting(True, SWITCH, "let a decoder ask for syndromes; false estimates the rate")
    margin: float = setting(1.2, between(0.5, 3), "without feedback, syndrome bits for each bit estimated")
    residual: bool = setting(True, SWITCH, "code the difference from the key frames' average")
    refine: bool = setting(True, SWITCH, "the decoder searches motion again as bit planes come")


@dataclass(frozen=True)
class PaddedSettings(Settings):
    zeros: int | str = setting(
        "width",
        Allowed("0 to the width | width | auto", _parse_zeros),
        "zeros padded to each row; more favour the sides, and auto optimises each GOP",
    )
    central_loss: float = setting(3.0, between(0, 20), "the central dB that zeros=auto may give up")


def _width_rule(settings: Settings, splitter: Splitter) -> Callable[[Picture, float], int]:
    columns, zeros = splitter.whole.width, 0
    if isinstance(settings, PaddedSettings):
        if settings.zeros == "auto":
            return lambda picture, step: best_width(splitter, picture, step, settings.central_loss)
        zeros = columns if isinstance(settings.zeros, str) else settings.zeros
        if zeros > columns:
            raise SettingsError(f"--set zeros {zeros} is over the picture's width of {columns}")
    return lambda _, __: splitter.width_for(zeros)


class Hybrid(WindowedScheme):
    def _control(self, clip: Clip, options: Options, pool: Pool, live: bool) -> WindowRateControl:
        settings: Settings = self.check(options)
        splitter = Splitter(clip.format, self.descriptions[0])
        parameters = (
            KEY_INTERVALS.index(settings.gop),
            int(settings.residual),
            int(settings.refine),
            int(live),
        )
        header = Header(self.code, clip.format, clip.frame_count, splitter.count, GOP_LENGTH, parameters)
        light = live or not settings.feedback
        coder = HybridEncoder(
            splitter,
            Tools(settings.gop, settings.residual, settings.refine),
            pool,
            choose_width=_width_rule(settings, splitter),
            h264_preset=(_LIGHT_PRESETS if light else _H264_PRESETS)[options.preset]
            if settings.key == "h264"
            else None,
            margin=settings.margin if light else None,
            live=live,
        )
        return WindowRateControl(header, options, clip, coder)

    def encode(self, clip: Clip, options: Options, pool: Pool) -> Encoding:
        return Encoding(self.descriptions[0], self._control(clip, options, pool, live=False).packets())

    def encode_with_feedback(
        self, clip: Clip, options: Options, pool: Pool
    ) -> tuple[Encoding, Responder | None]:
        if not self.check(options).feedback:
            return self.encode(clip, options, pool), None
        live = LiveEncoding(self._control(clip, options, pool, live=True))
        return Encoding(self.descriptions[0], live.packets()), live

    def decode(self, depacketiser: Depacketiser, pool: Pool, start: int = 0) -> Iterator[Frame]:
        key_interval, residual, refine, live = self.parameters(depacketiser, len(KEY_INTERVALS) - 1, 1, 1, 1)
        if live and not depacketiser.ask:
            warnings.warn(_RECORDED, MdcWarning, stacklevel=2)
        video = depacketiser.header.format
        tools = Tools(KEY_INTERVALS[key_interval], bool(residual), bool(refine))
        splitter = Splitter(video, self.descriptions[0])
        pictures = HybridDecoder(
            depacketiser, splitter, tools, pool, depacketiser.ask if live else None
        ).pictures(start)
        return pool.results(pool.submit(to_frame, task, video.depth) for task in pictures)


SCHEMES = (
    Hybrid("hdvc", 10, "Wyner-Ziv coding for weak encoders (Wang et al.)", Settings, FLAGS, range(1, 2)),
    Hybrid("mddvc", 11, "hdvc for two descriptions made by zero-padding", PaddedSettings, FLAGS),
)
