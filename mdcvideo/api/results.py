"""The result of an encode, with its descriptions written to files or kept as bytes."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from mdcvideo.media.format import VideoFormat
from mdcvideo.media.output import StrPath
from mdcvideo.stream.files import write_stream
from mdcvideo.stream.packet import LETTERS, Packet


@dataclass(frozen=True)
class Encoded:
    scheme: str
    format: VideoFormat
    frames: int
    sizes: dict[str, int]
    """The bytes of each description, by its letter."""
    paths: tuple[Path, ...]
    """The files written, if an output was named."""
    data: tuple[bytes, ...]
    """The descriptions themselves, if no output was named."""
    seconds: float
    """How long the work took."""

    @property
    def kbps(self) -> dict[str, float]:
        duration = float(self.frames / self.format.fps)
        return {letter: size / 125 / duration for letter, size in self.sizes.items()}


class Delivered(NamedTuple):
    sizes: dict[str, int]
    paths: tuple[Path, ...]
    data: tuple[bytes, ...]


def deliver(
    packets: Iterable[Packet], descriptions: Sequence[int], output: StrPath | None, overwrite: bool
) -> Delivered:
    """Write the packets of `descriptions` to files named after `output`, or to bytes if that is None."""
    letters = [LETTERS[each] for each in descriptions]
    if output is not None:
        written = write_stream(output, descriptions, packets, overwrite)
        return Delivered(dict(zip(letters, written.values(), strict=True)), tuple(written), ())
    buffers = {each: bytearray() for each in descriptions}
    for packet in packets:
        if packet.description in buffers:
            buffers[packet.description] += bytes(packet)
    data = tuple(map(bytes, buffers.values()))
    return Delivered(dict(zip(letters, map(len, data), strict=True)), (), data)
