"""The jitter buffer: packets go in as they come, and a decoder takes each GOP when it is due.

A GOP is due once every description is complete, or `latency` after the fastest path is through
with it. That time is read from the packets, so the two clocks need not agree and a sender may stall.
"""

from __future__ import annotations

import contextlib
import math
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

from mdcvideo.errors import MediaError
from mdcvideo.media.format import MAX_FRAMES
from mdcvideo.stream.depacketiser import Depacketiser, header_in
from mdcvideo.stream.header import Header
from mdcvideo.stream.packet import Missing, Packet
from mdcvideo.stream.schedule import departure
from mdcvideo.stream.trailer import trailers

CAPACITY = 1 << 26
"""Bytes of waiting packets, each counted with `_BOOKKEEPING` more."""
_BOOKKEEPING = 400
_UNCLAIMED_SHARE = 8
"""Packets that come before any header may take one part in this many."""
_LEAP_SECONDS, _LEAP_GOPS, _LEAP_SPEED = 10, 2, 2
"""How far a packet may be ahead of the stream so far, and how fast that grows with the clock."""
_GOPS_KEPT, _SILENCES_KEPT = 8, 256


def _weight(packet: Packet) -> int:
    return len(packet.payload) + _BOOKKEEPING


@dataclass
class _Slot:
    opened: float
    through: float = math.inf
    """When the fastest path will have brought all that it is going to."""
    reached: float = -1.0
    packets: dict[tuple[int, int], Packet] = field(default_factory=dict)
    missing: Missing = field(default_factory=Missing)
    """By description, of those heard from."""


class JitterBuffer(Depacketiser):
    """The first stream whose header comes. One thread may `offer` while another decodes."""

    def __init__(
        self, latency: float, capacity: int = CAPACITY, clock: Callable[[], float] = time.monotonic
    ) -> None:
        super().__init__()
        self._latency = latency
        self._capacity = capacity
        self._clock = clock
        self._began = clock()
        self._changed, self._closed = threading.Condition(), False
        self._unclaimed: deque[tuple[Packet, float]] = deque()
        self._slots: dict[int, _Slot] = {}
        self._taken: dict[int, list[Packet]] = {}
        self._next, self._furthest, self._ended = 0, -1, math.inf
        self._heard: float | None = None
        self._first = self._front = (0.0, 0.0)
        """The time of arrival and of departure of the first packet, and of the one furthest on."""
        self.held = 0
        """The bytes counted against the capacity."""
        self.stream: int | None = None
        self.frames: int | None = None
        self.received, self.lost, self.dark = Counter[int](), Counter[int](), Counter[int]()
        """By description: packets in time, packets known to be missing, and GOPs with none."""
        self.silent: deque[int] = deque(maxlen=_SILENCES_KEPT)
        """The latest GOPs of which nothing came in time."""
        self.dropped = Counter[str]()
        self.record: Callable[[Packet], object] = lambda _: None
        """Given each packet that was in time, in the decoder's thread."""

    def offer(self, packet: Packet) -> None:
        header, now = None, self._clock()
        if self.stream in (None, packet.stream) and not packet.is_parity:
            with contextlib.suppress(MediaError):
                header = header_in([packet.payload])
        with self._changed:
            if self.stream is not None:
                self._file(packet, now, header)
            elif header and packet.gop * header.gop_length < (header.frames or MAX_FRAMES):
                self._follow(header, packet, now)
            else:
                self._unclaimed.append((packet, now))
                self.held += _weight(packet)
                while self.held > self._capacity // _UNCLAIMED_SHARE:
                    self.held -= _weight(self._unclaimed.popleft()[0])
                    self.dropped["foreign"] += 1
            self._changed.notify_all()

    def close(self) -> None:
        """No more will come: all that is held is due."""
        with self._changed:
            self._closed = True
            self._changed.notify_all()

    def silence(self) -> float:
        """The seconds since a packet was last to be expected."""
        if self._heard is None:
            return self._clock() - self._began
        return self._clock() - self._heard - self.header.seconds(self.header.gop_length)

    @property
    def has_ended(self) -> bool:
        """Whether the sender's trailer came."""
        return self._ended < math.inf

    def drain(self) -> None:
        """Once closed, record what is still held, and trailers that say where it ends."""
        self.packets(self._furthest)
        reached = (self._furthest + 1) * self.header.gop_length
        frames = self.frames if self.has_ended else min(self.frames or reached, reached)
        if self.stream is not None and frames and frames != self.header.frames:
            for trailer in trailers(self.header, self.stream, frames):
                self.record(trailer)

    def _follow(self, header: Header, packet: Packet, now: float) -> None:
        self.header = header
        self.stream = packet.stream
        self.frames = header.frames
        self.held = 0
        self.present = frozenset(range(header.descriptions))
        self._first = self._front = now, departure(header, packet)
        while self._unclaimed:
            self._file(*self._unclaimed.popleft(), None)
        self._file(packet, now, header)

    def _is_ours(self, packet: Packet, now: float) -> bool:
        header = self.header
        position = departure(self.header, packet)
        leap = _LEAP_SECONDS + header.seconds(_LEAP_GOPS * header.gop_length)
        latest = min(place + _LEAP_SPEED * max(now - then, 0) for then, place in (self._first, self._front))
        return (
            packet.stream == self.stream
            and packet.description < header.descriptions
            and packet.gop <= -(-(self.frames or MAX_FRAMES) // header.gop_length)
            and self._first[1] - leap <= position <= latest + leap
        )

    def _file(self, packet: Packet, now: float, header: Header | None) -> None:
        if not self._is_ours(packet, now):
            self.dropped["foreign"] += 1
            return
        start = packet.gop * self.header.gop_length
        place = (packet.description, packet.number)
        if header and header.frames and header == replace(self.header, frames=header.frames):
            self.frames = min(header.frames, self.frames or MAX_FRAMES)
        if self.frames and start >= self.frames:
            self._ended = min(self._ended, now)
        elif packet.gop < self._next:
            self.dropped["duplicate" if packet in self._taken.get(packet.gop, ()) else "late"] += 1
        elif packet.gop in self._slots and place in self._slots[packet.gop].packets:
            self.dropped["duplicate"] += 1
        else:
            self._hold(packet, now)

    def _hold(self, packet: Packet, now: float) -> None:
        header = self.header
        position = departure(self.header, packet)
        self._heard = now
        self._furthest = max(self._furthest, packet.gop)
        if position > self._front[1]:
            self._front = now, position
        if self.held + _weight(packet) > self._capacity:
            self.dropped["overflow"] += 1
            return
        self.held += _weight(packet)
        slot = self._slots.setdefault(packet.gop, _Slot(now))
        slot.packets[packet.description, packet.number] = packet
        slot.missing.count(packet.description, packet.total)
        if position > slot.reached:
            end = header.seconds((packet.gop + 1) * header.gop_length)
            slot.reached, slot.through = position, now + end - position

    def _wait_for(self, gop: int) -> float:
        """The seconds until a GOP is due; infinite while nothing shows that it was sent."""
        slot = self._slots.get(gop)
        if self._closed or gop * self.header.gop_length >= (self.frames or MAX_FRAMES):
            return 0
        if slot and len(slot.missing) == self.header.descriptions and not any(slot.missing.values()):
            return 0
        passed = next((each.opened for index, each in self._slots.items() if index > gop), math.inf)
        through = min(slot.through if slot else math.inf, passed, self._ended)
        return through + self._latency - self._clock()

    def _take(self) -> None:
        """Close the next GOP to latecomers."""
        with self._changed:
            while (seconds := self._wait_for(self._next)) > 0:
                self._changed.wait(min(seconds, 1))
            gop = self._next
            slot = self._slots.pop(self._next, _Slot(0))
            if packets := [packet for _, packet in sorted(slot.packets.items())]:
                self._taken[gop] = packets
            if len(self._taken) > _GOPS_KEPT:
                del self._taken[next(iter(self._taken))]
            self._next = gop + 1
            self.held = self.held - sum(map(_weight, packets))
        for packet in packets:
            self.received[packet.description] += 1
            self.record(packet)
        if not packets:
            self.silent.append(gop)
        if self._covers(gop * self.header.gop_length):
            self.lost.update(slot.missing)
            self.dark.update(self.present - slot.missing.keys())

    def _covers(self, time: int) -> bool:
        if self._closed and not self.has_ended and time // self.header.gop_length > self._furthest:
            return False
        return time < (self.frames or (self._furthest + 1) * self.header.gop_length)

    def join(self) -> int | None:
        """Wait for a stream, and give the first frame to show of it; None if the buffer closes first."""
        with self._changed:
            self._changed.wait_for(lambda: self._slots or self._closed)
            if not self._slots:
                return None
            (arrived, position), first = self._first, min(self._slots)
            if position <= min(arrived - self._began, _LEAP_SECONDS) or not first:
                return 0
            self._next = first
            whole = any(not number for _, number in self._slots[first].packets)
        # A GOP begins with its key frame, so one whose start was missed is passed over.
        gop_length = self.header.gop_length
        return (first + (not whole and self.exists((first + 1) * gop_length))) * gop_length

    def packets(self, gop: int) -> Sequence[Packet]:
        while self._next <= gop:
            self._take()
        return self._taken.get(gop, [])

    def exists(self, time: int) -> bool:
        if self.frames and time >= self.frames:
            return False
        self.packets(time // self.header.gop_length)
        return self._covers(time)

    def is_ahead(self) -> bool:
        with self._changed:
            return self._wait_for(self._next) <= 0
