"""Packet loss models: independent (Bernoulli), bursty (Gilbert-Elliott), outages and recorded traces.

Each description takes a path of its own. These models do not look inside a packet, so other codecs' packets
can use the same channel.
"""

from __future__ import annotations

import itertools
import math
import os
import random
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

from mdcvideo.channel.noise import BitErrorModel, parse_model
from mdcvideo.channel.radio import Radio, air_rate
from mdcvideo.channel.repacking import PacketRule, parse_rule
from mdcvideo.channel.timing import Timing, Transit, TransitStats
from mdcvideo.channel.trace import Trace, read_trace
from mdcvideo.errors import SettingsError
from mdcvideo.schemes.options import between
from mdcvideo.spelling import one_or_several, parse_number
from mdcvideo.stream.header import Header
from mdcvideo.stream.packet import LETTERS, Packet
from mdcvideo.stream.schedule import departure, video_time

Item = TypeVar("Item")
Passage = tuple[Packet, Packet | None]
"""A packet that was sent, and what is left of it."""

MAX_BURST = 1e6
_OUTAGE = re.compile(rf"([{LETTERS}]+)(?::([\d.,]*)s?-([\d.,]*)s?)?", re.IGNORECASE)


class Outage(NamedTuple):
    """Paths that deliver nothing from `start` until `end`, in seconds of the video."""

    paths: frozenset[int]
    start: float = 0.0
    end: float = math.inf

    @classmethod
    def parse(cls, text: str) -> Outage:
        found = _OUTAGE.fullmatch(str(text).replace(" ", ""))
        if not found:
            raise SettingsError(f"--outage {text!r} must be letters and seconds, such as A:2-4.5, AC:3- or B")
        start = parse_number(found[2] or 0, "--outage")
        end = parse_number(found[3], "--outage") if found[3] else math.inf
        if end <= start:
            raise SettingsError(f"--outage {text} must end after it starts")
        return cls(frozenset(map(LETTERS.index, found[1].upper())), start, end)


def independent(loss: float, rng: random.Random) -> Iterator[bool]:
    """Whether each packet is lost. With the same seed, a higher `loss` loses a superset of the packets."""
    while True:
        yield rng.random() < loss


def bursty(loss: float, burst: float, rng: random.Random) -> Iterator[bool]:
    """A Gilbert-Elliott chain. Its bad state loses every packet, and lasts `burst` packets on average."""
    recovery, lost = 1 / burst, rng.random() < loss
    failure = recovery * loss / (1 - loss)
    while True:
        yield lost
        lost = rng.random() < (1 - recovery if lost else failure)


@dataclass
class ChannelStats:
    """Counts of what was sent and lost, each keyed by path number."""

    packets: Counter[int] = field(default_factory=Counter)
    lost: Counter[int] = field(default_factory=Counter)
    bursts: Counter[int] = field(default_factory=Counter)
    """Runs of lost packets."""
    bits: Counter[int] = field(default_factory=Counter)
    """Bits sent, including BCH parity. These and `flipped` are counted only under a bit-error model."""
    flipped: Counter[int] = field(default_factory=Counter)
    salvaged: Counter[int] = field(default_factory=Counter)
    """Those of the lost packets of which a part was kept."""
    transit: TransitStats = field(default_factory=TransitStats)


@dataclass(frozen=True)
class Channel:
    """A simulated network. Chance, an outage, the trace, bit errors or the timing may each lose a packet."""

    loss: float = 0.0
    burst: float | None = None
    outages: tuple[Outage, ...] = ()
    trace: Trace | None = None
    seed: int = 0
    model: BitErrorModel | None = None
    timing: Timing | None = None
    packets: PacketRule | None = None
    """A paper's own packets, which it loses by its own rule."""

    def __post_init__(self) -> None:
        if rule := self.packets:
            if self.burst or self.outages or self.trace or self.model or self.timing:
                raise SettingsError("--packets has its own rule of loss, and takes only --loss")
            between(0, rule.most_loss).parse(self.loss, f"with --packets {rule.name}, --loss")
        if self.burst is None or not 0 < self.loss < 1:
            return
        if self.burst < (least := self.loss / (1 - self.loss)) - 1e-9:
            raise SettingsError(
                f"--burst {self.burst:g} is too short to lose {self.loss:.0%}; "
                f"give at least {math.ceil(100 * least - 1e-6) / 100:g}"
            )

    @classmethod
    def parse(
        cls,
        loss: float | str | None = None,
        burst: float | str | None = None,
        outage: str | Iterable[str] = (),
        trace: str | os.PathLike[str] | None = None,
        seed: int = 0,
        model: str | None = None,
        set: object = None,
        timing: Timing | None = None,
        packets: str | None = None,
    ) -> Channel:
        """From the flags of `mdc channel`, as people type them."""
        if burst is not None and loss is None:
            raise SettingsError("--burst needs a --loss")
        return cls(
            0.0 if loss is None else between(0, 1).parse(loss, "--loss"),
            None if burst is None else between(1, MAX_BURST).parse(burst, "--burst"),
            tuple(map(Outage.parse, one_or_several(outage or ()))),
            None if trace is None else read_trace(trace),
            seed,
            parse_model(model, set),
            timing,
            parse_rule(packets),
        )

    def losses(self, path: int) -> Iterator[bool]:
        """Whether each packet on a path is lost to the random model or the trace."""
        rng = random.Random(f"{self.seed} {path}")
        in_bursts = self.burst if self.loss < 1 else None
        drawn = bursty(self.loss, in_bursts, rng) if in_bursts else independent(self.loss, rng)
        recorded = self.trace.losses(path, self.seed) if self.trace else itertools.repeat(False)
        return map(any, zip(drawn, recorded, strict=True))

    def in_outage(self, path: int, seconds: float) -> bool:
        return any(path in paths and start <= seconds < end for paths, start, end in self.outages)

    def carry(
        self,
        packets: Iterable[Item],
        path_and_time: Callable[[Item], tuple[int, float]],
        stats: ChannelStats | None = None,
        corrupted: Callable[[Item], bool] = lambda _: False,
        is_partial: Callable[[Item], bool] = lambda _: False,
    ) -> Iterator[Item]:
        """Yield the packets that arrive. `path_and_time` gives a packet's path and send time in seconds.

        One that `is_partial` is yielded, and still counts as lost.
        """
        stats = stats or ChannelStats()
        losses = dict[int, Iterator[bool]]()
        was_lost = dict[int, bool]()
        for packet in packets:
            path, seconds = path_and_time(packet)
            if path not in losses:
                losses[path] = self.losses(path)
            dropped = next(losses[path]) or self.in_outage(path, seconds) or corrupted(packet)
            lost = dropped or is_partial(packet)
            stats.packets[path] += 1
            stats.lost[path] += lost
            stats.bursts[path] += lost and not was_lost.get(path)
            was_lost[path] = lost
            if not dropped:
                stats.salvaged[path] += lost
                yield packet

    def air_bytes(self, header: Header, packets: Iterable[Packet]) -> float:
        """The bytes that all paths send for a stream, with the parity of any bit-error model."""
        if self.model:
            return air_rate(self.model, header, packets).bits / 8
        return sum(packet.size for packet in packets)

    def deliver(self, header: Header, packets: Iterable[Packet], stats: ChannelStats) -> Iterator[Packet]:
        """Like `carry`, for a stream's packets in GOP order, with any bit errors and timing as well."""
        passages: Iterable[Passage]
        if self.packets:
            flagged = self.packets.losses(header, packets, self.loss, self.seed)
            passages = ((packet, None if lost else packet) for packet, lost in flagged)
        elif self.model:
            passages = Radio(self.model, header, self.seed, stats.bits, stats.flipped).carry(packets)
        else:
            passages = ((packet, packet) for packet in packets)
        if self.timing:
            passages = _timed(passages, header, Transit(self.timing, header.descriptions, stats.transit))

        def path_and_time(pair: Passage) -> tuple[int, float]:
            return pair[0].description, video_time(header, pair[0])

        # A paper's rule has drawn its losses already.
        carrier = Channel() if self.packets else self
        arrived = carrier.carry(
            passages, path_and_time, stats, lambda pair: pair[1] is None, lambda pair: pair[1] != pair[0]
        )
        return (received for _, received in arrived if received)


def _timed(passages: Iterable[Passage], header: Header, transit: Transit) -> Iterator[Passage]:
    """Also lose the packets that overflow a queue or come late, when they leave at the pace of `send`."""
    for packet, received in passages:
        _, in_time = transit.send(packet.description, departure(header, packet), packet.size)
        yield packet, received if in_time else None
