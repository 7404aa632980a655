"""The base class of the distributed schemes, and what their decoders share."""

from __future__ import annotations

import itertools
from abc import abstractmethod
from collections.abc import Iterator

from mdcvideo.errors import StreamError
from mdcvideo.jit.pool import Pool, Task
from mdcvideo.media.clip import Clip
from mdcvideo.media.format import Frame
from mdcvideo.media.picture import Picture, to_frame
from mdcvideo.schemes.distributed.rate_control import GOP_LENGTH
from mdcvideo.schemes.scheme import Scheme
from mdcvideo.stream.depacketiser import Depacketiser
from mdcvideo.stream.header import Header

FLAGS = frozenset({"quality", "cbr"})
KEY_INTERVALS = (2, 4, 8, 16)
OPENING_GOPS = 4
"""If a stream's first key frame is lost, a decoder searches this many GOPs for a picture to show."""


def count_frames(depacketiser: Depacketiser, start: int, limit: int) -> int:
    """How many of the `limit` frames from time `start` lie within the clip."""
    return len(list(itertools.takewhile(depacketiser.exists, range(start, start + limit))))


class DistributedScheme(Scheme):
    def header(self, clip: Clip, key_interval: int, *others: int) -> Header:
        """A header whose parameters are the key interval's index, then the scheme's `others`."""
        parameters = KEY_INTERVALS.index(key_interval), *map(int, others)
        return Header(self.code, clip.format, clip.frame_count, self.descriptions[0], GOP_LENGTH, parameters)

    def parameters(self, header: Header, *limits: int) -> tuple[int, ...]:
        """The key interval, then the other parameters, each within its limit. Refuses any other header."""
        if (header.gop_length, header.descriptions) != (GOP_LENGTH, self.descriptions[0]):
            raise StreamError(
                f"the stream has {header.descriptions} descriptions in GOPs of {header.gop_length} frames, "
                f"where scheme {self.name} has {self.descriptions[0]} and {GOP_LENGTH}"
            )
        if header.time_shift or header.scale_shift:
            raise StreamError(f"the stream claims to be extracted, but scheme {self.name} has no extraction")
        index, *others = header.checked_parameters(len(KEY_INTERVALS) - 1, *limits)
        return KEY_INTERVALS[index], *others

    @abstractmethod
    def pictures(self, depacketiser: Depacketiser, pool: Pool, start: int) -> Iterator[Task[Picture]]:
        """Check the header at once, and lazily decode every picture from time `start`."""

    def decode(self, depacketiser: Depacketiser, pool: Pool, start: int = 0) -> Iterator[Frame]:
        pictures, depth = self.pictures(depacketiser, pool, start), depacketiser.header.format.depth
        return pool.results(pool.submit(to_frame, task, depth) for task in pictures)

    def is_motion(self, gop_length: int, codestream: int) -> bool:
        return False
