"""The base class of the distributed schemes, and what their decoders share."""

from __future__ import annotations

import itertools
from abc import abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

from mdcvideo.errors import SettingsError, StreamError
from mdcvideo.jit.pool import Pool, Task
from mdcvideo.media.clip import Clip
from mdcvideo.media.format import Frame
from mdcvideo.media.picture import Picture, to_frame
from mdcvideo.schemes.distributed.rate_control import GOP_LENGTH
from mdcvideo.schemes.options import Options
from mdcvideo.schemes.scheme import Scheme
from mdcvideo.stream.depacketiser import Depacketiser
from mdcvideo.stream.header import Header
from mdcvideo.stream.parameters import Parameters, parameter

FLAGS = frozenset({"quality", "key_interval", "cbr"})
KEY_INTERVALS = (2, 4, 8, 16)
OPENING_GOPS = 4
"""If a stream's first key frame is lost, a decoder searches this many GOPs for a picture to show."""


def count_frames(depacketiser: Depacketiser, start: int, limit: int) -> int:
    """How many of the `limit` frames from time `start` lie within the clip."""
    return len(list(itertools.takewhile(depacketiser.exists, range(start, start + limit))))


def refuse_idle(options: Options, causes: Mapping[str, str]) -> None:
    """Raise SettingsError if the user gave one of the keys of `causes`; see `DistributedScheme.idle`."""
    for name, cause in causes.items():
        if name == "preset" and options.preset != Options.preset:
            raise SettingsError(f"--preset {options.preset} would change nothing: {cause}")
        if (options.set or {}).get(name) is not None:
            raise SettingsError(f"--set {name} would change nothing: {cause}")


@dataclass(frozen=True, kw_only=True)
class DistributedParameters(Parameters):
    key_interval: int = parameter(KEY_INTERVALS)


class DistributedScheme(Scheme):
    parameters: ClassVar[type[DistributedParameters]] = DistributedParameters

    def idle(self, settings: Any) -> dict[str, str]:
        """The `--set` keys, and "preset", that would change nothing beside these settings; each with why."""
        return {}

    def check(self, options: Options) -> Any:
        settings, given = super().check(options), options.set or {}
        if options.key_interval:
            gop = max(each for each in KEY_INTERVALS if each <= options.key_interval)
            if given.get("gop") is not None and settings.gop != gop:
                raise SettingsError(
                    f"--key-interval {options.key_interval} and --set gop={settings.gop} disagree; give one"
                )
            settings = replace(settings, gop=gop)
        refuse_idle(options, self.idle(settings))
        return settings

    def resolved(self, options: Options) -> dict[str, Any]:
        settings, resolved = self.check(options), super().resolved(options)
        keys = {key: value for key, value in resolved["set"].items() if key not in self.idle(settings)}
        return resolved | {"key_interval": settings.gop, "set": keys}

    def has_effort(self, options: Options) -> bool:
        return "preset" not in self.idle(self.check(options))

    def key_interval(self, header: Header) -> int:
        return self.parameters.of(header).key_interval

    def header(self, clip: Clip, parameters: DistributedParameters) -> Header:
        count = self.descriptions[0]
        return Header(self.code, clip.format, clip.frame_count, count, GOP_LENGTH, parameters.packed())

    def _check_header(self, header: Header) -> None:
        if (header.gop_length, header.descriptions) != (GOP_LENGTH, self.descriptions[0]):
            raise StreamError(
                f"the stream has {header.descriptions} descriptions in GOPs of {header.gop_length} frames, "
                f"where scheme {self.name} has {self.descriptions[0]} and {GOP_LENGTH}"
            )
        if header.time_shift or header.scale_shift:
            raise StreamError(f"the stream claims to be extracted, but scheme {self.name} has no extraction")

    @abstractmethod
    def pictures(self, depacketiser: Depacketiser, pool: Pool, start: int) -> Iterator[Task[Picture]]:
        """Check the header's parameters at once, and lazily decode every picture from time `start`."""

    def decode(self, depacketiser: Depacketiser, pool: Pool, start: int = 0) -> Iterator[Frame]:
        self._check_header(depacketiser.header)
        pictures, depth = self.pictures(depacketiser, pool, start), depacketiser.header.format.depth
        return pool.results(pool.submit(to_frame, task, depth) for task in pictures)

    def is_motion(self, gop_length: int, codestream: int) -> bool:
        return False
