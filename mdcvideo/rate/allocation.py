"""Post-compression rate-distortion optimisation (PCRD): cut every GOP at the one slope that meets the rate.

Sizes are of two kinds. *Source bytes* count codestream data once. *Sent bytes* also count repetition,
parity and packet framing.
"""

from __future__ import annotations

import functools
import hashlib
import itertools
import pickle
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from mdcvideo.errors import SettingsError
from mdcvideo.rate.curve import EMPTY_CURVE, LAST_INDEX, RdCurve, extrapolated
from mdcvideo.rate.gop import BASE_LAYER_INDEX, Gop
from mdcvideo.rate.packetiser import Cut, Packed, Packetiser
from mdcvideo.rate.protection import Delivery, Protection, choose_protection, packet_size
from mdcvideo.rate.search import fit_size
from mdcvideo.stream.header import Header
from mdcvideo.stream.packet import Packet

FRAMING = 1.03
"""A first estimate of the overhead of packet framing, as a factor on the bytes of codestreams."""
_PACKET_OVERHEAD, _ROW_OVERHEAD, _TABLE_BYTES = 19, 36, 4
"""About what framing adds: to a packet, to a row of MD-FEC with its padding, and to a frame as chunks."""
_TOLERANCE = 0.004
"""The share of the whole clip's budget by which any one GOP may miss its target."""
_TRIES = 12
_ROW_MARGIN = 1.03
"""Rows of MD-FEC are counted for this much more than the size aimed at, so that they fit the MTU."""


def budget(header: Header, kbps: float, frames: float) -> float:
    """The bytes that a rate allows for some frames."""
    return 125 * kbps * header.seconds(frames)


def stream_id(header: Header, delivery: Delivery, content: bytes) -> int:
    """A 24-bit hash of the settings and content, which tells the packets of different encodes apart."""
    return int.from_bytes(hashlib.sha256(bytes(header) + repr(delivery).encode() + content).digest()[:3])


def digest_of(gop: Gop) -> bytes:
    return hashlib.sha256(b"".join(codestream.data for codestream in gop.codestreams)).digest()


class Spool:
    """Holds coded GOPs in a temporary file, until the whole clip's R-D curve says where to cut them."""

    def __init__(self, gops: Iterable[Gop]) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self.curve = EMPTY_CURVE
        self.frames = self.count = 0
        self.digest = b""
        try:
            for gop in gops:
                pickle.dump(gop, self._file, pickle.HIGHEST_PROTOCOL)
                self.curve += gop.curve
                self.frames += gop.frames
                self.count += 1
                self.digest = hashlib.sha256(self.digest + digest_of(gop)).digest()
        except BaseException:
            self._file.close()
            raise

    def __iter__(self) -> Iterator[Gop]:
        self._file.seek(0)
        return (pickle.load(self._file) for _ in range(self.count))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()


def protection_for(
    header: Header, delivery: Delivery, curve: RdCurve, frames: float, slope_index: float = LAST_INDEX
) -> Protection:
    """The protection for `frames` frames with this R-D curve, which were coded for `slope_index`.

    Without a rate, the cut is there.
    """
    # Planning tries cuts beyond that index, where a coder has stopped.
    curve = extrapolated(curve, slope_index) if delivery.kbps and slope_index < LAST_INDEX else curve
    span = min(header.gop_length, header.frames or header.gop_length)
    typical = curve * (span / frames)
    size = budget(header, delivery.kbps, span) / FRAMING if delivery.kbps else typical.bytes_at(slope_index)
    return choose_protection(header, delivery, typical, max(size, 1))


def _layer_limits(curve: RdCurve, size: float, protection: Protection) -> list[float]:
    """The slope index at which each layer ends, for a cut at `size` bytes. The last ends with the cut."""
    size = min(size, curve.total)
    return [curve.slope_index(size * share) if share < 1 else LAST_INDEX for share in protection.ends]


def cut_at(
    gop: Gop, curve: RdCurve, size: float, protection: Protection, count: int, limits: Sequence[float] = ()
) -> Cut:
    """Cut a GOP for `count` descriptions, at the slope where `curve` reaches `size` source bytes.

    `curve` is the sum over all the GOPs that share those bytes. The layers end at the slope indices
    `limits`; by default, where `protection` puts them on `curve`.
    """
    slope_index = curve.slope_index(size)
    limits = limits or _layer_limits(curve, size, protection)
    ends = [gop.curve.bytes_at(min(slope_index, limit)) for limit in (*limits[:-1], LAST_INDEX)]
    if (side := protection.side_layer(count)) is not None and protection.ends[side]:
        # Every description must give the whole base layer.
        ends[side] = min(max(ends[side], gop.curve.bytes_at(BASE_LAYER_INDEX)), ends[-1])
    return tuple(itertools.accumulate(ends, max))


def size_of(packets: list[Packet]) -> int:
    return sum(packet.size for packet in packets)


def pack_to_size(
    packetiser: Packetiser, gop: Gop, cut: Cut, protection: Protection, least: float, most: float
) -> Packed:
    """Move the end of a cut until the packets total `least` to `most` bytes, or come as near as they can."""
    total = gop.curve.total
    aim = min(_ROW_MARGIN * (least + most) / 2, most, FRAMING * protection.expansion * total)
    drafter = replace(packetiser, draft=True, budget=aim)
    # A layer that reaches the end of the cut moves with it.
    ends = [total if end >= cut[-1] else end for end in cut[:-1]]

    def pack(size: float) -> tuple[Packed, int]:
        packed = drafter.pack(gop, (*(min(end, size) for end in ends), size), protection)
        return packed, size_of(packed.packets)

    slope = protection.costs[sum(end < cut[-1] for end in cut)]
    under, _ = fit_size(pack, cut[-1], (0, total), (least, most), slope, tries=_TRIES)
    if not protection.has_parity:
        return under.result if under else packetiser.pack(gop, (0, 0))
    if under and (under.setting >= 1 or not total):
        return replace(drafter, draft=False).pack(gop, under.result.cut, protection)
    # There is no room for any rows, so try again with repetition alone.
    repeating = Protection.repeating(1, packetiser.header.descriptions)
    return pack_to_size(packetiser, gop, (cut[-1], cut[-1]), repeating, least, most)


def _empty_gop_size(packetiser: Packetiser) -> int:
    """The sent bytes of a GOP that holds only the header."""
    return size_of(packetiser.pack(Gop(0, 0, []), (0, 0)).packets)


@functools.lru_cache(maxsize=4)
def _fixed_bytes(header: Header, delivery: Delivery) -> float:
    """The bytes of a GOP that do not depend on its cut: its headers, which short GOPs take turns to carry."""
    return _empty_gop_size(Packetiser(header, 0, delivery.mtu)) * min(header.gop_length / 16, 1)


def _framing_share(header: Header, delivery: Delivery, protection: Protection) -> tuple[float, float]:
    """About what share of the rate goes to the headers, and what share to the rest of the framing."""
    assert delivery.kbps
    frames = min(header.gop_length, header.frames or header.gop_length)
    sent = budget(header, delivery.kbps, frames)
    size = packet_size(sent, delivery.mtu) if protection.has_parity else delivery.mtu
    per_packet = _ROW_OVERHEAD if protection.has_parity else _PACKET_OVERHEAD
    return min(_fixed_bytes(header, delivery) / sent, 0.5), min(
        _TABLE_BYTES * frames / sent + per_packet / size, 0.3
    )


def cost_of_source_byte(header: Header, delivery: Delivery, curve: RdCurve) -> float:
    """About how many bytes are sent for each source byte at the rate, given the curve of an average frame."""
    protection = protection_for(header, delivery, curve, 1)
    return protection.expansion / (1 - sum(_framing_share(header, delivery, protection)))


def sent_bytes(
    header: Header, delivery: Delivery, gop: Gop, slope_index: float, protection: Protection
) -> int:
    """The size of a GOP's packets, if it is cut at a slope index."""
    cut = cut_at(gop, gop.curve, gop.curve.bytes_at(slope_index), protection, header.descriptions)
    return size_of(Packetiser(header, 0, delivery.mtu, draft=True).pack(gop, cut, protection).packets)


def check_rate(header: Header, delivery: Delivery) -> None:
    """Refuse a rate that would hold little or nothing but headers."""
    gop_length = max(header.gop_length, 16)
    frames = header.frames or gop_length
    needed = 1.5 * _empty_gop_size(Packetiser(header, 0, delivery.mtu)) * -(-frames // gop_length)
    if delivery.kbps and budget(header, delivery.kbps, frames) < needed:
        least = needed / budget(header, 1, frames) + 0.005
        advice = f"give at least {least:.2f}"
        raise SettingsError(f"--bitrate {delivery.kbps:g} is too low to hold the headers; {advice}")


def _source_bytes_for(curve: RdCurve, sent: float, protection: Protection, limits: Sequence[float]) -> float:
    """The source bytes of `curve` that cost `sent` bytes with repetition or parity, given its layers."""
    ends = [np.minimum(curve.bytes, curve.bytes_at(limit)) for limit in limits]
    return float(np.interp(sent, protection.cost(ends), curve.bytes))


def allocate(
    header: Header, delivery: Delivery, spool: Spool, slope_index: float = LAST_INDEX
) -> Iterator[Packet]:
    """Packets for a whole clip, which was coded for `slope_index`. It is cut there, or to meet a rate."""
    check_rate(header, delivery)
    packetiser = Packetiser(header, stream_id(header, delivery, spool.digest), delivery.mtu)
    protection = protection_for(header, delivery, spool.curve, spool.frames, slope_index)
    count = header.descriptions
    if not delivery.kbps:
        for gop in spool:
            cut = cut_at(gop, spool.curve, spool.curve.bytes_at(slope_index), protection, count)
            packets, _, packetiser = packetiser.pack(gop, cut, protection)
            yield from packets
        return
    left = total = budget(header, delivery.kbps, spool.frames)
    curve = spool.curve
    protection = protection.filling(total / FRAMING / max(curve.total, 1))
    reserve = _empty_gop_size(packetiser)
    # The bytes so far by `Protection.cost`, and as really sent. Their ratio corrects the model as we go.
    headers, framing = _framing_share(header, delivery, protection)
    modelled, sent = 1.0, (1 - headers) / (1 - headers - framing)
    # Headers cost the same in every GOP. Without this, a short last GOP would be left with little else.
    left -= reserve + (fixed := _fixed_bytes(header, delivery)) * (spool.count - 1)
    limits = _layer_limits(curve, left / sent / protection.expansion, protection)
    for later, gop in zip(range(spool.count - 1, -1, -1), spool, strict=True):
        source_bytes = _source_bytes_for(curve, left * modelled / sent, protection, limits)
        cut = cut_at(gop, curve, source_bytes, protection, count, limits)
        wanted = protection.cost(cut) * sent / modelled if later else left
        curve -= gop.curve
        # If the later GOPs are too small to fill the rest of the budget, `spare` is negative and this GOP
        # takes the difference.
        spare = protection.expansion * curve.total - (left - wanted)
        slack = max(_TOLERANCE * total, min(0.1 * (left - wanted), spare / 2))
        wanted += max(min(-spare, left - wanted), 0)
        most = min(max(wanted + slack, reserve), left)
        own = fixed if later else reserve
        least, most = own + min(wanted, most) - slack, own + most
        packets, _, packetiser = pack_to_size(packetiser, gop, cut, protection, least, most)
        yield from packets
        size = size_of(packets) - own
        left -= size
        modelled += protection.cost(cut)
        sent += max(size, protection.cost(cut))
