"""A link emulator: relays UDP on loopback through simulated paths, whose settings can change as it runs."""

from __future__ import annotations

import contextlib
import heapq
import itertools
import random
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

from mdcvideo.channel.link import Bottleneck, lane
from mdcvideo.errors import SettingsError
from mdcvideo.stream.packet import LETTERS
from mdcvideo.transport.udp import Address, Sockets
from mdcvideo.transport.waiting import join

_RANGES = {"loss": (0, 1), "kbps": (10, 10**7)}
_QUEUE_SECONDS, _LEAST_QUEUE_BYTES = 0.3, 4000
_IDLE_SECONDS = 0.05


@dataclass(frozen=True)
class PathSettings:
    kbps: float
    """The capacity from sender to receiver. The way back has no limit."""
    loss: float = 0.0
    """The chance that a datagram is lost, either way."""
    cut: bool = False

    def changed(self, changes: Mapping[str, Any]) -> PathSettings:
        for name, value in changes.items():
            if name in _RANGES:
                low, high = _RANGES[name]
                if type(value) not in (int, float) or not low <= value <= high:
                    raise SettingsError(f"{name} must be a number from {low} to {high}")
            elif name != "cut":
                raise SettingsError(f"{name!r} is none of kbps, loss and cut")
            elif not isinstance(value, bool):
                raise SettingsError("cut must be true or false")
        return replace(self, **changes)


class EmulatedPath:
    """`there` and `back` are its two `Lane`s. `delay` is in seconds, each way."""

    def __init__(self, settings: PathSettings, delay: float, seed: int = 0) -> None:
        self._bottleneck, self._random = Bottleneck(), random.Random(seed)
        self.there, self.back = lane(delay, self._bottleneck, self._is_lost), lane(delay, None, self._is_lost)
        self.apply(settings)

    def apply(self, settings: PathSettings) -> None:
        self.settings, self._bottleneck.capacity = settings, settings.kbps
        self._bottleneck.queue_bytes = max(round(125 * settings.kbps * _QUEUE_SECONDS), _LEAST_QUEUE_BYTES)

    def _is_lost(self, _now: float) -> bool:
        return self.settings.cut or self._random.random() < self.settings.loss


class LinkEmulator:
    """Its `settings` and `change` are the monitor page's `Controls`."""

    def __init__(self, paths: Sequence[EmulatedPath]) -> None:
        self._paths, self._lock = paths, threading.Lock()

    def settings(self) -> dict[str, dict[str, Any]]:
        return {letter: asdict(path.settings) for letter, path in zip(LETTERS, self._paths, strict=False)}

    def change(self, path: str, changes: Mapping[str, Any]) -> None:
        if (found := dict(zip(LETTERS, self._paths, strict=False)).get(path)) is None:
            raise SettingsError(f"there is no path {path!r}")
        with self._lock:
            found.apply(found.settings.changed(changes))

    @contextlib.contextmanager
    def relaying(self, to: Sequence[str]) -> Iterator[list[str]]:
        """Yield an address for each path. What is sent there goes on to `to`, and the replies come back."""
        targets, stopped = [Address.parse(each, "a target") for each in to], threading.Event()
        with Sockets([target.default_source() for target in targets]) as sockets:
            thread = threading.Thread(target=self._relay, args=(sockets, targets, stopped), daemon=True)
            thread.start()
            try:
                yield [str(each) for each in sockets.addresses]
            finally:
                stopped.set()
                join(thread)

    def _relay(self, sockets: Sockets, targets: list[Address], stopped: threading.Event) -> None:
        in_flight: list[tuple[float, int, int, bytes, Address]] = []
        senders: dict[int, Address] = {}
        order = itertools.count()
        while not stopped.is_set():
            wait = in_flight[0][0] - time.perf_counter() if in_flight else _IDLE_SECONDS
            for number, datagram, origin in sockets.receive(min(max(wait, 0), _IDLE_SECONDS)):
                path, target = self._paths[number], targets[number]
                if origin != target:
                    senders[number] = origin
                way, to = (path.back, senders.get(number)) if origin == target else (path.there, target)
                for arrival in way(time.perf_counter(), len(datagram)):
                    if to:
                        heapq.heappush(in_flight, (arrival, next(order), number, datagram, to))
            while in_flight and in_flight[0][0] <= time.perf_counter():
                with contextlib.suppress(OSError):
                    sockets.send(*heapq.heappop(in_flight)[2:])
