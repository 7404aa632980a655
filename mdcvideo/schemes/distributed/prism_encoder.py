"""The encoder of `prism`. It compares co-located blocks of original frames, and has no decoding loop."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.jit.pool import Pool
from mdcvideo.media.format import Frame, VideoFormat
from mdcvideo.media.picture import Geometry, to_picture
from mdcvideo.motion.coding import encode_field
from mdcvideo.rate.gop import BASE_LAYER_SLOPE, Codestream
from mdcvideo.schemes.distributed import block_dct, update
from mdcvideo.schemes.distributed.cosets import SKIP, Blocks, NoiseModel, classify
from mdcvideo.schemes.distributed.prism_slices import row_count, write_slices
from mdcvideo.schemes.distributed.rate_control import FINEST_STEP, GOP_LENGTH, CodedWindow, Window
from mdcvideo.stream.codestreams import FIRST_CODESTREAM

UPDATES = ("decoder", "encoder", "none")
BLOCKS, MOTION, SLICES = range(3)
"""The kinds of codestream. BLOCKS, a whole frame, is only in streams of before revision 2."""
_STEPS = {0: 0.5, 8: 0.7, 4: 0.85, 2: 1.0, 1: 1.15}
"""A frame's step over the clip's, by the distance to its reference. Frames that others copy are finer."""
_MOTION_SHARES = {0: 0, 8: 256, 4: 245, 2: 230, 1: 220}
"""`NoiseModel.motion_share` by that distance. Lower values lose more in failed blocks than they save."""
_QUANTISATION = 400
"""`NoiseModel.quantisation` at a margin of 1."""
_SKIP_ERROR = 9.0
"""In squared steps. All of these were tuned on Hall, Foreman, Football and City, at QCIF."""


def codestream_number(offset: int, kind: int) -> int:
    return FIRST_CODESTREAM + kind * GOP_LENGTH + offset


def slice_number(offset: int, row: int, rows: int) -> int:
    """The codestream of the slice that starts at a `row` of the picture's `rows`."""
    return codestream_number(0, SLICES) + offset * rows + row


def distance_of(offset: int) -> int:
    """How many frames back a frame's reference is, from its offset in the key interval; 0 for a key."""
    return offset & -offset


def coarse_first(count: int) -> list[int]:
    """The offsets of a key interval's frames, ordered so that references come first."""
    return sorted(range(count), key=lambda offset: -(distance_of(offset) or GOP_LENGTH))


@dataclass
class PrismEncoder:
    format: VideoFormat
    key_interval: int
    update: str
    margin: float
    mtu: int
    pool: Pool

    def blocks(
        self, current: list[Array], previous: list[Array], distance: int, step: int, denoised: bool
    ) -> list[Blocks]:
        """Code a frame's planes, given its DCT blocks and those of its reference.

        Skipped blocks of `current` are overwritten from `previous`, so that later frames are compared with
        what the decoder will have. `denoised` says that the decoder will apply the update step to the
        reference.
        """
        expected = NoiseModel(
            step,
            round(_SKIP_ERROR * step**2) if distance else 0,
            round(self.margin * _MOTION_SHARES[distance]),
            # Eq. 9: the update at the decoder halves the quantisation noise in the side information.
            round(self.margin**2 * _QUANTISATION / (1 + denoised)),
        )
        planes = [Blocks.lost(plane.shape[:2]) for plane in current]
        for own, other, blocks in zip(current, previous, planes, strict=True):
            classify(own, other, expected, blocks)
            np.copyto(own, other, where=blocks.classes[..., None] == SKIP)
        return planes

    def _code_interval(self, frames: list[Frame], start: int, step: float) -> list[Codestream]:
        pictures = [to_picture(frame, self.format.depth) for frame in frames]
        codestreams = []
        spectra = [[block_dct.analyse(plane) for plane in picture] for picture in pictures]
        geometry = Geometry.of(self.format)
        # Updates must run from the finest temporal level up, but skipped blocks propagate from the coarsest.
        for offset in coarse_first(len(frames))[:: -1 if self.update == "encoder" else 1]:
            distance = distance_of(offset)
            # Each update gives a lowpass frame a gain of sqrt(2) (eq. 2), so its step shrinks to match.
            scale = (distance or self.key_interval) ** -0.5 if self.update == "encoder" else _STEPS[distance]
            own_step = max(round(step * scale), FINEST_STEP)
            past = offset - distance
            slope = BASE_LAYER_SLOPE * 2 * (distance or GOP_LENGTH)
            if distance and self.update == "encoder":
                field, moved, mask = update.track(pictures[past], pictures[offset], own_step, geometry)
                pictures[past] = update.updated(pictures[past], moved, mask, geometry)
                spectra[past] = [block_dct.analyse(plane) for plane in pictures[past]]
                data = np.packbits(mask).tobytes() + encode_field(field)
                number = codestream_number(start + offset, MOTION)
                codestreams.append(Codestream.base_layer(number, data, description_mask=1))
            denoised = self.update == "decoder" and offset + distance < len(frames)
            planes = self.blocks(spectra[offset], spectra[past], distance, own_step, denoised)
            for row, data in write_slices(planes, own_step, geometry, self.mtu).items():
                number = slice_number(start + offset, row, row_count(geometry))
                codestreams.append(
                    Codestream(number, data, np.array([[len(data), slope]]), description_mask=1)
                )
        return codestreams

    def estimate(self, window: Window, step: float) -> float:
        """Bytes a frame in the window's first key interval."""
        frames = window.frames[: self.key_interval]
        return sum(len(codestream.data) for codestream in self._code_interval(frames, 0, step)) / len(frames)

    def code(self, window: Window, step: float, state: None, held: float | None) -> CodedWindow:
        tasks = {}
        for start in range(0, len(window.frames), self.key_interval):
            frames = window.frames[start : start + self.key_interval]
            tasks[start] = self.pool.submit(self._code_interval, frames, start % GOP_LENGTH, step)
        codestreams = [list[Codestream]() for _ in range(window.gops)]
        for start, task in tasks.items():
            codestreams[start // GOP_LENGTH] += task.result()
        return CodedWindow(codestreams)
