"""One rate on the air: under bit errors, the channel code comes out of the source's rate."""

from __future__ import annotations

import dataclasses
import math
import warnings
from dataclasses import dataclass, replace

from mdcvideo.channel.bch import LENGTH
from mdcvideo.channel.loss import Channel, ChannelStats
from mdcvideo.channel.noise import CODES, BitErrorModel, Markov
from mdcvideo.channel.radio import DEFAULT_TEXTURE_CODE
from mdcvideo.errors import MdcError, MdcWarning, SettingsError
from mdcvideo.lab.sweep.coders import CodedClip, Flags, SweepCoder
from mdcvideo.lab.sweep.noting import noted_warnings
from mdcvideo.media.clip import Clip
from mdcvideo.rate.search import fit_size
from mdcvideo.stream.header import Header

_TOLERANCE = 0.975
"""The search ends between this share of the rate and all of it."""
_MAX_TRIES = 6
_OCTAVES = 2
"""The source's rate lies within this many octaves below the rate on the air."""


@dataclass(frozen=True)
class AirRate:
    kbps: float
    codes: BitErrorModel
    """The channel's codes, on a link without errors."""
    capacity: float | None = None


def on_the_air(channel: Channel, bitrate: float) -> tuple[Channel, AirRate]:
    """The channel with one choice of codes for every stream, and the rate that they all have on it."""
    model = channel.model
    assert model
    capacity, kbps, texture = model.kbps, bitrate, model.texture or DEFAULT_TEXTURE_CODE
    if capacity is not None:
        texture = next((code for code in CODES if bitrate * LENGTH / code <= capacity), LENGTH)
        kbps = min(bitrate * LENGTH / texture, capacity)
    if kbps <= 0:
        raise SettingsError("set.kbps is 0, so nothing can be sent")
    model = replace(model, texture=texture, kbps=None)
    codes = {each.name: getattr(model, each.name) for each in dataclasses.fields(BitErrorModel)}
    noiseless = replace(Markov(**codes), good=0, bad=0, interleave=0)
    return replace(channel, model=model), AirRate(kbps, noiseless, capacity)


def encode_for_air(coder: SweepCoder, clip: Clip, flags: Flags, air: AirRate) -> CodedClip:
    """Search for the source's rate at which the stream, with the channel's parity, has the rate `air`."""
    seconds = float((clip.frame_count or 1) / clip.format.fps)

    def code(octaves: float) -> tuple[tuple[CodedClip, list[str]], float]:
        with noted_warnings() as noted:
            coded = coder.encode(clip, flags | {"bitrate": air.kbps * 2**octaves})
        stats = ChannelStats()
        list(Channel(model=air.codes).deliver(Header.parse(coded.header), coded.packets(), stats))
        return (coded, noted), stats.bits.total() / seconds

    start = math.log2(_TOLERANCE * (air.codes.texture or LENGTH) / LENGTH)
    wanted = 1000 * air.kbps * _TOLERANCE, 1000 * air.kbps
    under, over = fit_size(code, start, (-_OCTAVES, 0), wanted, 1, True, 0.002, _MAX_TRIES)
    best = under or over
    assert best
    if air.capacity is not None and best.size > 1000 * air.capacity:
        raise MdcError(f"it takes {best.size / 1000:.4g} kbit/s on the air, over set.kbps = {air.capacity:g}")
    coded, noted = best.result
    for message in noted:
        warnings.warn(message, MdcWarning, stacklevel=2)
    return coded
