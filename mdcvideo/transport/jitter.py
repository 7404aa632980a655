"""The jitter buffer: packets go in as they arrive, and the decoder takes each GOP at its playout deadline.

A GOP is due once every description is complete, or `latency` after the fastest path should have
delivered its last packet. That time is extrapolated from the packets' send times (seconds into the
stream, from their GOP and number), so the two ends need no common clock and a sender may stall.
"""

from __future__ import annotations

import contextlib
import itertools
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
from mdcvideo.transport.sound_buffer import SoundBuffer
from mdcvideo.transport.waiting import WAKE_SECONDS, wait_until

CAPACITY = 1 << 26
"""The most bytes to buffer. Each packet counts as its payload plus `_PACKET_OVERHEAD`."""
_PACKET_OVERHEAD = 400
_PRE_HEADER_DIVISOR = 8
"""Packets that arrive before any header may fill the capacity divided by this."""
_WINDOW_SECONDS, _WINDOW_GOPS, _WINDOW_SPEED = 10, 2, 2
"""A packet's send time may be these seconds plus these GOPs outside the range seen so far. The upper
bound advances at this multiple of real time, so that a stream can resume after an outage."""
_GOPS_KEPT, _EMPTY_GOPS_KEPT = 8, 256


def _footprint(packet: Packet) -> int:
    return len(packet.payload) + _PACKET_OVERHEAD


@dataclass
class _PendingGop:
    first_arrival: float
    expected_end: float = math.inf
    """The clock time at which the fastest path should deliver the GOP's last packet."""
    latest_send_time: float = -1.0
    packets: dict[tuple[int, int], Packet] = field(default_factory=dict)
    """By description and packet number."""
    missing: Missing = field(default_factory=Missing)
    """Packets still missing, for each description of which one has arrived."""


class JitterBuffer(Depacketiser):
    """Follows the first stream whose header arrives. One thread may `offer` while another decodes.

    `latency` is in seconds and `capacity` in bytes. `ask` is the feedback channel, if there is one.
    `began` is the time since which the receiver has been listening for this stream.
    """

    def __init__(
        self,
        latency: float,
        ask: Callable[[int, int, bytes], bytes | None] | None = None,
        capacity: int = CAPACITY,
        clock: Callable[[], float] = time.perf_counter,
        began: float | None = None,
        sound: SoundBuffer | None = None,
    ) -> None:
        super().__init__()
        self.ask, self.sound = ask, sound or SoundBuffer()
        self._latency, self._capacity, self._clock = latency, capacity, clock
        self._began = clock() if began is None else began
        self._changed, self._closed = threading.Condition(), False
        self._pre_header: deque[tuple[Packet, float]] = deque()
        self._pending: dict[int, _PendingGop] = {}
        self._released: dict[int, list[Packet]] = {}
        """The latest GOPs that were released to the decoder."""
        self._next_gop, self._highest_gop = 0, -1
        self._trailer_arrival = math.inf
        self._first = self._front = (0.0, 0.0)
        """(Arrival time, send time) of the first packet, and of the one with the latest send time."""
        self._record: Callable[[Packet], object] = lambda _: None
        self.buffered_bytes = 0
        self.stream: int | None = None
        self.frames: int | None = None
        self.received, self.lost, self.lost_gops = Counter[int](), Counter[int](), Counter[int]()
        """By description: packets that were in time, packets known to be missing, and GOPs with no packet."""
        self.empty_gops: deque[int] = deque(maxlen=_EMPTY_GOPS_KEPT)
        """The latest GOPs of which no packet of any description was in time."""
        self.dropped = Counter[str]()
        """Packets by the cause for which they were dropped."""

    def start_recording(self, write: Callable[[Packet], object]) -> None:
        """Pass each packet that is in time to `write`, in the decoder's thread.

        This includes the GOPs that `join` has already released.
        """
        self._record = write
        for packet in itertools.chain(*self._released.values()):
            write(packet)

    def offer(self, packet: Packet) -> None:
        """Buffer a packet that has just arrived, or count it as dropped. Never waits for the decoder."""
        header, now = None, self._clock()
        if self.stream in (None, packet.stream) and packet.has_chunks:
            with contextlib.suppress(MediaError):
                header = header_in([packet.payload])
        with self._changed:
            if self.stream is not None:
                self._admit(packet, now, header)
            elif header and packet.gop * header.gop_length < (header.frames or MAX_FRAMES):
                self._follow(header, packet, now)
            else:
                self._pre_header.append((packet, now))
                self.buffered_bytes += _footprint(packet)
                while self.buffered_bytes > self._capacity // _PRE_HEADER_DIVISOR:
                    self.buffered_bytes -= _footprint(self._pre_header.popleft()[0])
                    self.dropped["foreign"] += 1
            self._changed.notify_all()

    def close(self) -> None:
        """Declare that no more packets will arrive, which makes every buffered GOP due."""
        with self._changed:
            self._closed = True
            self._changed.notify_all()

    @property
    def has_begun(self) -> bool:
        return self._highest_gop >= 0

    @property
    def is_past_start(self) -> bool:
        """Whether no packet of the first GOP is to be expected any more."""
        return self._highest_gop > 1 or self.has_ended

    @property
    def has_ended(self) -> bool:
        """Whether the sender's trailer has arrived."""
        return self._trailer_arrival < math.inf

    def drain(self) -> None:
        """After `close`, record the packets still buffered, and trailers that give the frame count."""
        self.packets(self._highest_gop)
        covered = (self._highest_gop + 1) * self.header.gop_length
        frames = self.frames if self.has_ended else min(self.frames or covered, covered)
        if self.stream is not None and frames and frames != self.header.frames:
            for trailer in trailers(self.header, self.stream, frames):
                self._record(trailer)

    def _follow(self, header: Header, packet: Packet, now: float) -> None:
        """Lock on to this packet's stream, and admit the packets that arrived before its header."""
        self.header = header
        self.stream = packet.stream
        self.frames = header.frames
        self.buffered_bytes = 0
        self.present = frozenset(range(header.descriptions))
        self._first = self._front = now, departure(header, packet)
        while self._pre_header:
            self._admit(*self._pre_header.popleft(), None)
        self._admit(packet, now, header)

    def _is_plausible(self, packet: Packet, now: float) -> bool:
        """Whether a packet belongs to the stream, and has a send time inside the acceptance window."""
        header = self.header
        margin = _WINDOW_SECONDS + header.seconds(_WINDOW_GOPS * header.gop_length)
        anchors = (self._first, self._front)
        latest = min(sent + _WINDOW_SPEED * max(now - arrived, 0) for arrived, sent in anchors)
        return (
            packet.stream == self.stream
            and packet.description < header.descriptions
            and packet.gop <= -(-(self.frames or MAX_FRAMES) // header.gop_length)
            and self._first[1] - margin <= departure(header, packet) <= latest + margin
        )

    def _admit(self, packet: Packet, now: float, header: Header | None) -> None:
        """Store a packet, note it as a trailer, or drop it. `header` is the one that it carries, if any."""
        if not self._is_plausible(packet, now):
            self.dropped["foreign"] += 1
            return
        start = packet.gop * self.header.gop_length
        key = (packet.description, packet.number)
        if header and header.frames and header == replace(self.header, frames=header.frames):
            self.frames = min(header.frames, self.frames or MAX_FRAMES)
        if self.frames and start >= self.frames:
            self._trailer_arrival = min(self._trailer_arrival, now)
        elif packet.gop < self._next_gop:
            self.dropped["duplicate" if packet in self._released.get(packet.gop, ()) else "late"] += 1
        elif packet.gop in self._pending and key in self._pending[packet.gop].packets:
            self.dropped["duplicate"] += 1
        else:
            self._store(packet, now)

    def _store(self, packet: Packet, now: float) -> None:
        header = self.header
        send_time = departure(header, packet)
        self._highest_gop = max(self._highest_gop, packet.gop)
        if send_time > self._front[1]:
            self._front = now, send_time
        if self.buffered_bytes + _footprint(packet) > self._capacity:
            self.dropped["overflow"] += 1
            return
        self.buffered_bytes += _footprint(packet)
        pending = self._pending.setdefault(packet.gop, _PendingGop(now))
        pending.packets[packet.description, packet.number] = packet
        pending.missing.count(packet.description, packet.total)
        if send_time > pending.latest_send_time:
            end = header.seconds((packet.gop + 1) * header.gop_length)
            pending.latest_send_time, pending.expected_end = send_time, now + end - send_time

    def _seconds_until_due(self, gop: int) -> float:
        """Infinite while no packet shows that the GOP was sent, as the sender may have stalled."""
        pending = self._pending.get(gop)
        if self._closed or gop * self.header.gop_length >= (self.frames or MAX_FRAMES):
            return 0
        if pending and len(pending.missing) == self.header.descriptions and not any(pending.missing.values()):
            return 0
        # A packet of a later GOP, or a trailer, also shows that some path has finished this GOP.
        later = next((each.first_arrival for index, each in self._pending.items() if index > gop), math.inf)
        end = min(pending.expected_end if pending else math.inf, later, self._trailer_arrival)
        return end + self._latency - self._clock()

    def _release_next(self) -> None:
        """Wait until the next GOP is due, and release it to the decoder. Packets that miss it are dropped."""
        with self._changed:
            while (seconds := self._seconds_until_due(self._next_gop)) > 0:
                self._changed.wait(min(seconds, WAKE_SECONDS))
            gop = self._next_gop
            pending = self._pending.pop(gop, _PendingGop(0))
            if packets := [packet for _, packet in sorted(pending.packets.items())]:
                self._released[gop] = packets
            if len(self._released) > _GOPS_KEPT:
                del self._released[next(iter(self._released))]
            self._next_gop = gop + 1
            self.buffered_bytes -= sum(map(_footprint, packets))
        for packet in packets:
            self.received[packet.description] += 1
            self._record(packet)
        if not packets:
            self.empty_gops.append(gop)
        if self._covers(gop * self.header.gop_length):
            self.lost.update(pending.missing)
            self.lost_gops.update(self.present - pending.missing.keys())

    def _covers(self, time: int) -> bool:
        """Whether the stream reaches this frame. One that stops with no trailer ends at its last GOP."""
        if self._closed and not self.has_ended and time // self.header.gop_length > self._highest_gop:
            return False
        return time < (self.frames or (self._highest_gop + 1) * self.header.gop_length)

    def join(self) -> int | None:
        """Wait for a stream, and return the first frame to show; None if the buffer closes first."""
        with self._changed:
            wait_until(self._changed, lambda: self._pending or self._closed)
            if not self._pending:
                return None
            (arrived, send_time), first = self._first, min(self._pending)
            # If we were listening when the stream began, earlier GOPs were lost, and are concealed.
            if send_time <= min(arrived - self._began, _WINDOW_SECONDS) or not first:
                return 0
            self._next_gop = first
            has_start = any(number == 0 for _, number in self._pending[first].packets)
        # A GOP begins with its key frame, so skip one whose start was missed, unless it is the last.
        following = (first + 1) * self.header.gop_length
        return following if not has_start and self.exists(following) else first * self.header.gop_length

    def packets(self, gop: int) -> Sequence[Packet]:
        while self._next_gop <= gop:
            self._release_next()
        return self._released.get(gop, [])

    def exists(self, time: int) -> bool:
        if self.frames and time >= self.frames:
            return False
        self.packets(time // self.header.gop_length)
        return self._covers(time)

    def is_ahead(self) -> bool:
        with self._changed:
            return self._seconds_until_due(self._next_gop) <= 0
