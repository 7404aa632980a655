"""The decoder that the MCTF schemes share: codestreams to motion fields and subband frames."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from mdcvideo.jit.pool import Pool, Task
from mdcvideo.media.format import Frame
from mdcvideo.media.picture import Geometry, Picture, to_frame
from mdcvideo.motion.coding import decode_field
from mdcvideo.motion.field import BOTH, PAST, Field, MotionModel
from mdcvideo.schemes.mctf.tools import Tools
from mdcvideo.spatial.texture import RESOLUTIONS, Decoded, Texture, texture_for
from mdcvideo.stream.codestreams import codestream_number
from mdcvideo.stream.depacketiser import Depacketiser
from mdcvideo.temporal.plan import SYNTHETIC, Lift, Plan
from mdcvideo.temporal.steps import LOST, Detail


def picture_of(decoded: Decoded) -> Picture:
    return decoded.picture


@dataclass
class SubbandDecoder:
    """Decodes whatever arrived of each subband frame, as a task in the pool."""

    depacketiser: Depacketiser
    plan: Plan
    geometry: Geometry
    model: MotionModel
    pool: Pool
    tools: Tools

    def __post_init__(self) -> None:
        self.gop_length = self.depacketiser.header.gop_length

    def first_time(self, start: int) -> int:
        """The start of the GOP from which to decode, so that the frames from `start` on are exact."""
        gop = (start - self.plan.phases + 1) // self.gop_length - self.plan.lead_in
        return max(gop, 0) * self.gop_length

    def _parts(self, time: int, subband_index: int) -> list[bytes]:
        codestreams = self.depacketiser.codestreams(time // self.gop_length)
        return [
            codestreams.get(codestream_number(self.gop_length, time, part, subband_index), b"")
            for part in range(1 + RESOLUTIONS)
        ]

    def _is_synthetic(self, time: int, subband_index: int) -> bool:
        return bool(self.tools.synthetic) and any(self._parts(time, subband_index | SYNTHETIC))

    def parts(self, time: int, subband_index: int = 0) -> list[bytes]:
        """A subband frame's motion and texture codestreams; empty where absent."""
        return self._parts(time, subband_index | SYNTHETIC * self._is_synthetic(time, subband_index))

    def texture(self, time: int, subband_index: int = 0) -> Texture:
        """The coder of a subband frame."""
        level, synthetic = self.plan.level(time, subband_index), self._is_synthetic(time, subband_index)
        return texture_for(self.geometry, self.tools.profile(level, synthetic, time // self.gop_length))

    def key_with_step(self, time: int, subband_index: int = 0) -> Task[Decoded] | None:
        """The key frame at `time`; None if it is lost."""
        parts, texture = self.parts(time, subband_index)[1:], self.texture(time, subband_index)
        return self.pool.submit(texture.decode_with_step, parts, True) if parts[0] else None

    def key(self, time: int, subband_index: int = 0) -> Task[Picture] | None:
        key = self.key_with_step(time, subband_index)
        return self.pool.submit(picture_of, key) if key else None

    def detail(self, time: int, lift: Lift, subband_index: int = 0) -> Task[Detail] | Detail | None:
        """The detail frame at `time`: LOST if its motion is missing, and None past the clip's end."""
        if not self.depacketiser.exists(time):
            return None
        parts = self.parts(time, subband_index)
        if not parts[0]:
            self.depacketiser.damage.lost_motion += 1
            return LOST
        texture, directions = self.texture(time, subband_index), BOTH if lift.bidirectional else PAST
        dering = time % self.tools.deringed_every == 0
        return self.pool.submit(self._decode_detail, parts, texture, directions, dering)

    def field(self, motion: bytes, texture: Texture, directions: int) -> Field | None:
        """The motion of a subband frame whose coder is `texture`; None if it is cut short."""
        model = self.model._replace(overlap=0) if texture.profile == self.tools.synthetic else self.model
        return decode_field(motion, self.geometry.shapes[0], directions, model)

    def _decode_detail(self, parts: list[bytes], texture: Texture, directions: int, dering: bool) -> Detail:
        field = self.field(parts[0], texture, directions)
        picture = texture.decode(parts[1:], False, dering) if field and any(parts[1:]) else None
        return Detail(picture, field, updates=texture.profile != self.tools.synthetic)

    def frames(self, pictures: Iterable[tuple[int, Task[Picture]]], start: int) -> Iterator[Frame]:
        """Convert timed pictures to output frames, skipping those before the time `start`."""
        depth, bits = self.depacketiser.header.format.depth, self.geometry.bits
        tasks = (self.pool.submit(to_frame, task, depth, bits) for time, task in pictures if time >= start)
        return self.pool.results(tasks)
