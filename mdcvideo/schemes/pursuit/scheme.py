"""`pursuit`: its settings, and what they make of an encode."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

from mdcvideo.errors import SettingsError
from mdcvideo.jit.pool import Pool
from mdcvideo.media.clip import Clip
from mdcvideo.media.format import MAX_FRAMES, Frame, VideoFormat
from mdcvideo.media.picture import Geometry, to_frame
from mdcvideo.schemes.options import MotionSettings, Options, between, one_of, setting
from mdcvideo.schemes.pursuit.atoms import MAX_ATOMS
from mdcvideo.schemes.pursuit.decoder import Decoder
from mdcvideo.schemes.pursuit.encoder import Encoder
from mdcvideo.schemes.pursuit.layout import (
    BLOCK,
    COMBINATIONS,
    MAX_PACKED_FRAMES,
    MAX_SLICE,
    Layout,
    holds_atoms,
)
from mdcvideo.schemes.pursuit.sharing import Counts
from mdcvideo.schemes.scheme import Encoding, Scheme
from mdcvideo.stream.codestreams import FIRST_CODESTREAM
from mdcvideo.stream.depacketiser import Depacketiser
from mdcvideo.stream.header import Header

_WORTH_A_PACKET = 250
"""The bytes at which a packet's framing is down to 6%."""
_USUAL_DELAY, _LONGEST_DELAY = 0.1, 0.4
"""In seconds: of a GOP where the rate is not known, and at most where it is."""
_DEFAULT_BUFFER = 0.5
_COUNT = between(0, MAX_ATOMS // 2, whole=True)


@dataclass(frozen=True)
class Settings(MotionSettings):
    c: int | None = setting(None, _COUNT, "central atoms a frame and description; 50 if only l or s is given")
    l: int | None = setting(None, _COUNT, "of those, the atoms in both descriptions; likewise 15")  # noqa: E741
    s: int | None = setting(None, _COUNT, "atoms a frame in each side loop; likewise 30")
    combine: str | None = setting(
        None,
        one_of(*COMBINATIONS, aliases={"false": "off", "true": "on"}),
        "the likeliest blend of the three loops; by default it is fed back",
    )
    loops: int | None = setting(None, one_of(1, 3), "1 deals a single loop's slices out to both descriptions")
    gop: int = setting(100, between(1, MAX_FRAMES, whole=True), "frames from one intra frame to the next")
    slice: int = setting(
        0,
        between(0, MAX_SLICE, whole=True),
        "rows of 16 pixels in a slice with packets of its own; 0 for none",
    )
    segment: int | None = setting(
        None, between(1, MAX_PACKED_FRAMES, whole=True), "frames that share packets; by default as few as pay"
    )
    buffer: float | None = setting(
        None, between(0, 60), f"with --cbr, the seconds that bytes may run late; by default {_DEFAULT_BUFFER}"
    )

    def counts(self, loops: int) -> Counts | None:
        given = {"central": self.c, "shared": self.l, "side": self.s}
        if all(count is None for count in given.values()):
            return None
        usual = Counts() if loops > 1 else Counts(shared=0, side=0)
        counts = usual._replace(**{name: count for name, count in given.items() if count is not None})
        if self.l is None:
            counts = counts._replace(shared=min(counts.shared, counts.central))
        if counts.shared > counts.central:
            raise SettingsError(f"--set l={counts.shared} is above c={counts.central}, of which it is a part")
        return counts


def _loops(options: Options, settings: Settings) -> int:
    if options.descriptions == 1 and settings.loops == 3:
        raise SettingsError("--set loops=3 needs two descriptions")
    return settings.loops or (1 if options.descriptions == 1 else 3)


def _gop(video: VideoFormat, kbps: float | None, packets: int) -> int:
    """The fewest frames that fill `packets` packets well, within a short delay."""
    fps = float(video.fps)
    frames = math.ceil(_WORTH_A_PACKET * packets * fps / (125 * kbps)) if kbps else round(_USUAL_DELAY * fps)
    return max(min(frames, round(_LONGEST_DELAY * fps), MAX_PACKED_FRAMES), 1)


class Pursuit(Scheme):
    def check(self, options: Options) -> Settings:
        settings: Settings = super().check(options)
        loops = _loops(options, settings)
        if settings.counts(loops) and (options.bitrate or options.redundancy is not None):
            raise SettingsError("--set c, l and s fix the rate; give them, or --bitrate and --redundancy")
        of_sides = {
            "--redundancy": options.redundancy is not None,
            "--set l": settings.l,
            "--set s": settings.s,
            "--set combine": settings.combine not in (None, "off"),
        }
        if loops == 1 and (name := next((name for name, given in of_sides.items() if given), None)):
            raise SettingsError(f"{name} needs side loops: two descriptions, and loops=3")
        if settings.buffer is not None and not options.cbr:
            raise SettingsError("--set buffer needs --cbr")
        return settings

    def encoder(self, clip: Clip, options: Options, pool: Pool) -> Encoder:
        settings = self.check(options)
        video = clip.format
        descriptions = options.descriptions or 2
        loops = _loops(options, settings)
        groups = 1 + (-(-video.height // (BLOCK * settings.slice)) if settings.slice else 0)
        gop_length = settings.segment or _gop(video, options.bitrate, groups * descriptions)
        combination = settings.combine or ("feedback" if loops > 1 else "off")
        layout = Layout(
            Geometry.of(video),
            descriptions,
            gop_length,
            loops,
            combination,
            settings.gop,
            settings.slice,
            settings.model,
        )
        redundancy = None if options.redundancy is None else round(1000 * options.redundancy)
        header = Header(
            self.code,
            video,
            clip.frame_count,
            descriptions,
            gop_length,
            layout.parameters,
            redundancy=redundancy,
        )
        seconds = _DEFAULT_BUFFER if settings.buffer is None else settings.buffer
        buffer = max(round(seconds * video.fps), 1) if options.cbr else None
        return Encoder(clip, header, layout, options, pool, settings.counts(loops), buffer)

    def encode(self, clip: Clip, options: Options, pool: Pool) -> Encoding:
        return Encoding(options.descriptions or 2, self.encoder(clip, options, pool).packets())

    def decode(self, depacketiser: Depacketiser, pool: Pool, start: int = 0) -> Iterator[Frame]:
        pictures = Decoder(depacketiser, Layout.of(depacketiser), pool).pictures(start)
        return (to_frame(picture, depacketiser.header.format.depth) for picture in pictures)

    def is_motion(self, gop_length: int, codestream: int) -> bool:
        return codestream < FIRST_CODESTREAM + gop_length

    def is_base_layer(self, gop_length: int, codestream: int) -> bool:
        return not holds_atoms(gop_length, codestream)


SCHEMES = (
    Pursuit(
        "pursuit",
        9,
        "low delay at very low rates: matching pursuit in three prediction loops",
        Settings,
        frozenset({"quality", "redundancy", "cbr"}),
        range(2, 0, -1),
    ),
)
