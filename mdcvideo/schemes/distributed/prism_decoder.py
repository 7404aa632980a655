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
from mdcvideo.schemes.distributed.coset_search import decode_cosets
from mdcvideo.schemes.distributed.cosets import INTRA, LOST, SKIP
from mdcvideo.schemes.distributed.prism_encoder import (
    BLOCKS,
    MOTION,
    coarse_first,
    codestream_number,
    distance_of,
    slice_number,
)
from mdcvideo.schemes.distributed.prism_slices import CodedFrame, read_slices, row_count
from mdcvideo.schemes.distributed.rate_control import GOP_LENGTH
from mdcvideo.schemes.distributed.scheme import OPENING_GOPS, count_frames
from mdcvideo.stream.depacketiser import Depacketiser


def rebuild(frame: CodedFrame, references: Sequence[Picture], fallback: Picture) -> Picture:
    """A picture from its blocks. Skipped ones come from the first reference, lost ones from `fallback`."""
    step, picture = frame.step, []
    for component, blocks in enumerate(frame.planes):
        own = [reference[component] for reference in references]
        coefficients = decode_cosets(blocks, step, own)[0]
        intra = blocks.classes == INTRA
        dequantised = blocks.levels[intra].astype(np.int64) * step
        coefficients[intra] = dequantised.clip(-COEFFICIENT_LIMIT, COEFFICIENT_LIMIT)
        plane = block_dct.synthesise(coefficients, own[0].shape)
        kinds = block_dct.per_sample(blocks.classes, plane.shape)
        picture.append(np.where(kinds == SKIP, own[0], np.where(kinds == LOST, fallback[component], plane)))
    return tuple(picture)


def _inpainted(picture: Picture, frames: Sequence[CodedFrame]) -> Picture:
    """Fill the blocks that all of `frames` lost or skipped from the nearest samples that one of them has."""
    planes = []
    for component, plane in enumerate(picture):
        unknown = np.all([frame.planes[component].classes <= SKIP for frame in frames], axis=0)
        if unknown.any() and not unknown.all():
            from scipy import ndimage

            holes = block_dct.per_sample(unknown, plane.shape)
            nearest = ndimage.distance_transform_edt(holes, return_distances=False, return_indices=True)
            planes.append(plane[tuple(nearest)])
        else:
            planes.append(plane)
    return tuple(planes)


@dataclass
class PrismDecoder:
    depacketiser: Depacketiser
    geometry: Geometry
    key_interval: int
    update: str
    sliced: bool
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

    def _slices(self, time: int) -> dict[int, bytes]:
        """What arrived of a frame, by the row at which each slice starts."""
        gop, offset = divmod(time, GOP_LENGTH)
        codestreams, rows = self.depacketiser.codestreams(gop), row_count(self.geometry)
        numbers = [slice_number(offset, row, rows) for row in range(rows)]
        numbers = numbers if self.sliced else [codestream_number(offset, BLOCKS)]
        return {row: codestreams[number] for row, number in enumerate(numbers) if number in codestreams}

    def _parsed(self, slices: dict[int, bytes]) -> CodedFrame:
        return read_slices(slices, self.geometry, self.sliced)

    def _opening(self, origin: int) -> Task[Picture]:
        """A picture that conceals the first key frame's lost blocks, built from later frames."""
        found = []
        times = range(origin, origin + OPENING_GOPS * GOP_LENGTH)
        for time in itertools.takewhile(self.depacketiser.exists, times):
            if slices := self._slices(time):
                found.append(self._parsed(slices))
                if time % self.key_interval == 0 and not found[-1].damaged:
                    break
            if len(found) == GOP_LENGTH + 1:
                break
        picture = self.geometry.blank()
        for frame in reversed(found):
            picture = rebuild(frame, [picture], picture)
        return self.pool.submit(tuple, _inpainted(picture, found) if self.sliced and found else picture)

    def _decode_interval(self, origin: int, count: int, earlier: Task[Picture]) -> list[Task[Picture]]:
        """The `count` pictures from the key frame at `origin`. `earlier` is the picture before it.

        A frame's references are up to half an interval away, too far to conceal its losses well. So a
        damaged interval is decoded again, with the frames next to each as the first pass made them.
        """
        slices = [self._slices(origin + offset) for offset in range(count)]
        self.depacketiser.damage.lost_keys += not slices[0]
        parsing = [self.pool.submit(self._parsed, each) for each in slices]
        frames = [task.result() for task in parsing]
        tasks = self._pyramid(origin, frames, earlier, [])
        if self.sliced and any(frame.damaged for frame in frames):
            tasks = self._pyramid(origin, frames, earlier, [earlier, *tasks])
        return tasks

    def _pyramid(
        self, origin: int, frames: list[CodedFrame], earlier: Task[Picture], drafts: list[Task[Picture]]
    ) -> list[Task[Picture]]:
        """One pass over an interval. Any `drafts` are the pictures of the last pass, after `earlier`."""
        submit, tasks = self.pool.submit, dict[int, Task[Picture]]()
        for offset in coarse_first(len(frames)):
            frame, distance = frames[offset], distance_of(offset)
            neighbours = drafts[offset : offset + 3 : 2]
            fallback = submit(self._between, *neighbours) if neighbours and frame.damaged else None
            if not distance:
                tasks[0] = submit(self._frame, frame, fallback, earlier, None)
                continue
            past = offset - distance
            others = [tasks[past - distance_of(past)] if past else earlier, *neighbours]
            future = tasks.get(offset + distance)
            tasks[offset] = submit(self._frame, frame, fallback, tasks[past], future, *others)
            if self.update == "encoder":
                gop, time = divmod(origin + offset, GOP_LENGTH)
                motion = self.depacketiser.codestreams(gop).get(codestream_number(time, MOTION), b"")
                tasks[past] = submit(self._restored, tasks[past], tasks[offset], motion)
        return [tasks[offset] for offset in range(len(frames))]

    def _between(self, past: Picture, future: Picture | None = None) -> Picture:
        return interpolate_frame(past, future, self.geometry) if future else past

    def _frame(
        self,
        frame: CodedFrame,
        fallback: Picture | None,
        past: Picture,
        future: Picture | None,
        *others: Picture,
    ) -> Picture:
        """Decode a frame. A loss may have damaged `past`, so `future` and `others` are searched too."""
        references = [past, *([future] if future else []), *others]
        if future and frame.arrived and self.update == "decoder":
            _, moved, mask = update.track(past, future, frame.step, self.geometry)
            references.insert(0, update.updated(past, moved, mask, self.geometry))
        return rebuild(frame, references, fallback or self._between(past, future if frame.damaged else None))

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
