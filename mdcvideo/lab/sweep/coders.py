"""Schemes and peers behind one interface: check the flags, code a clip, decode what arrived."""

from __future__ import annotations

import contextlib
import io
import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Protocol, cast

import numpy as np

from mdcvideo.api.decoding import decode
from mdcvideo.api.encoding import encode
from mdcvideo.api.images import BPP_RANGE, VIDEO_ONLY_FLAGS, decode_image, encode_image
from mdcvideo.errors import SettingsError, StreamError
from mdcvideo.lab.peers.codecs import coded_format
from mdcvideo.lab.peers.live_x264 import LIVE_PEERS
from mdcvideo.lab.peers.playout import grey_frame
from mdcvideo.lab.peers.systems import PEERS, Peer, PeerStream
from mdcvideo.media.clip import Clip
from mdcvideo.media.format import Frame, VideoFormat
from mdcvideo.media.reading import open_clip
from mdcvideo.media.stills import StillClip
from mdcvideo.media.writing import write_video
from mdcvideo.schemes.options import Options, unknown_name
from mdcvideo.schemes.registry import (
    ALIASES,
    IMAGE_SCHEMES,
    image_scheme_named,
    scheme_named,
    video_scheme_names,
)
from mdcvideo.stream.files import StoredStream
from mdcvideo.stream.header import Header
from mdcvideo.stream.packet import Packet, scan

Flags = dict[str, Any]


@dataclass(frozen=True)
class CodedClip:
    """The output of one encode, and the time that it took."""

    header: bytes
    data: bytes
    """All packets of all descriptions."""
    parameter_sets: tuple[tuple[bytes, ...], ...] = ()
    seconds: float = 0.0
    warnings: tuple[str, ...] = ()

    def packets(self) -> list[Packet]:
        return [packet for packet, _, _ in scan(io.BytesIO(self.data))]


class DecoderInput(NamedTuple):
    packets: Sequence[Packet]
    erase: float = 0.0
    """For a still: the share of the coefficients that its decoder drops, chosen by `seed`."""
    seed: int = 0


class SweepCoder(Protocol):
    def check(self, flags: Flags, format: VideoFormat) -> int:
        """Raise for invalid flags. Returns the number of descriptions."""

    def resolved(self, flags: Flags) -> Flags:
        """The flags with every default filled in."""

    def encode(self, clip: Clip, flags: Flags) -> CodedClip: ...

    def decode(self, coded: CodedClip, received: DecoderInput, original: Clip, folder: Path) -> Clip:
        """Decode the whole clip now, perhaps to a file in `folder`. `original` gives only format and length.

        If nothing can be decoded the result is grey, so that the worst cases still count in the mean.
        """


def joined(packets: Iterable[Packet]) -> bytes:
    return b"".join(map(bytes, packets))


def _stored(descriptions: Sequence[bytes]) -> CodedClip:
    """Merge the descriptions' packets into the order in which `mdc channel` takes them."""
    with StoredStream(descriptions) as stream:
        return CodedClip(bytes(stream.header), joined(stream))


def _decodable(data: bytes) -> bool:
    with contextlib.suppress(StreamError), StoredStream(data):
        return True
    return False


def saved_clip(frames: Iterable[Frame], format: VideoFormat, folder: Path) -> Clip:
    write_video(folder / "decoded.y4m", format, frames)
    return open_clip(folder / "decoded.y4m")


@dataclass(frozen=True)
class SchemeCoder:
    name: str

    def check(self, flags: Flags, format: VideoFormat) -> int:
        scheme = scheme_named(self.name)
        options = Options.parse(flags)
        scheme.check(options)
        return scheme.description_count(options)

    def resolved(self, flags: Flags) -> Flags:
        return scheme_named(self.name).resolved(Options.parse(flags))

    def encode(self, clip: Clip, flags: Flags) -> CodedClip:
        return _stored(encode(clip, threads=1, scheme=self.name, **flags).data)

    def decode(self, coded: CodedClip, received: DecoderInput, original: Clip, folder: Path) -> Clip:
        format = original.format
        if not _decodable(data := joined(received.packets)):
            return saved_clip(itertools.repeat(grey_frame(format), original.frame_count or 0), format, folder)
        with decode(data, threads=1, unlimited=True) as video:
            return saved_clip(video, format, folder)


@dataclass(frozen=True)
class ImageCoder:
    name: str

    def check(self, flags: Flags, format: VideoFormat) -> int:
        if for_video := sorted(flags.keys() & VIDEO_ONLY_FLAGS):
            raise SettingsError(f"{for_video[0]} is for video; this sweep is of stills, whose rate is bpp")
        scheme = image_scheme_named(self.name)
        scheme.check(options := self._options(flags))
        BPP_RANGE.parse(flags.get("bpp", 1), "bpp")
        return scheme.description_count(options)

    def resolved(self, flags: Flags) -> Flags:
        return image_scheme_named(self.name).resolved(self._options(flags))

    def _options(self, flags: Flags) -> Options:
        return Options.parse({key: flags[key] for key in flags if key != "bpp"})

    def encode(self, clip: Clip, flags: Flags) -> CodedClip:
        return _stored(encode_image(cast(StillClip, clip).image, threads=1, scheme=self.name, **flags).data)

    def decode(self, coded: CodedClip, received: DecoderInput, original: Clip, folder: Path) -> Clip:
        if not _decodable(data := joined(received.packets)):
            return StillClip(np.full_like(cast(StillClip, original).image, 1 << original.format.depth - 1))
        decoded = decode_image(data, erase=received.erase, seed=received.seed, threads=1, unlimited=True)
        return StillClip(decoded.pixels)


@dataclass(frozen=True)
class PeerCoder:
    peer: Peer

    def check(self, flags: Flags, format: VideoFormat) -> int:
        options = self.peer.check(flags)[0]
        coded_format(self.peer.codec, format)
        return options.descriptions or self.peer.copies * self.peer.phases

    def resolved(self, flags: Flags) -> Flags:
        return self.peer.resolved(flags)

    def encode(self, clip: Clip, flags: Flags) -> CodedClip:
        stream = self.peer.encode(clip, **flags)
        return CodedClip(bytes(stream.header), joined(stream.packets), stream.parameter_sets)

    def decode(self, coded: CodedClip, received: DecoderInput, original: Clip, folder: Path) -> Clip:
        stream = PeerStream(Header.parse(coded.header), tuple(received.packets), coded.parameter_sets)
        return saved_clip(self.peer.decode(stream), original.format, folder)


def coder_named(name: str, still: bool) -> SweepCoder:
    if still:
        return ImageCoder(name)
    if name in PEERS:
        return PeerCoder(PEERS[name])
    if name in LIVE_PEERS:
        raise SettingsError(f"{name} is for a live sweep; add a line [live]")
    schemes = video_scheme_names()
    if name in IMAGE_SCHEMES and name not in schemes:
        raise SettingsError(f"scheme {name} is for stills; give their rates as bpp, or say stills = true")
    if name not in schemes and name not in ALIASES:
        raise unknown_name("scheme or peer", name, [*schemes, *PEERS])
    return SchemeCoder(name)
