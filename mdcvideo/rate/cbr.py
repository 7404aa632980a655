"""Constant bit rate (CBR): each GOP is cut as soon as it is coded, to the bytes that a leaky bucket holds."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from mdcvideo.rate import allocation
from mdcvideo.rate.allocation import FRAMING, budget, cut_at, pack_to_size, size_of
from mdcvideo.rate.bucket import LeakyBucket
from mdcvideo.rate.curve import EMPTY_CURVE
from mdcvideo.rate.gop import Gop
from mdcvideo.rate.packetiser import Packetiser
from mdcvideo.rate.protection import Delivery, Protection
from mdcvideo.stream.header import Header
from mdcvideo.stream.packet import Packet
from mdcvideo.stream.trailer import trailer_bytes, trailers

_BUCKET_DEPTH = 0.25
"""The unspent bytes that may be carried over, in GOPs."""
_MIN_FILL = 0.98
"""The share of its budget that a GOP should use."""
_OVERDRAFT = 0.008
"""The share of the whole stream by which a short last GOP may overspend, to pay for its key frame."""
_PROTECTION_INTERVAL = 64
"""The frames after which the protection is chosen again."""


class CbrAllocator:
    """Cuts and packs one stream's GOPs, in order."""

    def __init__(self, header: Header, delivery: Delivery) -> None:
        assert delivery.kbps
        self._header, self._delivery = header, delivery
        frame_bytes = budget(header, delivery.kbps, 1)
        credit = -trailer_bytes(header, header.gop_length)
        self._bucket = LeakyBucket(frame_bytes, _BUCKET_DEPTH * frame_bytes * header.gop_length, credit)
        self._packetiser = Packetiser(header, 0, delivery.mtu)
        self._protection = Protection()
        self._frames = 0

    def wanted(self, frames: int) -> float:
        """The source bytes that the next `frames` frames may take."""
        return self._source_bytes(self._bucket.available(frames))

    def _source_bytes(self, sent: float) -> float:
        return max(sent, 0) / FRAMING / self._protection.expansion

    def allocate(self, gops: Sequence[Gop], length: int | None) -> list[Packet]:
        """Cut these GOPs at one slope, and pack them. `length` is the clip's frame count, once known."""
        header, first = self._header, gops[0]
        stream = self._packetiser.stream
        if not self._frames:
            stream = allocation.stream_id(header, self._delivery, allocation.digest_of(first))
        self._packetiser = replace(self._packetiser, header=replace(header, frames=length), stream=stream)
        if first.index % max(_PROTECTION_INTERVAL // header.gop_length, 1) == 0:
            self._protection = allocation.protection_for(header, self._delivery, first.curve, first.frames)
        frames = sum(each.frames for each in gops)
        self._frames += frames
        paid_frames = frames + min(-frames % header.gop_length, _OVERDRAFT * self._frames)
        curve = sum((each.curve for each in gops), EMPTY_CURVE)
        packets = list[Packet]()
        for gop in gops:
            left = self._bucket.available(paid_frames) - size_of(packets)
            source_bytes = min(self._source_bytes(left), curve.total)
            cut = cut_at(gop, curve, source_bytes, self._protection, header.descriptions)
            most = left * (1 if gop is gops[-1] else cut[-1] / max(source_bytes, 1))
            packed = pack_to_size(self._packetiser, gop, cut, self._protection, _MIN_FILL * most, most)
            packets += packed.packets
            self._packetiser = packed.following
            curve -= gop.curve
        self._bucket.spend(paid_frames, size_of(packets))
        return packets

    def close(self) -> list[Packet]:
        """The trailers, if the clip's length was not known from the start."""
        return [] if self._header.frames else trailers(self._header, self._packetiser.stream, self._frames)
