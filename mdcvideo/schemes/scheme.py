"""The interface that every coding scheme implements."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Protocol

from mdcvideo.errors import SettingsError
from mdcvideo.jit.pool import Pool
from mdcvideo.media.clip import Clip
from mdcvideo.media.format import Frame
from mdcvideo.rate.parity import MAX_LOSS, SYMBOL_BYTES, Parity, parity_ratio
from mdcvideo.schemes.options import DEFAULT_LOSS, PRESETS, Options, parse_table
from mdcvideo.spelling import canonical
from mdcvideo.stream.codestreams import MOTION_PART, codestream_place
from mdcvideo.stream.depacketiser import Depacketiser
from mdcvideo.stream.header import Header
from mdcvideo.stream.packet import MIN_MTU, Packet
from mdcvideo.stream.parameters import Parameters
from mdcvideo.stream.scheme_codes import VIDEO_CODES

_OPTIONAL_FLAGS = (
    "quality",
    "lossless",
    "redundancy",
    "loss",
    "filter",
    "levels",
    "key_interval",
    "fec",
    "cbr",
)


Surplus = Callable[[int, int], float]
"""From a GOP and a codestream, the share of its bytes that lies beyond one critically sampled video."""


def no_surplus(gop: int, codestream: int) -> float:
    return 0.0


class Encoding(NamedTuple):
    descriptions: int
    packets: Iterator[Packet]
    """Lazy: the frames are coded as these are read."""


class Responder(Protocol):
    """The part of an encoder that answers a decoder's requests over the feedback channel."""

    stream: int | None

    def respond(self, question: Packet) -> Packet:
        """The same packet with the answer as its payload. Raises Malformed for an invalid request."""


@dataclass(frozen=True)
class NoSettings:
    pass


@dataclass(frozen=True)
class BaseScheme(ABC):
    """What schemes for video and for stills have in common."""

    rate_flag: ClassVar[str] = "bitrate"
    codes: ClassVar[Mapping[str, int]] = VIDEO_CODES
    parameters: ClassVar[type[Parameters]] = Parameters
    """The fields of its stream header."""
    presets: ClassVar[Mapping[str, Mapping[str, object]]] = {}
    """The `--set` keys of each publication's set-up that it takes as a `--preset`."""
    name: str
    summary: str
    settings: type[Any] = NoSettings
    """A frozen dataclass of its `--set` keys."""
    flags: frozenset[str] = frozenset({"quality"})
    """Those of `_OPTIONAL_FLAGS` that it takes."""
    descriptions: range = range(2, 3)
    """The numbers of descriptions that it can make; the first is the default."""

    @property
    def code(self) -> int | str:
        """How a stream header names it."""
        return self.codes.get(self.name, self.name)

    @property
    def taken_flags(self) -> frozenset[str]:
        return self.flags

    def _check_protection(self, options: Options) -> None:
        if options.fec == "equal":
            raise SettingsError("--fec equal is for video; stills take auto or off")
        if options.redundancy is not None and options.loss is not None:
            raise SettingsError("--redundancy and --loss exclude each other; give one")
        if options.redundancy is not None and options.fec == "auto":
            raise SettingsError("--fec auto is sized by --loss; give that in place of --redundancy")

    def check(self, options: Options) -> Any:
        """Refuse options that do not apply; give the scheme's settings."""
        if options.preset not in (*PRESETS, *self.presets):
            raise SettingsError(
                f"scheme {self.name} has no --preset {options.preset}; it takes {', '.join(PRESETS)}"
            )
        for flag in _OPTIONAL_FLAGS:
            if options.gives(flag) and flag not in self.taken_flags and getattr(options, flag) != "off":
                taken = ", ".join(
                    f"--{canonical(each)}" for each in _OPTIONAL_FLAGS if each in self.taken_flags
                )
                advice = f"it takes --{self.rate_flag}, {taken or '--set'}"
                raise SettingsError(f"scheme {self.name} has no --{canonical(flag)}; {advice}")
        self._check_protection(options)
        if options.descriptions is not None and options.descriptions not in self.descriptions:
            counts = " to ".join(map(str, sorted({self.descriptions[0], self.descriptions[-1]})))
            raise SettingsError(f"--descriptions {options.descriptions}: scheme {self.name} makes {counts}")
        keys = {**self.presets.get(options.preset, {}), **(options.set or {})}
        return parse_table(self.settings, keys, f"--set key of scheme {self.name}:", "--set ")

    def resolved(self, options: Options) -> dict[str, Any]:
        """The options that shape the stream, as `encode` takes them, with the defaults filled in.

        The rate is left out, and so is a default that depends on the clip.
        """
        flags = {
            "preset": options.preset,
            "mtu": options.mtu,
            "descriptions": self.description_count(options),
        }
        taken = [flag for flag in _OPTIONAL_FLAGS if flag in self.taken_flags and flag != "quality"]
        flags |= {flag: getattr(options, flag) for flag in taken if options.gives(flag)}
        keys = {
            canonical(key): value for key, value in vars(self.check(options)).items() if value is not None
        }
        return flags | {"set": keys}

    def has_effort(self, options: Options) -> bool:
        """Whether `--preset` fast and slow would change anything, beside these options."""
        return True

    def stream_settings(self, header: Header) -> dict[str, object]:
        """The scheme's parameters in a stream's header, by name."""
        return {canonical(name): value for name, value in vars(self.parameters.of(header)).items()}

    def description_count(self, options: Options) -> int:
        return options.descriptions or self.descriptions[0]

    def is_motion(self, gop_length: int, codestream: int) -> bool:
        """Whether a codestream holds motion rather than texture."""
        return codestream_place(gop_length, codestream)[1] == MOTION_PART

    def is_base_layer(self, gop_length: int, codestream: int) -> bool:
        """Whether a codestream should get the stronger channel code, on a link that has two (UEP)."""
        return self.is_motion(gop_length, codestream)

    def surplus(self, depacketiser: Depacketiser) -> Surplus | None:
        """What is redundant in a stream, beside repeated bytes and parity; None if that cannot be told."""
        return no_surplus if depacketiser.header.descriptions == 1 else None

    def key_interval(self, header: Header) -> int:
        """The frames from one place where decoding can start to the next."""
        return header.gop_length

    def notes(self, options: Options) -> list[str]:
        """Further lines for `mdc schemes NAME`."""
        return []


class Scheme(BaseScheme):
    """A scheme for video. Unless `flags` has "loss", the core adds the parity that `--loss` asks for."""

    @property
    def taken_flags(self) -> frozenset[str]:
        return self.flags if "loss" in self.flags else self.flags | {"loss", "fec"}

    def equal_parity(self, options: Options) -> float | None:
        """The loss for which the core adds plain parity to this scheme's packets; None if it adds none."""
        is_asked = options.fec == "equal" or (
            "loss" not in self.flags and options.fec != "off" and (options.fec or options.loss is not None)
        )
        return None if not is_asked else DEFAULT_LOSS if options.loss is None else options.loss

    def _check_protection(self, options: Options) -> None:
        if (loss := self.equal_parity(options)) is None:
            if options.loss is not None and "loss" not in self.flags:
                raise SettingsError(
                    f"scheme {self.name} uses --loss only for parity, which --fec off forbids"
                )
            super()._check_protection(options)
        elif loss > MAX_LOSS:
            raise SettingsError(f"--loss {loss:g}: equal parity is planned for a loss of up to {MAX_LOSS}")
        elif loss and options.mtu < MIN_MTU + SYMBOL_BYTES:
            raise SettingsError(f"--mtu {options.mtu}: equal parity needs {MIN_MTU + SYMBOL_BYTES} or more")

    def encoding(
        self, clip: Clip, options: Options, pool: Pool, has_feedback: bool = False
    ) -> tuple[Encoding, Responder | None]:
        """What `encode` or `encode_with_feedback` gives, with any plain parity added within the rate."""
        self.check(options)
        loss, bare = self.equal_parity(options), options
        ratio = parity_ratio(loss or 0)
        if loss is not None:
            kbps, mtu = (
                options.bitrate and options.bitrate / (1 + ratio),
                options.mtu - SYMBOL_BYTES * (loss > 0),
            )
            bare = replace(options, loss=None, fec="off", bitrate=kbps, mtu=mtu)
        try:
            made = (
                self.encode_with_feedback(clip, bare, pool)
                if has_feedback
                else (self.encode(clip, bare, pool), None)
            )
        except SettingsError as error:
            if not (ratio and options.bitrate and str(error).startswith("--bitrate")):
                raise
            raise SettingsError(f"{error}\nThose rates are without parity, which adds {ratio:.0%}.") from None
        if not ratio:
            return made
        return made[0]._replace(packets=Parity(ratio, options.bitrate).added_to(made[0].packets)), made[1]

    @abstractmethod
    def encode(self, clip: Clip, options: Options, pool: Pool) -> Encoding:
        """Check the options and the clip's format at once, and code the frames lazily."""

    def encode_with_feedback(
        self, clip: Clip, options: Options, pool: Pool
    ) -> tuple[Encoding, Responder | None]:
        """Like `encode`, for a live link. A scheme that uses the feedback channel also gives a responder."""
        return self.encode(clip, options, pool), None

    def next_entry(self, header: Header, time: int) -> int:
        """The first frame from `time` on at which a receiver that joins late can begin."""
        return time + -time % self.key_interval(header)

    def most_time_shift(self, header: Header) -> int | None:
        """How often `mdc extract` may halve a stream's frame rate; None if it cannot cut the stream at all.

        It can if the codestreams are embedded, and numbered by `codestream_number`.
        """
        return None

    def for_decoding(self, header: Header, set: Mapping[str, object]) -> Header:
        """The header by which to decode a stream, given the `--set` keys of `mdc decode`."""
        if set:
            raise SettingsError(f"scheme {self.name} has one decoder, so decoding takes no --set")
        return header

    @abstractmethod
    def decode(self, depacketiser: Depacketiser, pool: Pool, start: int = 0) -> Iterator[Frame]:
        """Every frame from number `start` on, with losses concealed. It must validate the header first."""
