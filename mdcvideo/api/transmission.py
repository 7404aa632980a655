"""`transmit`: passes a stream through a simulated network."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from mdcvideo.api.results import deliver
from mdcvideo.channel.loss import Channel, ChannelStats
from mdcvideo.channel.timing import Timing
from mdcvideo.errors import OutputError, SettingsError
from mdcvideo.media.output import StrPath
from mdcvideo.stream.files import StoredStream, StreamSource, stream_paths
from mdcvideo.stream.packet import LETTERS


@dataclass(frozen=True)
class PathLoss:
    packets: int
    lost: int
    bursts: int
    """Runs of lost packets."""
    air_kbps: float | None = None
    """The rate including BCH parity. Like `bit_error_rate`, it is None without a bit-error model."""
    bit_error_rate: float | None = None
    overflowed: int = 0
    """Packets that found the queue full. They count among the lost, as do the `late` ones."""
    late: int = 0
    mean_delay_ms: float | None = None
    """Of the packets that were in time, as is `max_delay_ms`. None if none was, or if none was timed."""
    max_delay_ms: float | None = None
    salvaged: int = 0
    """Lost packets of which the part without bit errors was kept."""


@dataclass(frozen=True)
class Transmitted:
    descriptions: dict[str, PathLoss]
    """The losses of each description, by its letter."""
    paths: tuple[Path, ...]
    """The files written, if an output was named."""
    data: tuple[bytes, ...]
    """What arrived of each description, if no output was named."""

    @property
    def loss(self) -> float:
        """The share of all packets that was lost."""
        paths = self.descriptions.values()
        return sum(each.lost for each in paths) / max(sum(each.packets for each in paths), 1)


def _path_loss(stats: ChannelStats, path: int, seconds: float) -> PathLoss:
    bits = stats.bits[path]
    transit, timed = stats.transit, stats.transit.in_time[path]
    return PathLoss(
        stats.packets[path],
        stats.lost[path],
        stats.bursts[path],
        air_kbps=bits / 1000 / seconds if bits else None,
        bit_error_rate=stats.flipped[path] / bits if bits else None,
        overflowed=transit.overflowed[path],
        late=transit.late[path],
        mean_delay_ms=1000 * transit.total_delay[path] / timed if timed else None,
        max_delay_ms=1000 * transit.max_delay[path] if timed else None,
        salvaged=stats.salvaged[path],
    )


def _check(channel: Channel, stream: StoredStream, output: StrPath | None) -> None:
    count = stream.header.descriptions
    seconds = stream.header.seconds(stream.frames)
    if channel.timing:
        channel.timing.check(count)
    for paths, start, _ in channel.outages:
        if max(paths) >= count:
            letters = ", ".join(LETTERS[:count])
            raise SettingsError(f"--outage names path {LETTERS[max(paths)]}, and the stream has {letters}")
        if start >= seconds:
            raise SettingsError(f"--outage starts at {start:g} s, and the stream ends at {seconds:.4g} s")
    if output is not None:
        for path in stream_paths(output):
            if stream.is_among(path):
                raise OutputError(f"{path} is an input, whose packets would be lost; name another output")


def transmit(
    descriptions: StreamSource | Sequence[StreamSource],
    output: StrPath | None = None,
    *,
    loss: float | str | None = None,
    burst: float | str | None = None,
    outage: str | Iterable[str] = (),
    trace: StrPath | None = None,
    seed: int = 0,
    model: str | None = None,
    set: Mapping[str, object] | Sequence[str] | None = None,
    capacity: float | StrPath | Sequence[float | StrPath] | None = None,
    delay: float | str | Sequence[float | str] | None = None,
    queue: int | str | None = None,
    latency: float | str | None = None,
    packets: str | None = None,
    overwrite: bool = False,
) -> Transmitted:
    """Lose packets of a stream, as `mdc channel` does. With no `output`, what arrives comes back as bytes.

    `capacity` (kbit/s, or a Mahimahi trace) and `delay` (ms) take one value for all paths, or one for each.
    """
    timing = Timing.parse(capacity, delay, queue, latency)
    channel = Channel.parse(loss, burst, outage, trace, seed, model, set, timing, packets)
    stats = ChannelStats()
    with StoredStream(descriptions) as stream:
        _check(channel, stream, output)
        present = sorted(stream.present)
        arrived = channel.deliver(stream.header, stream, stats)
        _, paths, data = deliver(arrived, present, output, overwrite)
    seconds = stream.header.seconds(stream.frames)
    losses = {LETTERS[n]: _path_loss(stats, n, seconds) for n in present}
    return Transmitted(losses, paths, data)
