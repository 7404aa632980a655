"""Which packets a simulated network loses. Each description takes a path of its own.

Nothing here knows what a packet holds, so other codecs' packets can take the same channel.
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

from mdcvideo.channel.noise import Model, parse_model
from mdcvideo.channel.radio import Radio
from mdcvideo.channel.trace import Trace, read_trace
from mdcvideo.errors import SettingsError
from mdcvideo.schemes.options import between
from mdcvideo.spelling import parse_number
from mdcvideo.stream.header import Header
from mdcvideo.stream.packet import LETTERS, Packet
from mdcvideo.stream.schedule import video_time

Item = TypeVar("Item")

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


def independent(loss: float, chance: random.Random) -> Iterator[bool]:
    """Whether each packet is lost. With the same seed, a higher `loss` only adds to the lost."""
    while True:
        yield chance.random() < loss


def bursty(loss: float, burst: float, chance: random.Random) -> Iterator[bool]:
    """A Gilbert-Elliott chain that loses all in its bad state, where it stays `burst` packets on average."""
    recovery, lost = 1 / burst, chance.random() < loss
    failure = recovery * loss / (1 - loss)
    while True:
        yield lost
        lost = chance.random() < (1 - recovery if lost else failure)


@dataclass
class Tally:
    """What each path was given and has lost, by its number."""

    packets: Counter[int] = field(default_factory=Counter)
    lost: Counter[int] = field(default_factory=Counter)
    bursts: Counter[int] = field(default_factory=Counter)
    """Runs of lost packets."""
    bits: Counter[int] = field(default_factory=Counter)
    """Under a model of bit errors, those on the air, with parity; and those that it flipped."""
    flipped: Counter[int] = field(default_factory=Counter)


@dataclass(frozen=True)
class Channel:
    """A packet is lost if the random model, an outage, the trace or bit errors lose it."""

    loss: float = 0.0
    burst: float | None = None
    outages: tuple[Outage, ...] = ()
    trace: Trace | None = None
    seed: int = 0
    model: Model | None = None

    def __post_init__(self) -> None:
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
    ) -> Channel:
        """From the flags of `mdc channel`, as people type them."""
        if burst is not None and loss is None:
            raise SettingsError("--burst needs a --loss")
        return cls(
            0.0 if loss is None else between(0, 1).parse(loss, "--loss"),
            None if burst is None else between(1, MAX_BURST).parse(burst, "--burst"),
            tuple(map(Outage.parse, [outage] if isinstance(outage, str) else outage)),
            None if trace is None else read_trace(trace),
            seed,
            parse_model(model, set),
        )

    def fates(self, path: int) -> Iterator[bool]:
        """Whether each packet on a path is lost, outages aside."""
        chance = random.Random(f"{self.seed} {path}")
        in_bursts = self.burst if self.loss < 1 else None
        drawn = bursty(self.loss, in_bursts, chance) if in_bursts else independent(self.loss, chance)
        recorded = self.trace.fates(path, self.seed) if self.trace else itertools.repeat(False)
        return map(any, zip(drawn, recorded, strict=True))

    def is_dark(self, path: int, seconds: float) -> bool:
        return any(path in paths and start <= seconds < end for paths, start, end in self.outages)

    def carry(
        self,
        packets: Iterable[Item],
        place: Callable[[Item], tuple[int, float]],
        tally: Tally | None = None,
        ruined: Callable[[Item], bool] = lambda _: False,
    ) -> Iterator[Item]:
        """The packets that arrive. `place` gives a packet's path, and the second at which it is sent."""
        tally = tally or Tally()
        fates = dict[int, Iterator[bool]]()
        was_lost = dict[int, bool]()
        for packet in packets:
            path, seconds = place(packet)
            if path not in fates:
                fates[path] = self.fates(path)
            lost = next(fates[path]) or self.is_dark(path, seconds) or ruined(packet)
            tally.packets[path] += 1
            tally.lost[path] += lost
            tally.bursts[path] += lost and not was_lost.get(path)
            was_lost[path] = lost
            if not lost:
                yield packet

    def deliver(self, header: Header, packets: Iterable[Packet], tally: Tally) -> Iterator[Packet]:
        """Carry a stream's own packets, in the order of their GOPs. Only these can meet bit errors."""
        fates = (
            ((packet, False) for packet in packets)
            if not self.model
            else Radio(self.model, header, self.seed, tally.bits, tally.flipped).fates(packets)
        )
        carried = self.carry(
            fates,
            lambda each: (each[0].description, video_time(header, each[0])),
            tally,
            lambda each: each[1],
        )
        return (packet for packet, _ in carried)
