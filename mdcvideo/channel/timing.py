"""The capacity, queue and delay of each path of a channel, and how long a receiver waits for a packet."""

from __future__ import annotations

import math
import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from mdcvideo.channel.link import DEFAULT_QUEUE_BYTES, SLOT_BYTES, Bottleneck, Capacity
from mdcvideo.channel.mahimahi import read_delivery_trace
from mdcvideo.errors import SettingsError
from mdcvideo.schemes.options import between
from mdcvideo.spelling import parse_bitrate

DEFAULT_LATENCY_MS, MAX_LATENCY_MS = 200, 60_000
MILLISECONDS = between(0, MAX_LATENCY_MS)
_KBPS = between(0.001, 1e8)
_QUEUE_BYTES = between(SLOT_BYTES, 1e9, whole=True)
_ROUNDING = 1e-9
"""In seconds. It keeps a packet that arrives exactly at its deadline."""


def _each(value: object) -> list[object]:
    if value is None:
        return []
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str | bytes) else [value]


def _capacity(value: object, folder: Path) -> Capacity:
    """A rate, or else the name of a trace."""
    if not isinstance(value, os.PathLike):
        try:
            return float(_KBPS.parse(parse_bitrate(value, "--capacity"), "--capacity"))
        except SettingsError:
            looks_like_rate = not isinstance(value, str) or re.fullmatch(r"[\d\s.,+-]*|[\d.]+ ?[\w/]+", value)
            if looks_like_rate and not os.path.isfile(folder / str(value)):  # noqa: PTH113
                raise
    return read_delivery_trace(folder / os.path.expanduser(str(value)))  # noqa: PTH111


@dataclass(frozen=True)
class Timing:
    """Times are in seconds. A single capacity or delay holds for every path."""

    capacities: tuple[Capacity, ...] = (math.inf,)
    delays: tuple[float, ...] = (0.0,)
    queue_bytes: int = DEFAULT_QUEUE_BYTES
    latency: float = DEFAULT_LATENCY_MS / 1000

    @classmethod
    def parse(
        cls,
        capacity: object = None,
        delay: object = None,
        queue: object = None,
        latency: object = None,
        folder: Path = Path(),
    ) -> Timing | None:
        """From the flags of `mdc channel`; None if none is given. Traces are looked for in `folder`."""
        capacities = tuple(_capacity(each, folder) for each in _each(capacity))
        delays = tuple(MILLISECONDS.parse(each, "--delay") / 1000 for each in _each(delay))
        if queue is not None and not capacities:
            raise SettingsError("--queue needs a --capacity")
        if not capacities and not delays and latency is None:
            return None
        return cls(
            capacities or cls.capacities,
            delays or cls.delays,
            cls.queue_bytes if queue is None else _QUEUE_BYTES.parse(queue, "--queue"),
            cls.latency if latency is None else MILLISECONDS.parse(latency, "--latency") / 1000,
        )

    def check(self, paths: int, spare: bool = False) -> None:
        """Raise unless there is one value for all paths, or one for each. With `spare` there may be more."""
        for flag, count in (("--capacity", len(self.capacities)), ("--delay", len(self.delays))):
            if count not in (1, paths) and not (spare and count > paths):
                there = "is 1 path" if paths == 1 else f"are {paths} paths"
                raise SettingsError(
                    f"{flag} has {count} values, and there {there}; give one for all, or one for each"
                )

    def capacity(self, path: int) -> Capacity:
        return self.capacities[path % len(self.capacities)]

    def delay(self, path: int) -> float:
        return self.delays[path % len(self.delays)]

    def allowance(self, paths: int) -> float:
        """The longest that a packet may take and still be used."""
        return min(self.delays[:paths]) + self.latency + _ROUNDING


@dataclass
class TransitStats:
    """Each is keyed by path number. A packet counts here even if a loss model takes it too."""

    overflowed: Counter[int] = field(default_factory=Counter)
    late: Counter[int] = field(default_factory=Counter)
    in_time: Counter[int] = field(default_factory=Counter)
    total_delay: dict[int, float] = field(default_factory=lambda: defaultdict(float))
    max_delay: dict[int, float] = field(default_factory=lambda: defaultdict(float))
    """The delays are in seconds, of the packets that were in time."""


class Transit:
    """The queues of a channel's paths while packets pass through them."""

    def __init__(self, timing: Timing, paths: int, stats: TransitStats) -> None:
        self._timing, self._stats = timing, stats
        self._allowance = timing.allowance(paths)
        self._bottlenecks = [Bottleneck(timing.capacity(path), timing.queue_bytes) for path in range(paths)]
        self._latest = [0.0] * paths

    def send(self, path: int, now: float, size: int) -> tuple[float | None, bool]:
        """When a packet arrives, or None if it overflows the queue; and whether it is in time."""
        # A stream's numbering is untrusted, and a queue cannot go back in time.
        now = self._latest[path] = max(now, self._latest[path])
        stats, departure = self._stats, self._bottlenecks[path].departure(now, size)
        if departure is None:
            stats.overflowed[path] += 1
            return None, False
        delay = departure - now + self._timing.delay(path)
        if in_time := delay <= self._allowance:
            stats.in_time[path] += 1
            stats.total_delay[path] += delay
            stats.max_delay[path] = max(stats.max_delay[path], delay)
        else:
            stats.late[path] += 1
        return now + delay, in_time
