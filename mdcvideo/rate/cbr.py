"""A constant rate: each GOP is cut as it comes, to what a leaky bucket holds."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from mdcvideo.rate.allocation import (
    FRAMING,
    budget,
    cut_at,
    digest_of,
    fit,
    protection_for,
    size_of,
    stream_id,
)
from mdcvideo.rate.bucket import LeakyBucket
from mdcvideo.rate.curve import EMPTY_CURVE
from mdcvideo.rate.gop import Gop
from mdcvideo.rate.packetiser import Packetiser
from mdcvideo.rate.protection import Delivery, Protection
from mdcvideo.stream.header import Header
from mdcvideo.stream.packet import Packet
from mdcvideo.stream.trailer import trailer_bytes, trailers

_CARRIED = 0.25
"""The GOPs' worth of unspent bytes that may be carried over."""
_FILLED = 0.98
_OVERDRAFT = 0.008
"""The share of the whole stream that a short last GOP may add, to afford its key frame."""
_FRAMES_A_PROTECTION = 64


class CbrAllocator:
    """Cuts and packs one stream's GOPs, in order."""

    def __init__(self, header: Header, delivery: Delivery) -> None:
        assert delivery.kbps
        self._header, self._delivery = header, delivery
        frame_bytes = budget(header, delivery.kbps, 1)
        credit = -trailer_bytes(header, header.gop_length)
        self._bucket = LeakyBucket(frame_bytes, _CARRIED * frame_bytes * header.gop_length, credit)
        self._packetiser = Packetiser(header, 0, delivery.mtu)
        self._protection = Protection()
        self._frames = 0

    def wanted(self, frames: int) -> float:
        """The bytes of codestreams that the next frames will take."""
        return self._unique(self._bucket.available(frames))

    def _unique(self, sent: float) -> float:
        return max(sent, 0) / FRAMING / self._protection.expansion(self._header.descriptions)

    def allocate(self, gops: Sequence[Gop], length: int | None) -> list[Packet]:
        """The packets of GOPs that share their bytes at one slope. `length` is the clip's, once known."""
        header, first = self._header, gops[0]
        stream = (
            self._packetiser.stream if self._frames else stream_id(header, self._delivery, digest_of(first))
        )
        self._packetiser = replace(self._packetiser, header=replace(header, frames=length), stream=stream)
        if first.index % max(_FRAMES_A_PROTECTION // header.gop_length, 1) == 0:
            self._protection = protection_for(header, self._delivery, first.curve, first.frames)
        frames = sum(each.frames for each in gops)
        self._frames += frames
        paid_frames = frames + min(-frames % header.gop_length, _OVERDRAFT * self._frames)
        curve = sum((each.curve for each in gops), EMPTY_CURVE)
        packets = list[Packet]()
        for gop in gops:
            left = self._bucket.available(paid_frames) - size_of(packets)
            unique = min(self._unique(left), curve.total)
            cut = cut_at(gop, curve, unique, self._protection, header.descriptions)
            most = left * (1 if gop is gops[-1] else cut.size / max(unique, 1))
            sent, _, self._packetiser = fit(
                self._packetiser, gop, cut, self._protection, _FILLED * most, most
            )
            curve = curve + gop.curve * -1
            packets += sent
        self._bucket.spend(paid_frames, size_of(packets))
        return packets

    def close(self) -> list[Packet]:
        """The trailers, if the clip's length was not known from the start."""
        return [] if self._header.frames else trailers(self._header, self._packetiser.stream, self._frames)
