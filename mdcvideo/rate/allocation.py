"""Rate allocation: where to cut each GOP so that the packets meet the rate."""

from __future__ import annotations

import hashlib
import pickle
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from typing import Self

import numpy as np

from mdcvideo.errors import SettingsError
from mdcvideo.rate.curve import EMPTY_CURVE, LAST_INDEX, SLOPE_INDICES, RdCurve, index_of_slope
from mdcvideo.rate.gop import BASE_LAYER_SLOPE, Gop
from mdcvideo.rate.packetiser import Cut, Packed, Packetiser
from mdcvideo.rate.protection import Delivery, Protection, choose_protection
from mdcvideo.rate.search import fit_size
from mdcvideo.stream.header import Header
from mdcvideo.stream.packet import Packet

FRAMING = 1.03
"""A first guess at the bytes sent for each byte of a codestream."""
_TOLERANCE = 0.004
_TRIES = 12
_BASE_LAYER_INDEX = float(index_of_slope(BASE_LAYER_SLOPE)) + 1


def budget(header: Header, kbps: float, frames: float) -> float:
    """The bytes that a rate allows for some frames."""
    return 125 * kbps * header.seconds(frames)


def stream_id(header: Header, delivery: Delivery, content: bytes) -> int:
    """The same for the same input and settings, and otherwise very likely not."""
    return int.from_bytes(hashlib.sha256(bytes(header) + repr(delivery).encode() + content).digest()[:3])


def digest_of(gop: Gop) -> bytes:
    return hashlib.sha256(b"".join(codestream.data for codestream in gop.codestreams)).digest()


class Spool:
    """Coded GOPs on disk, until the whole clip's curve says where to cut them."""

    def __init__(self, gops: Iterable[Gop]) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self.curve = EMPTY_CURVE
        self.frames = 0
        self.count = 0
        self.digest = b""
        try:
            for gop in gops:
                pickle.dump(gop, self._file, pickle.HIGHEST_PROTOCOL)
                self.curve = self.curve + gop.curve
                self.frames = self.frames + gop.frames
                self.count = self.count + 1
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
    """For frames with this curve. Without a rate, they are cut at `slope_index`."""
    span = min(header.gop_length, header.frames or header.gop_length)
    typical = curve * (span / frames)
    size = budget(header, delivery.kbps, span) / FRAMING if delivery.kbps else typical.bytes_at(slope_index)
    return choose_protection(header, delivery, typical, max(size, 1))


def _depths(curve: RdCurve, size: float, protection: Protection) -> list[float]:
    """How many positions before the cut of `size` bytes the first two layers end."""
    return [
        curve.slope_index(size) - curve.slope_index(size * share) if share else LAST_INDEX
        for share in protection.ends
    ]


def cut_at(
    gop: Gop,
    curve: RdCurve,
    size: float,
    protection: Protection,
    descriptions: int,
    depths: Sequence[float] = (),
) -> Cut:
    """Where a GOP meets the slopes at which `size` bytes of `curve` have their layers."""
    slope_index = curve.slope_index(size)
    depths = depths or _depths(curve, size, protection)
    first, second, last = (gop.curve.bytes_at(slope_index - depth) for depth in (*depths, 0))
    if descriptions > 1 and protection.repeated:
        first = min(max(first, gop.curve.bytes_at(_BASE_LAYER_INDEX)), last)
    return Cut(first, max(first, second), last)


def size_of(packets: list[Packet]) -> int:
    return sum(packet.size for packet in packets)


def fit(
    packetiser: Packetiser, gop: Gop, cut: Cut, protection: Protection, least: float, most: float
) -> Packed:
    """Move the end of a cut until the packets weigh from `least` to `most`, or as near as they can."""
    total = gop.curve.total
    expansion = protection.expansion(packetiser.header.descriptions)

    def search(repeated: float, protected: float, low: float, start: float, slope: float) -> Packed | None:
        def pack(size: float) -> tuple[Packed, int]:
            packed = packetiser.pack(gop, Cut(min(repeated, size), min(protected, size), size), protection)
            return packed, size_of(packed.packets)

        under, _ = fit_size(pack, start, (low, total), (least, most), slope, tries=_TRIES)
        return under.result if under else None

    repeated, protected = (total if end >= cut.size else end for end in cut[:2])
    best = search(repeated, protected, 0, cut.size, expansion if cut.protected >= cut.size else 1)
    if best and (short := least - size_of(best.packets)) > 0 and best.cut.size < total:
        # Parity comes in whole packets. Unprotected bytes fill the gap that one more would overfill.
        best = search(*best.cut, best.cut.size + short, 1) or best
    if protection.has_parity and total and not (best and best.cut.protected >= 1):
        return fit(packetiser, gop, cut, Protection(protection.repeated), least, most)
    return best or packetiser.pack(gop, Cut(0, 0, 0))


def _least_size(packetiser: Packetiser, index: int = 0) -> int:
    return size_of(packetiser.pack(Gop(index, 0, []), Cut(0, 0, 0)).packets)


def check_rate(header: Header, delivery: Delivery) -> None:
    """Refuse a rate that would hold little or nothing but headers."""
    gop_length = max(header.gop_length, 16)
    frames = header.frames or gop_length
    needed = 1.5 * _least_size(Packetiser(header, 0, delivery.mtu)) * -(-frames // gop_length)
    if delivery.kbps and budget(header, delivery.kbps, frames) < needed:
        least = needed / budget(header, 1, frames) + 0.005
        raise SettingsError(
            f"--bitrate {delivery.kbps:g} is too low to hold the headers; give at least {least:.2f}"
        )


def _affordable(
    curve: RdCurve, sent: float, protection: Protection, descriptions: int, depths: Sequence[float]
) -> float:
    """The bytes of a curve that, with layers at these depths, cost `sent`."""
    first, second = (np.interp(SLOPE_INDICES - depth, SLOPE_INDICES, curve.bytes) for depth in depths)
    return float(np.interp(sent, protection.cost(first, second, curve.bytes, descriptions), curve.bytes))


def allocate(
    header: Header, delivery: Delivery, spool: Spool, slope_index: float = LAST_INDEX
) -> Iterator[Packet]:
    """Packets for a whole clip, cut at one slope: that which meets the rate, or else `slope_index`."""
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
    reserve = _least_size(packetiser)
    modelled = 1.0
    sent = FRAMING
    depths = _depths(curve, total / FRAMING / protection.expansion(count), protection)
    for later, gop in zip(range(spool.count - 1, -1, -1), spool, strict=True):
        unique = _affordable(curve, left * modelled / sent, protection, count, depths)
        cut = cut_at(gop, curve, unique, protection, count, depths)
        wanted = protection.cost(*cut, count) * sent / modelled if later else left
        curve = curve + gop.curve * -1
        # What this GOP leaves unspent, the later ones must have the bytes to make up.
        spare = protection.expansion(count) * curve.total - (left - wanted)
        slack = max(_TOLERANCE * total, min(0.1 * (left - wanted), spare / 2))
        wanted += max(min(-spare, left - wanted), 0)
        most = min(max(wanted + slack, 2 * reserve), left - later * reserve * min(header.gop_length / 16, 1))
        packets, _, packetiser = fit(packetiser, gop, cut, protection, min(wanted, most) - slack, most)
        yield from packets
        size = size_of(packets)
        left = left - size
        modelled = modelled + protection.cost(*cut, count)
        sent = sent + size
