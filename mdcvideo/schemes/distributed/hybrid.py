"""`hdvc` and `mddvc`: hybrid distributed video coding (Wang, Zhao and Bai 2009), in 1 or 2 descriptions."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from mdcvideo.errors import MdcWarning, SettingsError
from mdcvideo.jit.pool import Pool, Task
from mdcvideo.media.clip import Clip
from mdcvideo.media.format import MAX_SIDE
from mdcvideo.media.picture import Picture
from mdcvideo.schemes.distributed.auto_zeros import best_width
from mdcvideo.schemes.distributed.hybrid_decoder import HybridDecoder
from mdcvideo.schemes.distributed.hybrid_encoder import HybridEncoder, Tools
from mdcvideo.schemes.distributed.interactive import InteractiveSender
from mdcvideo.schemes.distributed.key_frames import H264_DEPTH
from mdcvideo.schemes.distributed.layout import holder_of_width, read_width
from mdcvideo.schemes.distributed.rate_control import WindowRateControl
from mdcvideo.schemes.distributed.scheme import (
    FLAGS,
    KEY_INTERVALS,
    DistributedParameters,
    DistributedScheme,
    refuse_idle,
)
from mdcvideo.schemes.distributed.slices import MAX_SLICE
from mdcvideo.schemes.distributed.zero_padding import Splitter
from mdcvideo.schemes.options import SWITCH, Allowed, Options, between, one_of, setting
from mdcvideo.schemes.scheme import Encoding, Responder, Surplus
from mdcvideo.spelling import canonical
from mdcvideo.stream.depacketiser import Depacketiser
from mdcvideo.stream.parameters import NO_YES, parameter

_NO_SYNDROMES = (
    "this recording of an interactive stream has no syndromes, so frames between key frames are "
    "interpolated; to record them, send an encoded stream or give --set feedback=false"
)
_OPTIMISED = ("auto", "per-frame")
"""The values of `zeros` that search for the best number."""


def _parse_zeros(value: object, name: str) -> object:
    word = canonical(str(value))
    return word if word in (*_OPTIMISED, "width") else between(0, MAX_SIDE, whole=True).parse(value, name)


_ZEROS = Allowed("0 to the width | width | auto | per-frame", _parse_zeros)
_SLICE = between(0, MAX_SLICE, whole=True)
_SLICE_MEANING = "rows of 16 pixels in a slice of an H.264 key frame; 0 for the whole frame"


@dataclass(frozen=True)
class Settings:
    gop: int = setting(4, one_of(*KEY_INTERVALS), "frames from one key frame to the next")
    key: str = setting(
        "auto", one_of("auto", "h264", "wavelet"), "the coder of key frames; auto takes the better"
    )
    slice: int = setting(0, _SLICE, _SLICE_MEANING)
    feedback: bool = setting(True, SWITCH, "let a decoder ask for syndromes; false estimates the rate")
    margin: float = setting(1.2, between(0.5, 3), "without feedback, syndrome bits for each bit estimated")
    residual: bool = setting(True, SWITCH, "code the difference from the key frames' average")
    refine: bool = setting(True, SWITCH, "the decoder searches motion again as bit planes arrive")


@dataclass(frozen=True)
class PaddedSettings(Settings):
    slice: int = setting(3, _SLICE, _SLICE_MEANING)
    zeros: int | str = setting(
        "width", _ZEROS, "zeros added to each row; more favour the sides; auto is for each key interval"
    )
    central_loss: float = setting(3.0, between(0, 20), "the central dB that a search for zeros may give up")


def _idle_without_h264(simulated: bool, why: str) -> dict[str, str]:
    """A `simulated` decoder has a use of its own for the preset."""
    names = ["slice"] if simulated else ["slice", "preset"]
    return dict.fromkeys(names, f"it is for H.264 key frames, and {why}")


def _width_rule(settings: Settings, splitter: Splitter) -> Callable[[Picture, float], int]:
    """A function from a key frame and its step to the width of the descriptions."""
    columns, zeros = splitter.whole.width, 0
    if isinstance(settings, PaddedSettings):
        if settings.zeros in _OPTIMISED:
            return lambda picture, step: best_width(splitter, picture, step, settings.central_loss)
        zeros = columns if isinstance(settings.zeros, str) else settings.zeros
        if zeros > columns:
            raise SettingsError(f"--set zeros {zeros} is over the picture's width of {columns}")
    return lambda _, __: splitter.width_for(zeros)


@dataclass(frozen=True, kw_only=True)
class HybridParameters(DistributedParameters):
    residual: bool = parameter(NO_YES)
    refine: bool = parameter(NO_YES)
    interactive: bool = parameter(NO_YES)
    slice: int = parameter(range(MAX_SLICE + 1), since=1)
    own_widths: bool = parameter(NO_YES, since=2)

    @property
    def tools(self) -> Tools:
        return Tools(self.key_interval, self.residual, self.refine, self.slice, self.own_widths)


class Hybrid(DistributedScheme):
    parameters = HybridParameters

    def check(self, options: Options) -> Settings:
        settings: Settings = super().check(options)
        given = options.set or {}
        # Only H.264 has slices, so asking for them chooses it.
        wants_slices = given.get("slice") is not None and given.get("key") is None
        return replace(settings, key="h264") if wants_slices else settings

    def idle(self, settings: Settings) -> dict[str, str]:
        causes = {}
        if settings.feedback:
            causes["margin"] = "the decoder's requests set the rate; add --set feedback=false"
        if settings.key == "wavelet":
            causes |= _idle_without_h264(settings.feedback, "these are key=wavelet")
        if isinstance(settings, PaddedSettings) and settings.zeros not in _OPTIMISED:
            causes["central-loss"] = "it is the limit of the search for zeros; add --set zeros=auto"
        return causes

    def _control(self, clip: Clip, options: Options, pool: Pool, interactive: bool) -> WindowRateControl:
        settings = self.check(options)
        simulated, depth = settings.feedback and not interactive, clip.format.depth
        if depth != H264_DEPTH:
            refuse_idle(options, _idle_without_h264(simulated, f"those cannot hold {depth} bits"))
            if settings.key == "h264":
                raise SettingsError(f"--set key=h264 takes {H264_DEPTH} bits, and not {depth}")
        splitter = Splitter(clip.format, self.descriptions[0])
        parameters = HybridParameters(
            key_interval=settings.gop,
            residual=settings.residual,
            refine=settings.refine,
            interactive=interactive,
            slice=settings.slice,
            own_widths=isinstance(settings, PaddedSettings) and settings.zeros == "per-frame",
        )
        header, tools = self.header(clip, parameters), parameters.tools
        key = settings.key if depth == H264_DEPTH else "wavelet"
        margin = None if simulated else settings.margin
        choose_width = _width_rule(settings, splitter)
        coder = HybridEncoder(splitter, tools, pool, choose_width, key, options.effort, margin, interactive)
        return WindowRateControl(header, options, clip, coder)

    def encode(self, clip: Clip, options: Options, pool: Pool) -> Encoding:
        return Encoding(self.descriptions[0], self._control(clip, options, pool, interactive=False).packets())

    def encode_with_feedback(
        self, clip: Clip, options: Options, pool: Pool
    ) -> tuple[Encoding, Responder | None]:
        if not self.check(options).feedback:
            return self.encode(clip, options, pool), None
        sender = InteractiveSender(self._control(clip, options, pool, interactive=True))
        return Encoding(self.descriptions[0], sender.packets()), sender

    def surplus(self, depacketiser: Depacketiser) -> Surplus:
        """The columns that the zeros add, taking every column to cost the same."""
        video, count = depacketiser.header.format, self.descriptions[0]
        widths = Splitter(video, count).widths

        def share(gop: int, codestream: int) -> float:
            width, _ = read_width(widths, depacketiser.codestreams(gop).get(holder_of_width(codestream), b""))
            return 1 - video.width / (count * width) if width else 0.0

        return share

    def pictures(self, depacketiser: Depacketiser, pool: Pool, start: int) -> Iterator[Task[Picture]]:
        header = depacketiser.header
        stored = HybridParameters.of(header)
        if stored.interactive and not depacketiser.ask:
            warnings.warn(_NO_SYNDROMES, MdcWarning, stacklevel=3)
        splitter = Splitter(header.format, self.descriptions[0])
        ask = depacketiser.ask if stored.interactive else None
        return HybridDecoder(depacketiser, splitter, stored.tools, pool, ask).pictures(start)


SCHEMES = (
    Hybrid("hdvc", "Wyner-Ziv coding for weak encoders (Wang et al.)", Settings, FLAGS, range(1, 2)),
    Hybrid("mddvc", "hdvc for two descriptions made by zero-padding", PaddedSettings, FLAGS),
)
