"""`pursuit`: its settings, their checks, and the encoder and decoder that they configure."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from mdcvideo.arrays import Array
from mdcvideo.errors import SettingsError
from mdcvideo.jit.pool import Pool
from mdcvideo.media.clip import Clip
from mdcvideo.media.format import MAX_FRAMES, Frame, VideoFormat
from mdcvideo.media.picture import to_frame
from mdcvideo.schemes.options import MAX_KEY_INTERVAL, MotionSettings, Options, between, one_of, setting
from mdcvideo.schemes.pursuit import layout
from mdcvideo.schemes.pursuit.atoms import MAX_ATOMS, ROLE, SHARED, SIDE
from mdcvideo.schemes.pursuit.coding import decode_slice
from mdcvideo.schemes.pursuit.decoder import PursuitDecoder
from mdcvideo.schemes.pursuit.encoder import PursuitEncoder
from mdcvideo.schemes.pursuit.layout import BLOCK, COMBINATIONS, MAX_GOP_LENGTH, MAX_SLICE
from mdcvideo.schemes.pursuit.redundancy import Counts
from mdcvideo.schemes.scheme import Encoding, Scheme, Surplus
from mdcvideo.stream.codestreams import FIRST_CODESTREAM
from mdcvideo.stream.depacketiser import Depacketiser
from mdcvideo.stream.header import Header

_EFFICIENT_PACKET = 250
"""The packet size at which framing is down to 6% of the bytes."""
_USUAL_DELAY, _LONGEST_DELAY = 0.1, 0.4
"""In seconds: a GOP's length if there is no bit rate, and its limit if there is one."""
_DEFAULT_BUFFER = 0.5
_KEY_INTERVAL = 100
_COUNT = between(0, MAX_ATOMS // 2, whole=True)
_COMBINE = one_of(*COMBINATIONS, aliases={"false": "off", "true": "on"})


@dataclass(frozen=True)
class Settings(MotionSettings):
    c: int | None = setting(None, _COUNT, "central atoms a frame and description; 50 if only l or s is given")
    l: int | None = setting(None, _COUNT, "of those, the shared atoms; 15 if only c or s is given")  # noqa: E741
    s: int | None = setting(None, _COUNT, "atoms a frame in each side loop; 30 if only c or l is given")
    combine: str | None = setting(None, _COMBINE, "maximum-likelihood blend of the loops; default feedback")
    loops: int | None = setting(None, one_of(1, 3), "prediction loops; with 1, slices go to A and B in turn")
    gop: int | None = setting(
        None, between(1, MAX_FRAMES, whole=True), f"the same as --key-interval; by default {_KEY_INTERVAL}"
    )
    slice: int = setting(
        0, between(0, MAX_SLICE, whole=True), "rows of 16 pixels in a separately packed slice; 0 for none"
    )
    segment: int | None = setting(
        None, between(1, MAX_GOP_LENGTH, whole=True), "frames that share packets; by default from the rate"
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


def _key_interval(options: Options, settings: Settings) -> int:
    if options.key_interval and settings.gop not in (None, options.key_interval):
        raise SettingsError(
            f"--key-interval {options.key_interval} and --set gop={settings.gop} disagree; give one"
        )
    return options.key_interval or settings.gop or _KEY_INTERVAL


def _gop_length(video: VideoFormat, kbps: float | None, packets: int) -> int:
    """The GOP length: the fewest frames that fill `packets` packets efficiently, within a short delay."""
    fps = float(video.fps)
    frames = (
        math.ceil(_EFFICIENT_PACKET * packets * fps / (125 * kbps)) if kbps else round(_USUAL_DELAY * fps)
    )
    return max(min(frames, round(_LONGEST_DELAY * fps), MAX_GOP_LENGTH), 1)


class Pursuit(Scheme):
    parameters = layout.PursuitParameters

    def check(self, options: Options) -> Settings:
        settings: Settings = super().check(options)
        loops = _loops(options, settings)
        _key_interval(options, settings)
        if settings.counts(loops) and (options.bitrate or options.redundancy is not None):
            raise SettingsError("--set c, l and s fix the rate; give them, or --bitrate and --redundancy")
        side_options = {
            "--redundancy": options.redundancy is not None,
            "--set l": settings.l,
            "--set s": settings.s,
            "--set combine": settings.combine not in (None, "off"),
        }
        if loops == 1 and (name := next((name for name, given in side_options.items() if given), None)):
            raise SettingsError(f"{name} needs side loops: two descriptions, and loops=3")
        if settings.buffer is not None and not options.cbr:
            raise SettingsError("--set buffer needs --cbr")
        return settings

    def resolved(self, options: Options) -> dict[str, Any]:
        interval = _key_interval(options, self.check(options))
        # Only `gop` can ask for intervals outside the flag's range.
        flag = {"key_interval": interval} if 2 <= interval <= MAX_KEY_INTERVAL else {}
        return super().resolved(options) | flag

    def key_interval(self, header: Header) -> int:
        return layout.PursuitParameters.of(header).key_interval

    def encoder(
        self, clip: Clip, options: Options, pool: Pool, shape_costs: Array | None = None
    ) -> PursuitEncoder:
        settings = self.check(options)
        video, descriptions, loops = clip.format, options.descriptions or 2, _loops(options, settings)
        groups = 1 + (-(-video.height // (BLOCK * settings.slice)) if settings.slice else 0)
        gop_length = settings.segment or _gop_length(video, options.bitrate, groups * descriptions)
        combine = settings.combine or ("feedback" if loops > 1 else "off")
        parameters = layout.PursuitParameters(
            loops=loops,
            combine=combine,
            key_interval=_key_interval(options, settings),
            slice=settings.slice,
            **settings.motion_fields,
        ).packed()
        redundancy = None if options.redundancy is None else round(1000 * options.redundancy)
        header = Header(
            self.code, video, clip.frame_count, descriptions, gop_length, parameters, redundancy=redundancy
        )
        seconds = _DEFAULT_BUFFER if settings.buffer is None else settings.buffer
        buffer = max(round(seconds * video.fps), 1) if options.cbr else None
        return PursuitEncoder(clip, header, options, pool, settings.counts(loops), buffer, shape_costs)

    def encode(self, clip: Clip, options: Options, pool: Pool) -> Encoding:
        return Encoding(options.descriptions or 2, self.encoder(clip, options, pool).packets())

    def decode(self, depacketiser: Depacketiser, pool: Pool, start: int = 0) -> Iterator[Frame]:
        pictures = PursuitDecoder(depacketiser, pool).pictures(start)
        return (to_frame(picture, depacketiser.header.format.depth) for picture in pictures)

    def surplus(self, depacketiser: Depacketiser) -> Surplus:
        """The side loops' atoms and B's copy of the shared ones, taking a slice's atoms to cost the same."""
        syntax = layout.PursuitLayout(depacketiser.header)

        def share(gop: int, codestream: int) -> float:
            if syntax.loops == 1 or not (place := syntax.atom_place(codestream)):
                return 0.0
            (index, description), data = place, depacketiser.codestreams(gop).get(codestream)
            roles = decode_slice(data, syntax.slices[index], True).atoms[:, ROLE].tolist() if data else []
            return (roles.count(SIDE) + (roles.count(SHARED) if description else 0)) / max(len(roles), 1)

        return share

    def is_motion(self, gop_length: int, codestream: int) -> bool:
        return codestream < FIRST_CODESTREAM + gop_length

    def is_base_layer(self, gop_length: int, codestream: int) -> bool:
        return not layout.holds_atoms(gop_length, codestream)


_SUMMARY = "low delay at very low rates: matching pursuit in three prediction loops"
_FLAGS = frozenset({"quality", "redundancy", "key_interval", "cbr"})
SCHEMES = (Pursuit("pursuit", _SUMMARY, Settings, _FLAGS, range(2, 0, -1)),)
