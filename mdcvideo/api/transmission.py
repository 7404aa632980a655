"""A stream through a simulated network."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from mdcvideo.channel.loss import Channel, Tally
from mdcvideo.channel.schedule import video_time
from mdcvideo.errors import OutputError, SettingsError
from mdcvideo.stream.files import Source, StoredStream, StrPath, stream_paths, write_stream
from mdcvideo.stream.packet import LETTERS


@dataclass(frozen=True)
class PathLoss:
    packets: int
    lost: int
    bursts: int
    """Runs of lost packets."""


@dataclass(frozen=True)
class Transmitted:
    descriptions: dict[str, PathLoss]
    """What became of each, by its letter."""
    paths: tuple[Path, ...]
    """The files written, if an output was named."""
    data: tuple[bytes, ...]
    """What arrived of each description, if none was."""

    @property
    def loss(self) -> float:
        """The share of all packets that was lost."""
        paths = self.descriptions.values()
        return sum(each.lost for each in paths) / max(sum(each.packets for each in paths), 1)


def _check(channel: Channel, stream: StoredStream, output: StrPath | None) -> None:
    count, seconds = stream.header.descriptions, stream.header.seconds(stream.frames)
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
    descriptions: Source | Sequence[Source],
    output: StrPath | None = None,
    *,
    loss: float | str | None = None,
    burst: float | str | None = None,
    outage: str | Iterable[str] = (),
    trace: StrPath | None = None,
    seed: int = 0,
    overwrite: bool = False,
) -> Transmitted:
    """Lose packets of a stream, as `mdc channel` does. With no `output`, what arrives comes back as bytes."""
    channel, tally = Channel.parse(loss, burst, outage, trace, seed), Tally()
    paths, data = tuple[Path, ...](), tuple[bytes, ...]()
    with StoredStream(descriptions) as stream:
        _check(channel, stream, output)
        present = sorted(stream.present)
        packets = channel.carry(
            stream, lambda each: (each.description, video_time(stream.header, each)), tally
        )
        if output is None:
            buffers = {each: bytearray() for each in present}
            for packet in packets:
                buffers[packet.description] += bytes(packet)
            data = tuple(map(bytes, buffers.values()))
        else:
            paths = tuple(write_stream(output, present, packets, overwrite))
    losses = {LETTERS[n]: PathLoss(tally.packets[n], tally.lost[n], tally.bursts[n]) for n in present}
    return Transmitted(losses, paths, data)
