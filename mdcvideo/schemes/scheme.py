"""What every scheme offers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol

from mdcvideo.errors import SettingsError
from mdcvideo.jit.pool import Pool
from mdcvideo.media.clip import Clip
from mdcvideo.media.format import Frame
from mdcvideo.schemes.options import Options, parse_table
from mdcvideo.stream.codestreams import MOTION_PART, codestream_place
from mdcvideo.stream.depacketiser import Depacketiser
from mdcvideo.stream.packet import Packet

_OPTIONAL_FLAGS = ("quality", "lossless", "redundancy", "loss", "filter", "levels", "fec", "cbr")


class Encoding(NamedTuple):
    descriptions: int
    packets: Iterator[Packet]
    """The work is done as these are drawn."""


class Responder(Protocol):
    """The part of an encoder that answers a live decoder's questions."""

    stream: int | None

    def respond(self, question: Packet) -> Packet:
        """The same packet with the answer for its payload. Raises Malformed for nonsense."""


@dataclass(frozen=True)
class BaseScheme(ABC):
    """What schemes for video and for stills have in common."""

    rate_flag: ClassVar[str] = "bitrate"
    name: str
    code: int
    """Its number in the stream header."""
    summary: str
    settings: type[Any]
    """A frozen dataclass of its `--set` keys."""
    flags: frozenset[str]
    """Which of the flags that not every scheme has it takes."""
    descriptions: range = range(2, 3)
    """The counts that it can make; the first is the default."""

    def check(self, options: Options) -> Any:
        """Refuse options that do not apply; give the scheme's settings."""
        for flag in _OPTIONAL_FLAGS:
            if options.gives(flag) and flag not in self.flags and getattr(options, flag) != "off":
                taken = ", ".join(f"--{each}" for each in _OPTIONAL_FLAGS if each in self.flags)
                raise SettingsError(
                    f"scheme {self.name} has no --{flag}; it takes --{self.rate_flag}, {taken or '--set'}"
                )
        if options.descriptions is not None and options.descriptions not in self.descriptions:
            counts = " to ".join(map(str, sorted({self.descriptions[0], self.descriptions[-1]})))
            raise SettingsError(f"--descriptions {options.descriptions}: scheme {self.name} makes {counts}")
        return parse_table(self.settings, options.set or {}, f"--set key of scheme {self.name}:", "--set ")

    def is_motion(self, gop_length: int, codestream: int) -> bool:
        """Whether a codestream holds motion rather than texture."""
        return codestream_place(gop_length, codestream)[1] == MOTION_PART

    def is_base_layer(self, gop_length: int, codestream: int) -> bool:
        """Whether a link that has a strong and a weak code should give a codestream the strong one."""
        return self.is_motion(gop_length, codestream)

    def notes(self, options: Options) -> list[str]:
        """Further lines for `mdc schemes NAME`."""
        return []


class Scheme(BaseScheme):
    """A scheme for video."""

    @abstractmethod
    def encode(self, clip: Clip, options: Options, pool: Pool) -> Encoding:
        """Check the options and the clip's format at once, and code the frames lazily."""

    def encode_with_feedback(
        self, clip: Clip, options: Options, pool: Pool
    ) -> tuple[Encoding, Responder | None]:
        """Likewise for a network, where a scheme may have use for the way back."""
        return self.encode(clip, options, pool), None

    @abstractmethod
    def decode(self, depacketiser: Depacketiser, pool: Pool, start: int = 0) -> Iterator[Frame]:
        """Every frame from the one at `start`, whatever was lost. The header is not to be trusted."""
