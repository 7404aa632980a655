"""Rate allocation: where to cut each segment so that the packets meet the rate."""

from __future__ import annotations

import hashlib
import pickle
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.errors import SettingsError
from mdcvideo.stream.header import Header
from mdcvideo.stream.packer import Cut, Packer
from mdcvideo.stream.packet import Packet
from mdcvideo.stream.protection import Delivery, Protection, choose_protection
from mdcvideo.stream.units import BINS, NOTHING, POSITIONS, VITAL, Curve, Segment, slope_position

FRAMING = 1.03
"""A first guess at the bytes sent for each byte of a unit."""
_TOLERANCE = 0.004
_TRIES, _GUESSES = 12, 4
_VITAL_POSITION = float(slope_position(VITAL)) + 1


def budget(header: Header, kbps: float, frames: float) -> float:
    """The bytes that a rate allows for some frames."""
    return 125 * kbps * header.seconds(frames)


def stream_id(header: Header, delivery: Delivery, content: bytes) -> int:
    """The same for the same input and settings, and otherwise very likely not."""
    return int.from_bytes(hashlib.sha256(bytes(header) + repr(delivery).encode() + content).digest()[:3])


def digest_of(segment: Segment) -> bytes:
    return hashlib.sha256(b"".join(unit.data for unit in segment.units)).digest()


class Spool:
    """Coded segments on disk, until the whole clip's curve says where to cut them."""

    def __init__(self, segments: Iterable[Segment]) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self.curve = NOTHING
        self.frames = 0
        self.count = 0
        self.digest = b""
        try:
            for segment in segments:
                pickle.dump(segment, self._file, pickle.HIGHEST_PROTOCOL)
                self.curve = self.curve + segment.curve
                self.frames = self.frames + segment.frames
                self.count = self.count + 1
                self.digest = hashlib.sha256(self.digest + digest_of(segment)).digest()
        except BaseException:
            self._file.close()
            raise

    def __iter__(self) -> Iterator[Segment]:
        self._file.seek(0)
        return (pickle.load(self._file) for _ in range(self.count))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()


def protection_for(
    header: Header, delivery: Delivery, curve: Curve, frames: float, position: float = BINS
) -> Protection:
    """For frames with this curve. Without a rate, they are cut at `position`."""
    span = min(header.period, header.frames or header.period)
    typical = curve * (span / frames)
    size = budget(header, delivery.kbps, span) / FRAMING if delivery.kbps else typical.at(position)
    return choose_protection(header, delivery, typical, max(size, 1))


def _depths(curve: Curve, size: float, protection: Protection) -> list[float]:
    """How many positions before the cut of `size` bytes the first two layers end."""
    return [
        curve.position(size) - curve.position(size * share) if share else BINS for share in protection.ends
    ]


def cut_at(
    segment: Segment,
    curve: Curve,
    size: float,
    protection: Protection,
    descriptions: int,
    depths: Sequence[float] = (),
) -> Cut:
    """Where a segment meets the slopes at which `size` bytes of `curve` have their layers."""
    position = curve.position(size)
    depths = depths or _depths(curve, size, protection)
    first, second, last = (segment.curve.at(position - depth) for depth in (*depths, 0))
    if descriptions > 1 and protection.repeated:
        first = min(max(first, segment.curve.at(_VITAL_POSITION)), last)
    return Cut(first, max(first, second), last)


def size_of(packets: list[Packet]) -> int:
    return sum(packet.size for packet in packets)


class _Packed(NamedTuple):
    cut: Cut
    packets: list[Packet]
    owned: Array


def _search(
    pack: Callable[[float], _Packed],
    size: float,
    bounds: tuple[float, float],
    aim: tuple[float, float],
    growth: float,
) -> _Packed | None:
    """The largest size tried whose packets do not outweigh the `aim`. A byte more sends about `growth`."""
    (low, high), (least, most), best = bounds, aim, None
    for attempt in range(_TRIES):
        packed = pack(size)
        sent = size_of(packed.packets)
        if sent <= most:
            best, low = packed, size
            if sent >= least or high - size < 1:
                break
        else:
            high = size
        guess = min(size + ((least + most) / 2 - sent) / growth, bounds[1])
        trusted = attempt < _GUESSES and low < guess and (guess < high or high == bounds[1] > size)
        size = guess if trusted else (low + high) / 2
    return best


def fit(
    packer: Packer, segment: Segment, cut: Cut, protection: Protection, least: float, most: float
) -> list[Packet]:
    """Move the end of a cut until the packets weigh from `least` to `most`, or as near as they can."""
    total = segment.curve.total
    expansion = protection.expansion(packer.header.descriptions)

    def up_to(first: float, second: float) -> Callable[[float], _Packed]:
        def pack(size: float) -> _Packed:
            layers = Cut(min(first, size), min(second, size), size)
            return _Packed(layers, *packer.pack(segment, layers, protection))

        return pack

    ends = (total if end >= cut.size else end for end in cut[:2])
    best = _search(
        up_to(*ends), cut.size, (0, total), (least, most), expansion if cut.second >= cut.size else 1
    )
    if best and (short := least - size_of(best.packets)) > 0 and best.cut.size < total:
        # Parity comes in whole packets. Bare bytes fill what one more would overfill.
        size = best.cut.size
        best = (
            _search(up_to(*best.cut[:2]), min(size + short, total), (size, total), (least, most), 1) or best
        )
    if protection.has_parity and total and not (best and best.cut.second >= 1):
        return fit(packer, segment, cut, Protection(protection.repeated), least, most)
    packets, packer.owned = best[1:] if best else packer.pack(segment, Cut(0, 0, 0))
    return packets


def _least_size(packer: Packer, index: int = 0) -> int:
    return size_of(packer.pack(Segment(index, 0, []), Cut(0, 0, 0))[0])


def check_rate(header: Header, delivery: Delivery) -> None:
    """Refuse a rate that would hold little or nothing but headers."""
    period = max(header.period, 16)
    frames = header.frames or period
    needed = 1.5 * _least_size(Packer(header, 0, delivery.mtu)) * -(-frames // period)
    if delivery.kbps and budget(header, delivery.kbps, frames) < needed:
        least = needed / budget(header, 1, frames) + 0.005
        raise SettingsError(
            f"--bitrate {delivery.kbps:g} is too low to hold the headers; give at least {least:.2f}"
        )


def _affordable(
    curve: Curve, sent: float, protection: Protection, descriptions: int, depths: Sequence[float]
) -> float:
    """The bytes of a curve that, with layers at these depths, cost `sent`."""
    first, second = (np.interp(POSITIONS - depth, POSITIONS, curve.bytes) for depth in depths)
    return float(np.interp(sent, protection.cost(first, second, curve.bytes, descriptions), curve.bytes))


def allocate(header: Header, delivery: Delivery, spool: Spool, position: float = BINS) -> Iterator[Packet]:
    """Packets for a whole clip, cut at one slope: that which meets the rate, or else `position`."""
    check_rate(header, delivery)
    packer = Packer(header, stream_id(header, delivery, spool.digest), delivery.mtu)
    protection = protection_for(header, delivery, spool.curve, spool.frames, position)
    count = header.descriptions
    if not delivery.kbps:
        for segment in spool:
            cut = cut_at(segment, spool.curve, spool.curve.at(position), protection, count)
            packets, packer.owned = packer.pack(segment, cut, protection)
            yield from packets
        return
    left = total = budget(header, delivery.kbps, spool.frames)
    curve = spool.curve
    reserve = _least_size(packer)
    modelled = 1.0
    sent = FRAMING
    depths = _depths(curve, total / FRAMING / protection.expansion(count), protection)
    for later, segment in zip(range(spool.count - 1, -1, -1), spool, strict=True):
        unique = _affordable(curve, left * modelled / sent, protection, count, depths)
        cut = cut_at(segment, curve, unique, protection, count, depths)
        wanted = protection.cost(*cut, count) * sent / modelled if later else left
        curve = curve + segment.curve * -1
        # What this segment leaves unspent, the later ones must have the bytes to make up.
        spare = protection.expansion(count) * curve.total - (left - wanted)
        slack = max(_TOLERANCE * total, min(0.1 * (left - wanted), spare / 2))
        wanted += max(min(-spare, left - wanted), 0)
        most = min(max(wanted + slack, 2 * reserve), left - later * reserve * min(header.period / 16, 1))
        packets = fit(packer, segment, cut, protection, min(wanted, most) - slack, most)
        yield from packets
        size = size_of(packets)
        left = left - size
        modelled = modelled + protection.cost(*cut, count)
        sent = sent + size
