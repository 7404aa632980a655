"""The sending end for `live`: it fits each frame to the link, tracks the receiver, and repairs losses.

It does no I/O. A frame takes four calls, so that reports can come in on another thread while it is coded:
`plan` and `send` use the link's state, while `encode` and `track` use only the codec's.
"""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from mdcvideo.channel.link import UDP_AND_IP_BYTES
from mdcvideo.jit.pool import SERIAL, Pool
from mdcvideo.media.format import Frame
from mdcvideo.rate.layers import REFRESHED_PERSISTENCE, TRACKED_PERSISTENCE, Protector, deal
from mdcvideo.schemes.live.encoder import CodedFrame, FrameEncoder
from mdcvideo.schemes.live.rate_control import StepControl
from mdcvideo.schemes.live.scheme import LIVE, LiveSettings, check_rate
from mdcvideo.schemes.live.tracking import REMEMBERED_FRAMES, ReferenceTracker
from mdcvideo.schemes.options import DEFAULT_LOSS, Options
from mdcvideo.stream.header import Header
from mdcvideo.stream.md_fec import LEAST_TABLE_BYTES, MAX_ROWS, Layer, Layout, rows_of
from mdcvideo.stream.packet import Packet
from mdcvideo.transport.datagrams import Kind, framing_bytes
from mdcvideo.transport.governor import Governor
from mdcvideo.transport.messages import (
    FRAME_MODULUS,
    ROW_PREFIX_BYTES,
    FrameRow,
    Hello,
    Report,
    timestamp,
    unwrapped,
)
from mdcvideo.transport.path import REPORT_DELAY, Fate, Path, SentDatagram
from mdcvideo.transport.scheduling import Schedule, Scheduler, horizon
from mdcvideo.transport.sender import HELLO_BYTES_PER_SECOND, Outgoing, Sender
from mdcvideo.transport.status import LinkStatus

_REPAIRED_LOSS = 0.4
"""Where lost rows can be made up in time, parity is planned for this share of the loss."""
_REPAIR_MARGIN = 0.045
"""The latency must exceed the round trip by this, for a loss to show and its repair to pass the queue."""
_OVERDUE = 0.07
"""A row that is this much overdue is made up on another path."""
_SPARE_REPAIRS = 2
"""A frame may get as many repairs as it had rows, and this many more."""
_LEAST_DATA_BYTES = 16
_SOUND_PATIENCE = 0.1
"""Sound is not sent behind a queue that exceeds the latency by this."""


class FramePlan(NamedTuple):
    number: int
    began: float
    schedule: Schedule | None
    """None if the frame is to be skipped."""
    lengths: dict[int, int]
    """The prefix that the receiver has used, or is expected to, of each frame in flight."""
    confirmed: int
    """The lengths of the frames before this one are final."""
    unknown_before: int | None
    """If set, what the receiver held before this frame cannot be known."""


@dataclass
class _SentFrame:
    number: int
    time: float
    data: bytes
    layout: Layout
    rows: list[SentDatagram] = field(default_factory=list)
    """By row number."""
    repairs: int = 0


class LiveSender(Sender):
    def __init__(
        self,
        header: Header,
        paths: int,
        key: bytes | None,
        options: Options,
        pool: Pool = SERIAL,
        channels: int = 0,
        sound_kbps: float = 0,
    ) -> None:
        """The bitrate in `options` is the video's. Sound takes `sound_kbps` more on each path."""
        settings: LiveSettings = LIVE.check(options)
        assert options.bitrate is not None
        check_rate(
            header, options.bitrate, paths * (HELLO_BYTES_PER_SECOND + framing_bytes(key) / header.seconds(1))
        )
        self._loss = DEFAULT_LOSS if options.loss is None else options.loss
        ceiling, self._mtu = 125 * options.bitrate, options.mtu
        super().__init__(header, paths, key, 2 * (ceiling + 125 * sound_kbps), self._loss, channels)
        self._framing = framing_bytes(key) + ROW_PREFIX_BYTES
        self._scheduler = Scheduler(
            ceiling, header.seconds(1), settings.buffer, self._loss, options.mtu, 125 * sound_kbps
        )
        self._always_refreshes = bool(options.key_interval)
        self._encoder = FrameEncoder(
            header.format, options.preset, StepControl(), pool, REMEMBERED_FRAMES, options.key_interval
        )
        self.tracker = ReferenceTracker(self._encoder.decoder, float(header.format.fps))
        self._frames: deque[_SentFrame] = deque(maxlen=self.tracker.capacity)
        """Those that the receiver has not closed."""
        self._used: dict[int, int] = {}
        self._confirmed = 0
        self._unknown_before: int | None = None
        self._coding_time = self._hold = 0.0
        self.governor = Governor()
        self.next_frame = 0

    def plan(self, now: float) -> FramePlan:
        waited = 0 if self.first_hello is None else now - self.first_hello
        schedule = self._scheduler.plan(now, self.paths, self.latency, waited, self.governor.rate_share)
        if schedule and schedule.budget.most < self._protector(schedule).overhead(0) + _LEAST_DATA_BYTES:
            schedule = None
        if schedule and schedule.reported and self._repairs():
            outlooks = [each._replace(loss=_REPAIRED_LOSS * each.loss) for each in schedule.outlooks]
            schedule = schedule._replace(outlooks=outlooks)
        lengths = {
            frame.number: frame.layout.prefix_length(self._expected_rows(frame)) for frame in self._frames
        }
        plan = FramePlan(
            self.next_frame, now, schedule, lengths | self._used, self._confirmed, self._unknown_before
        )
        self._used, self._unknown_before = {}, None
        return plan

    def _protector(self, schedule: Schedule) -> Protector:
        persistence = TRACKED_PERSISTENCE if schedule.reported else REFRESHED_PERSISTENCE
        return Protector(schedule.outlooks, self._mtu, self._framing, UDP_AND_IP_BYTES, persistence)

    def encode(self, frame: Frame, plan: FramePlan) -> CodedFrame | None:
        if plan.unknown_before is not None:
            self.tracker.forget(plan.unknown_before)
        self.tracker.update(
            plan.lengths, plan.confirmed, blind=not (plan.schedule and plan.schedule.reported)
        )
        if not (schedule := plan.schedule):
            return None
        refresh = not schedule.reported or self._always_refreshes
        # A receiver that waits less than a frame's time wants speed, and coding is then most of the delay.
        hurried = self.governor.hurried or (schedule.reported and self.latency < self.header.seconds(1))
        return self._encoder.encode(
            frame, self.tracker.latest, schedule.budget, self._protector(schedule), refresh, hurried
        )

    def track(self, plan: FramePlan, coded: CodedFrame | None) -> None:
        """Reconstruct a frame. This comes after `send`, so that it adds nothing to the frame's delay."""
        if coded:
            self.tracker.sent(plan.number, coded)

    def send(self, now: float, plan: FramePlan, coded: CodedFrame | None) -> list[Outgoing]:
        self.next_frame = plan.number + 1
        if not (coded and plan.schedule):
            return []
        self._coding_time += (now - plan.began - self._coding_time) / 8
        frame = _SentFrame(plan.number, now, coded.data, coded.layout)
        self._frames.append(frame)
        places = deal(coded.rows, plan.schedule.outlooks)
        return self._send_rows(now, frame, [self.paths[plan.schedule.order[place]] for place in places])

    def skip(self, now: float) -> list[Outgoing]:
        """Leave out a frame that is stale. An empty one goes in its place, or the receiver would wait."""
        empty = _SentFrame(self.next_frame, now, b"", Layout((Layer(1, LEAST_TABLE_BYTES),)))
        self.next_frame += 1
        return self._send_rows(
            now, empty, [path for path in self.paths if not path.is_dark(now)] or self.paths
        )

    def send_sound(self, now: float, packet: Packet) -> list[Outgoing]:
        """On its description's path, unless that is dark while another is not, or too slow to bring it."""
        path = self.paths[packet.description]
        if path.is_dark(now):
            useless = not all(each.is_dark(now) for each in self.paths)
        else:
            useless = path.backlog(now) > self.latency + _SOUND_PATIENCE
        # Its rate is set aside, so it is not charged to the frames' budget.
        return [] if useless else [super()._seal(now, path, Kind.PACKET, packet.body)]

    def _send_rows(self, now: float, frame: _SentFrame, paths: list[Path]) -> list[Outgoing]:
        rows = rows_of(frame.layout, frame.data, range(len(frame.rows), len(frame.rows) + len(paths)))
        bodies = (bytes(FrameRow(frame.number, timestamp(frame.time), row)) for row in rows)
        outgoing = [self._seal(now, path, Kind.ROW, body) for path, body in zip(paths, bodies, strict=True)]
        frame.rows += [each.record for each in outgoing]
        return outgoing

    def _seal(self, now: float, path: Path, kind: Kind, body: bytes) -> Outgoing:
        outgoing = super()._seal(now, path, kind, body)
        self._scheduler.spend(len(outgoing.data))
        return outgoing

    def _expected_rows(self, frame: _SentFrame) -> set[int]:
        """The rows that arrived in time, or are not known to be lost or held up."""
        deadline = min(path.base_delay.value for path in self.paths) + self.latency + frame.time
        stalled = [path.reported_stall() > _OVERDUE for path in self.paths]
        return {
            number
            for number, row in enumerate(frame.rows)
            if row.fate is Fate.UNKNOWN
            or (row.fate is Fate.IN_FLIGHT and not stalled[row.path])
            or (row.fate is Fate.ARRIVED and row.time + row.delay <= deadline)
        }

    def _repairs(self) -> bool:
        return self.latency > min(path.round_trip.value for path in self.paths) + _REPAIR_MARGIN

    def poll(self, now: float) -> list[Outgoing]:
        """The hellos and repairs that are due."""
        outgoing = super().poll(now)
        if self._repairs() and now - self.last_report < REPORT_DELAY:
            for frame in self._frames:
                outgoing += self._repair(now, frame)
        return outgoing

    def _repair(self, now: float, frame: _SentFrame) -> list[Outgoing]:
        """More parity for a frame that will come short, on the paths that can still deliver it in time."""
        if now - frame.time > self.latency:
            return []
        wanted = frame.layout.layers[-1].sources - len(self._expected_rows(frame))
        # The bound keeps false reports from multiplying the traffic.
        wanted = min(wanted, len(frame.rows) - 2 * frame.repairs + _SPARE_REPAIRS, MAX_ROWS - len(frame.rows))
        outgoing: list[Outgoing] = []
        for _ in range(wanted):
            slack, path = max(
                ((self._slack(now, frame, each), each) for each in self.paths), key=lambda pair: pair[0]
            )
            if slack < 0:
                break
            outgoing += self._send_rows(now, frame, [path])
            frame.repairs += 1
        return outgoing

    def _slack(self, now: float, frame: _SentFrame, path: Path) -> float:
        """The time to spare, if one more row of a frame were sent on a path."""
        if path.is_dark(now) or path.reported_stall() > _OVERDUE:
            return -math.inf
        service = frame.rows[0].size / path.capacity(now)
        return horizon(path, self.paths, self.latency) - (now - frame.time) - path.backlog(now) - service

    def _hello(self, now: float, path: Path) -> Hello:
        hello = super()._hello(now, path)
        return hello._replace(
            frame=self.next_frame, coding_time=self._coding_time, live=True, repairs=self._repairs()
        )

    def finish(self, now: float) -> list[Outgoing]:
        """Hellos that say that the stream has ended. Send them a few times."""
        return [
            self._say_hello(now, path, self._hello(now, path)._replace(ended=True)) for path in self.paths
        ]

    def _meet(self, receiver: bytes, report: Report) -> None:
        super()._meet(receiver, report)
        self._unknown_before = self._confirmed

    def _take_report(self, now: float, report: Report) -> None:
        super()._take_report(now, report)
        next_frame = unwrapped(report.usage.next_frame, self.next_frame, FRAME_MODULUS)
        if not (report.usage.lengths and self._confirmed < next_frame <= self.next_frame):
            return
        self._confirmed, self._hold = next_frame, report.usage.hold
        while self._frames and self._frames[0].number < next_frame:
            number = self._frames.popleft().number
            if (place := next_frame - 1 - number) < len(report.usage.lengths):
                self._used[number] = report.usage.lengths[place]
            else:
                self._unknown_before = number + 1

    def status(self, now: float, seconds: float, period: float) -> LinkStatus:
        status = super().status(now, seconds, period)
        if now - self.last_report > period or not self._confirmed:
            return status
        way = min(path.round_trip.value for path in self.paths) / 2
        return replace(status, delay_ms=1000 * (self._coding_time + way + self._hold))
