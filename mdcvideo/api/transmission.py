"""`transmit`: passes a stream through a simulated network."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from mdcvideo.api.results import deliver
from mdcvideo.channel.loss import Channel, ChannelStats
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
    on_air = (bits / 1000 / seconds, stats.flipped[path] / bits) if bits else ()
    return PathLoss(stats.packets[path], stats.lost[path], stats.bursts[path], *on_air)


def _check(channel: Channel, stream: StoredStream, output: StrPath | None) -> None:
    count = stream.header.descriptions
    seconds = stream.header.seconds(stream.frames)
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
    overwrite: bool = False,
) -> Transmitted:
    """Lose packets of a stream, as `mdc channel` does. With no `output`, what arrives comes back as bytes."""
    channel = Channel.parse(loss, burst, outage, trace, seed, model, set)
    stats = ChannelStats()
    with StoredStream(descriptions) as stream:
        _check(channel, stream, output)
        present = sorted(stream.present)
        packets = channel.deliver(stream.header, stream, stats)
        _, paths, data = deliver(packets, present, output, overwrite)
    seconds = stream.header.seconds(stream.frames)
    losses = {LETTERS[n]: _path_loss(stats, n, seconds) for n in present}
    return Transmitted(losses, paths, data)
