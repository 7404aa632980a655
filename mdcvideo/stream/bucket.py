"""A constant rate: each segment is cut as it comes, to what a leaky bucket holds."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from mdcvideo.stream.allocation import (
    FRAMING,
    budget,
    cut_at,
    digest_of,
    fit,
    protection_for,
    size_of,
    stream_id,
)
from mdcvideo.stream.header import Header
from mdcvideo.stream.packer import Packer
from mdcvideo.stream.packet import Packet
from mdcvideo.stream.protection import Delivery, Protection
from mdcvideo.stream.trailer import trailers
from mdcvideo.stream.units import NOTHING, Segment

_CARRIED = 0.25
"""The segments' worth of unspent bytes that may be carried over."""
_FILLED = 0.98
_OVERDRAFT = 0.008
"""The share of the whole stream that a short last segment may add, to afford its key frame."""
_FRAMES_A_PROTECTION = 64


class Bucket:
    """Packs one stream's segments, in order."""

    def __init__(self, header: Header, delivery: Delivery) -> None:
        assert delivery.kbps
        self._header = header
        self._delivery = delivery
        self._a_frame = budget(header, delivery.kbps, 1)
        self._packer = Packer(header, 0, delivery.mtu)
        self._protection = Protection()
        self._credit = 0.0 if header.frames else -float(size_of(trailers(header, 0, header.period)))
        self._frames = 0

    def wanted(self, frames: int) -> float:
        """The bytes of units that the next frames will take."""
        return self._unique(min(self._credit, self._depth) + self._a_frame * frames)

    @property
    def _depth(self) -> float:
        return _CARRIED * self._a_frame * self._header.period

    def _unique(self, sent: float) -> float:
        return max(sent, 0) / FRAMING / self._protection.expansion(self._header.descriptions)

    def pour(self, segments: Sequence[Segment], length: int | None) -> list[Packet]:
        """The packets of segments that share their bytes at one slope. `length` is the clip's, once known."""
        header = self._header
        packer = self._packer
        first = segments[0]
        if not self._frames:
            packer.stream = stream_id(header, self._delivery, digest_of(first))
        if first.index % max(_FRAMES_A_PROTECTION // header.period, 1) == 0:
            self._protection = protection_for(header, self._delivery, first.curve, first.frames)
        packer.header = replace(header, frames=length)
        frames = sum(each.frames for each in segments)
        self._frames += frames
        self._credit = min(self._credit, self._depth) + self._a_frame * frames
        self._credit += self._a_frame * min(-frames % header.period, _OVERDRAFT * self._frames)
        curve = sum((each.curve for each in segments), NOTHING)
        packets = list[Packet]()
        for segment in segments:
            unique = min(self._unique(self._credit), curve.total)
            cut = cut_at(segment, curve, unique, self._protection, header.descriptions)
            most = self._credit * (1 if segment is segments[-1] else cut.size / max(unique, 1))
            sent = fit(packer, segment, cut, self._protection, _FILLED * most, most)
            curve = curve + segment.curve * -1
            self._credit = self._credit - size_of(sent)
            packets += sent
        return packets

    def close(self) -> list[Packet]:
        """The trailers, if the clip's length was not known from the start."""
        return [] if self._header.frames else trailers(self._header, self._packer.stream, self._frames)
