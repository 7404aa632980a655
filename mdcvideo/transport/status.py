"""What each end says of the link, once a second."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

STATUS_SECONDS = 1.0


@dataclass(frozen=True)
class PathStatus:
    """Times are in milliseconds. A figure is None where it is not known, as on a one-way link."""

    kbps: float
    """Sent, at the sender; arrived, at the receiver."""
    loss: float | None
    round_trip_ms: float | None
    """With empty queues."""
    queue_ms: float | None
    dark: bool


@dataclass(frozen=True)
class LinkStatus:
    seconds: float
    """Since this end started."""
    paths: dict[str, PathStatus]
    """By letter, in the order of the sender's addresses."""
    delay_ms: float | None
    """Of `live` frames, from the encoder's input to the decoder's, taking half a round trip for the way."""
    dropped_frames: int | None = None
    """At a `live` sender: the frames so far that came while the encoder was behind, and were left out."""

    def __str__(self) -> str:
        parts = [f"{letter}: {_describe(path)}" for letter, path in self.paths.items()]
        delay = [] if self.delay_ms is None else [f"frame delay {self.delay_ms:.0f} ms"]
        dropped = [f"{self.dropped_frames} frames dropped"] if self.dropped_frames else []
        return " | ".join([f"{self.seconds:.0f} s", *parts, *delay, *dropped])


StatusCallback = Callable[[LinkStatus], object]


def _describe(path: PathStatus) -> str:
    figures: Sequence[tuple[str, float | None]] = (
        ("{:.0f} kbit/s", path.kbps),
        ("loss {:.1%}", path.loss),
        ("round trip {:.0f} ms", path.round_trip_ms),
        ("queue {:.0f} ms", path.queue_ms),
    )
    known = [text.format(figure) for text, figure in figures if figure is not None]
    return ", ".join([known[0], "dark"] if path.dark else known)


@dataclass
class Counters:
    """A path's traffic since the last status."""

    bytes: int = 0
    datagrams: int = 0
    lost: int = 0

    def count(self, lost: bool) -> None:
        self.datagrams += 1
        self.lost += lost

    def take(self, seconds: float) -> tuple[float, float | None]:
        """The rate in kbit/s and the share lost, after which counting starts again."""
        figures = self.bytes / 125 / seconds, max(self.lost, 0) / self.datagrams if self.datagrams else None
        self.bytes = self.datagrams = self.lost = 0
        return figures
