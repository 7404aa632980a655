"""Whatever arrived of subband frames, to pictures: for the schemes built on temporal lifting."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from mdcvideo.jit.pool import Pool, Task
from mdcvideo.media.format import Frame
from mdcvideo.media.picture import Geometry, Picture, to_frame
from mdcvideo.motion.coding import decode_field
from mdcvideo.motion.field import BOTH, PAST, MotionModel
from mdcvideo.spatial.texture import RESOLUTIONS, texture_for
from mdcvideo.stream.reception import Reception
from mdcvideo.stream.units import (
    unit_number,
)
from mdcvideo.temporal.plan import Lift
from mdcvideo.temporal.synthesis import LOST, Detail


class SubbandDecoder:
    """Turns whatever arrived of subband frames into tasks."""

    def __init__(self, reception: Reception, geometry: Geometry, model: MotionModel, pool: Pool) -> None:
        self.reception, self.geometry, self.model, self.pool = reception, geometry, model, pool
        self.texture = texture_for(geometry)
        self.period = reception.header.period
        self.deringed_every = 1
        """Only the details at multiples of this time are deringed."""

    def parts(self, time: int, lane: int = 0) -> list[bytes]:
        """A subband frame's motion and texture units; empty where absent."""
        units = self.reception.units(time // self.period)
        return [units.get(unit_number(self.period, time, part, lane), b"") for part in range(1 + RESOLUTIONS)]

    def key(self, time: int, lane: int = 0) -> Task[Picture] | None:
        """None where it is lost."""
        texture = self.parts(time, lane)[1:]
        return self.pool.submit(self.texture.decode, texture, True) if texture[0] else None

    def detail(self, time: int, lift: Lift, lane: int = 0) -> Task[Detail] | Detail | None:
        """None past the clip's end."""
        if not self.reception.exists(time):
            return None
        motion, *texture = self.parts(time, lane)
        if not motion:
            self.reception.damage.lost_motion += 1
            return LOST
        sides = BOTH if lift.bidirectional else PAST
        return self.pool.submit(self._decode_detail, motion, texture, sides, time % self.deringed_every == 0)

    def _decode_detail(self, motion: bytes, texture: list[bytes], sides: int, dering: bool) -> Detail:
        field = decode_field(motion, self.geometry.shapes[0], sides, self.model)
        return Detail(self.texture.decode(texture, False, dering) if field and any(texture) else None, field)

    def frames(self, pictures: Iterable[tuple[int, Task[Picture]]], start: int) -> Iterator[Frame]:
        """The frames of the pictures from the time `start`."""
        depth = self.reception.header.format.depth
        bits = self.geometry.bits
        return self.pool.results(
            self.pool.submit(to_frame, task, depth, bits) for time, task in pictures if time >= start
        )
