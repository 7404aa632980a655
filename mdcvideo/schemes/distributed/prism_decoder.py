"""The decoder of `prism`: a temporal pyramid in which each frame is coset-decoded from coarser levels."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mdcvideo.jit.pool import Pool, Task
from mdcvideo.media.picture import Geometry, Picture
from mdcvideo.motion.coding import decode_field
from mdcvideo.motion.field import PAST, MotionModel
from mdcvideo.motion.frame_interpolation import interpolate_frame
from mdcvideo.schemes.distributed import block_dct, update
from mdcvideo.schemes.distributed.block_dct import COEFFICIENT_LIMIT
from mdcvideo.schemes.distributed.block_syntax import read_blocks
from mdcvideo.schemes.distributed.coset_search import decode_cosets
from mdcvideo.schemes.distributed.cosets import INTRA, LOST, SKIP, Blocks
from mdcvideo.schemes.distributed.prism_encoder import (
    BLOCKS,
    MOTION,
    coarse_first,
    codestream_number,
    distance_of,
)
from mdcvideo.schemes.distributed.rate_control import COARSEST_STEP, GOP_LENGTH
from mdcvideo.schemes.distributed.scheme import OPENING_GOPS, count_frames
from mdcvideo.stream.bits import Malformed, read_varint
from mdcvideo.stream.depacketiser import Depacketiser


def parse_frame(data: bytes, geometry: Geometry) -> tuple[int, list[Blocks]]:
    """A frame's step and planes, from any prefix of its codestream."""
    try:
        step, at = read_varint(data, 0)
    except Malformed:
        step, at = 1, len(data)
    grids = [block_dct.grid(shape) for shape in geometry.shapes]
    return min(max(step, 1), 2 * COARSEST_STEP), read_blocks(data[at:], grids)


def _any_lost(planes: Sequence[Blocks]) -> bool:
    return any((blocks.classes == LOST).any() for blocks in planes)


def rebuild(step: int, planes: Sequence[Blocks], references: Sequence[Picture], fallback: Picture) -> Picture:
    """A picture from its blocks. Skipped ones come from the first reference, lost ones from `fallback`."""
    picture = []
    for component, blocks in enumerate(planes):
        own = [reference[component] for reference in references]
        coefficients = decode_cosets(blocks, step, own)[0]
        intra = blocks.classes == INTRA
        dequantised = blocks.levels[intra].astype(np.int64) * step
        coefficients[intra] = dequantised.clip(-COEFFICIENT_LIMIT, COEFFICIENT_LIMIT)
        plane = block_dct.synthesise(coefficients, own[0].shape)
        kinds = block_dct.per_sample(blocks.classes, plane.shape)
        picture.append(np.where(kinds == SKIP, own[0], np.where(kinds == LOST, fallback[component], plane)))
    return tuple(picture)


@dataclass
class PrismDecoder:
    depacketiser: Depacketiser
    geometry: Geometry
    key_interval: int
    update: str
    pool: Pool

    def pictures(self, start: int) -> Iterator[Task[Picture]]:
        """Every picture from the time `start`."""
        length, earlier = self.key_interval, None
        origins = itertools.count(max(start // length - 1, 0) * length, length)
        for origin in itertools.takewhile(self.depacketiser.exists, origins):
            count = count_frames(self.depacketiser, origin, length)
            tasks = self._decode_interval(origin, count, earlier or self._opening(origin))
            yield from tasks[max(start - origin, 0) :]
            earlier = tasks[-1]

    def _codestream(self, time: int, kind: int) -> bytes:
        gop, offset = divmod(time, GOP_LENGTH)
        return self.depacketiser.codestreams(gop).get(codestream_number(offset, kind), b"")

    def _opening(self, origin: int) -> Task[Picture]:
        """A picture that conceals the first key frame's lost blocks, built from later frames."""
        found = []
        times = range(origin, origin + OPENING_GOPS * GOP_LENGTH)
        for time in itertools.takewhile(self.depacketiser.exists, times):
            if data := self._codestream(time, BLOCKS):
                found.append(parse_frame(data, self.geometry))
                if time % self.key_interval == 0 and not _any_lost(found[-1][1]):
                    break
            if len(found) == GOP_LENGTH + 1:
                break
        picture = self.geometry.blank()
        for step, planes in reversed(found):
            picture = rebuild(step, planes, [picture], picture)
        return self.pool.submit(tuple, picture)

    def _decode_interval(self, origin: int, count: int, earlier: Task[Picture]) -> list[Task[Picture]]:
        """The `count` pictures from the key frame at `origin`. `earlier` is the picture before it."""
        submit, tasks = self.pool.submit, dict[int, Task[Picture]]()
        self.depacketiser.damage.lost_keys += not self._codestream(origin, BLOCKS)
        for offset in coarse_first(count):
            distance = distance_of(offset)
            data = self._codestream(origin + offset, BLOCKS)
            if not distance:
                tasks[0] = submit(self._frame, data, earlier, None)
                continue
            past = offset - distance
            others = [tasks[past - distance_of(past)] if past else earlier]
            tasks[offset] = submit(self._frame, data, tasks[past], tasks.get(offset + distance), *others)
            if self.update == "encoder":
                motion = self._codestream(origin + offset, MOTION)
                tasks[past] = submit(self._restored, tasks[past], tasks[offset], motion)
        return [tasks[offset] for offset in range(count)]

    def _frame(self, data: bytes, past: Picture, future: Picture | None, *others: Picture) -> Picture:
        """Decode a frame. A loss may have damaged `past`, so `future` and `others` are searched too."""
        geometry = self.geometry
        step, planes = parse_frame(data, geometry)
        references = [past, *([future] if future else []), *others]
        if future and data and self.update == "decoder":
            _, moved, mask = update.track(past, future, step, geometry)
            references.insert(0, update.updated(past, moved, mask, geometry))
        fallback = interpolate_frame(past, future, geometry) if future and _any_lost(planes) else past
        return rebuild(step, planes, references, fallback)

    def _restored(self, lowpass: Picture, later: Picture, motion: bytes) -> Picture:
        """Invert the encoder's update step. `motion` is a bit for each block, then a motion field."""
        shape = self.geometry.shapes[0]
        rows, columns = block_dct.grid(shape)
        length = rows * columns + 7 >> 3
        field = decode_field(motion[length:], shape, PAST, MotionModel()) if motion[length:] else None
        if not field:
            return lowpass
        mask = np.unpackbits(np.frombuffer(motion[:length], np.uint8), count=rows * columns)
        moved = update.warp(later, field, self.geometry)
        return update.restored(lowpass, moved, mask.reshape(rows, columns), self.geometry)
