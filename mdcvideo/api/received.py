"""What a receiver reports at the end: the counts of packets, and what was dropped or concealed."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

from mdcvideo.stream.packet import LETTERS
from mdcvideo.transport.receiver import Buffer

_DROP_MESSAGES = {
    "late": "{} packets came too late (a longer --latency would keep them)",
    "overflow": "{} packets found the buffer full, as decoding or the output is too slow",
    "foreign": "{} packets belonged to another stream, or to one whose header never came",
    "damaged": "{} datagrams were not intact packets (or were sent with a key)",
    "forged": "{} datagrams failed authentication: the sender has another key, or none",
    "legacy": "{} packets came from a sender of release 0.1, and were refused",
    "version": "{} packets were of another version of the format",
}


@dataclass(frozen=True)
class PathReceived:
    packets: int
    missing_packets: int
    """Counted only in the GOPs of which some packet was in time."""
    missing_segments: int
    """GOPs of which no packet was in time."""


@dataclass(frozen=True)
class Received:
    frames: int
    first_frame: int
    """The first frame's index in the sender's video: above 0 after joining late."""
    descriptions: dict[str, PathReceived]
    """By description letter."""
    dropped: dict[str, int]
    """Datagrams by cause: late, duplicate, overflow, foreign, damaged, forged, legacy and version."""


def drop_messages(dropped: Counter[str]) -> list[str]:
    return [text.format(dropped[cause]) for cause, text in _DROP_MESSAGES.items() if dropped[cause]]


class Totals:
    """The counts of all the runs that have finished."""

    def __init__(self) -> None:
        self._packets, self._lost, self._lost_gops = Counter[int](), Counter[int](), Counter[int]()
        self.dropped = Counter[str]()
        self.damage: list[str] = []
        """What the decoder concealed, in the last run that had any damage."""
        self.concealed_sound = 0.0
        """In seconds."""

    def add(self, buffer: Buffer) -> None:
        self._packets.update({description: buffer.received[description] for description in buffer.present})
        self._lost += buffer.lost
        self._lost_gops += buffer.lost_gops
        self.dropped += buffer.dropped
        self.damage = buffer.damage.phrases() or self.damage

    def phrases(self) -> list[str]:
        return self.damage + [f"{self.concealed_sound:.2f} s of the sound was lost"] * bool(
            self.concealed_sound
        )

    def descriptions(self) -> dict[str, PathReceived]:
        return {
            LETTERS[n]: PathReceived(self._packets[n], self._lost[n], self._lost_gops[n])
            for n in sorted(self._packets)
        }
