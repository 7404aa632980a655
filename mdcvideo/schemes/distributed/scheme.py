"""The base class of the distributed schemes, and what their decoders share."""

from __future__ import annotations

import itertools
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

from mdcvideo.errors import StreamError
from mdcvideo.jit.pool import Pool, Task
from mdcvideo.media.clip import Clip
from mdcvideo.media.format import Frame
from mdcvideo.media.picture import Picture, to_frame
from mdcvideo.schemes.distributed.rate_control import GOP_LENGTH
from mdcvideo.schemes.scheme import Scheme
from mdcvideo.stream.depacketiser import Depacketiser
from mdcvideo.stream.header import Header
from mdcvideo.stream.parameters import Parameters, parameter

FLAGS = frozenset({"quality", "cbr"})
KEY_INTERVALS = (2, 4, 8, 16)
OPENING_GOPS = 4
"""If a stream's first key frame is lost, a decoder searches this many GOPs for a picture to show."""


def count_frames(depacketiser: Depacketiser, start: int, limit: int) -> int:
    """How many of the `limit` frames from time `start` lie within the clip."""
    return len(list(itertools.takewhile(depacketiser.exists, range(start, start + limit))))


@dataclass(frozen=True, kw_only=True)
class DistributedParameters(Parameters):
    key_interval: int = parameter(KEY_INTERVALS)


class DistributedScheme(Scheme):
    parameters: ClassVar[type[DistributedParameters]] = DistributedParameters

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
