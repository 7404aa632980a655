"""The decoder that the MCTF schemes share: codestreams to motion fields and subband frames."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from mdcvideo.jit.pool import Pool, Task
from mdcvideo.media.format import Frame
from mdcvideo.media.picture import Geometry, Picture, to_frame
from mdcvideo.motion.coding import decode_field
from mdcvideo.motion.field import BOTH, PAST, MotionModel
from mdcvideo.spatial.texture import RESOLUTIONS, texture_for
from mdcvideo.stream.codestreams import codestream_number
from mdcvideo.stream.depacketiser import Depacketiser
from mdcvideo.temporal.plan import Lift
from mdcvideo.temporal.synthesis import LOST, Detail


@dataclass
class SubbandDecoder:
    """Decodes whatever arrived of each subband frame, as a task in the pool."""

    depacketiser: Depacketiser
    geometry: Geometry
    model: MotionModel
    pool: Pool
    deringed_every: int = 1
    """Only the detail frames at multiples of this time are deringed."""

    def __post_init__(self) -> None:
        self.texture = texture_for(self.geometry)
        self.gop_length = self.depacketiser.header.gop_length

    def parts(self, time: int, subband_index: int = 0) -> list[bytes]:
        """A subband frame's motion and texture codestreams; empty where absent."""
        codestreams = self.depacketiser.codestreams(time // self.gop_length)
        return [
            codestreams.get(codestream_number(self.gop_length, time, part, subband_index), b"")
            for part in range(1 + RESOLUTIONS)
        ]

    def key(self, time: int, subband_index: int = 0) -> Task[Picture] | None:
        """The key frame at `time`; None if it is lost."""
        texture = self.parts(time, subband_index)[1:]
        return self.pool.submit(self.texture.decode, texture, True) if texture[0] else None

    def detail(self, time: int, lift: Lift, subband_index: int = 0) -> Task[Detail] | Detail | None:
        """The detail frame at `time`: LOST if its motion is missing, and None past the clip's end."""
        if not self.depacketiser.exists(time):
            return None
        motion, *texture = self.parts(time, subband_index)
        if not motion:
            self.depacketiser.damage.lost_motion += 1
            return LOST
        directions = BOTH if lift.bidirectional else PAST
        dering = time % self.deringed_every == 0
        return self.pool.submit(self._decode_detail, motion, texture, directions, dering)

    def _decode_detail(self, motion: bytes, texture: list[bytes], directions: int, dering: bool) -> Detail:
        field = decode_field(motion, self.geometry.shapes[0], directions, self.model)
        return Detail(self.texture.decode(texture, False, dering) if field and any(texture) else None, field)

    def frames(self, pictures: Iterable[tuple[int, Task[Picture]]], start: int) -> Iterator[Frame]:
        """Convert timed pictures to output frames, skipping those before the time `start`."""
        depth, bits = self.depacketiser.header.format.depth, self.geometry.bits
        tasks = (self.pool.submit(to_frame, task, depth, bits) for time, task in pictures if time >= start)
        return self.pool.results(tasks)
