"""The in-loop filter: deringing of the reconstructed picture, at strengths that the encoder fits.

A filter that ran everywhere would blur a still background a little more with each frame. So cells are classed
by how much residual they got, and each class has its own strength.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.jit.compile import kernel
from mdcvideo.jit.vector import convert, load, total
from mdcvideo.media.picture import PICTURE_BITS, Geometry, Picture
from mdcvideo.schemes.live.syntax import STRENGTH_BITS, STRENGTHS
from mdcvideo.spatial.deringing import keep_noise
from mdcvideo.spatial.texture import Decoded

_CELL = 8
_CLASSES = STRENGTHS // 2
"""Luma has this many, and chroma too."""
_CLASS_BOUNDS = (32, 160)
"""A cell's class rises where the sum of its residual's magnitudes passes these, in 16ths of the step."""
_THRESHOLDS = (3, 2)
"""Deringing's threshold for luma and for chroma, in 16ths of the step. Tuned on five clips."""
_MAX_THRESHOLD = 1 << 13
_STRENGTH_SHIFT = 3
_PEAK = 1 << PICTURE_BITS - 1


class NoisyPlane(NamedTuple):
    """A plane of prediction plus residual, ready to be filtered."""

    samples: Array
    noise: Array
    classes: Array
    """For each cell, its index into the strengths."""


@kernel
def _add_residual(
    prediction: Array,
    residual: Array,
    plane: NoisyPlane,
    first_class: int,
    bounds: tuple[int, int],
    sums: Array,
) -> None:
    rows, columns = prediction.shape
    for top in range(0, rows, _CELL):
        for x in range(sums.shape[0]):
            sums[x] = 0
        for y in range(top, min(top + _CELL, rows)):
            for x in range(columns):
                value = np.int32(prediction[y, x] + residual[y, x])
                plane.samples[y, x] = min(max(value, np.int32(-_PEAK)), np.int32(_PEAK - 1))
            for x in range(columns):
                sums[x] += abs(np.int32(residual[y, x]))
        for cell in range(plane.classes.shape[1]):
            size = total(load(sums, _CELL * cell, _CELL))
            plane.classes[top // _CELL, cell] = first_class + int(size > bounds[0]) + int(size > bounds[1])


@kernel
def _correlate(plane: NoisyPlane, source: Array, sums: Array) -> None:
    """Add, for each class, the noise times the true error and the noise squared. It skips odd rows."""
    rows, columns = source.shape
    for y in range(0, rows, 2):
        for cell in range(columns // _CELL):
            place, index = (y, _CELL * cell), plane.classes[y // _CELL, cell]
            noise = convert(load(plane.noise, place, _CELL), np.int32)
            error = convert(load(plane.samples, place, _CELL) - load(source, place, _CELL), np.int32)
            sums[index, 0] += total(noise * error)
            sums[index, 1] += total(noise * noise)


@kernel
def _subtract_noise(plane: NoisyPlane, strengths: Array, row: Array) -> None:
    rows, columns = plane.samples.shape
    for y in range(rows):
        for x in range(0 if y % _CELL else columns):
            row[x] = strengths[plane.classes[y // _CELL, x // _CELL]]
        for x in range(columns):
            change = np.int32(np.int32(plane.noise[y, x] * row[x]) + np.int32(1 << _STRENGTH_SHIFT - 1))
            plane.samples[y, x] -= np.int16(change >> np.int32(_STRENGTH_SHIFT))


def add_residual(
    prediction: Picture, residual: Decoded, clean_rows: int, geometry: Geometry
) -> list[NoisyPlane]:
    """Reconstruct a picture, and estimate its noise. No estimate reaches across luma row `clean_rows`."""
    planes = []
    bounds = residual.step * _CLASS_BOUNDS[0] >> 4, residual.step * _CLASS_BOUNDS[1] >> 4
    for n, (rows, columns) in enumerate(geometry.shapes):
        cells = -(-rows // _CELL), -(-columns // _CELL)
        samples = np.empty((rows, columns), np.int16)
        plane = NoisyPlane(samples, np.empty_like(samples), np.empty(cells, np.uint8))
        sums = np.empty(_CELL * cells[1], np.int32)
        _add_residual(prediction[n], residual.picture[n], plane, _CLASSES * (n > 0), bounds, sums)
        plane.noise[:] = samples
        threshold = min(residual.step * _THRESHOLDS[n > 0] >> 4, _MAX_THRESHOLD)
        for top, bottom in itertools.pairwise(
            sorted({0, min(clean_rows >> geometry.subsampling[n][0], rows), rows})
        ):
            keep_noise(plane.noise[top:bottom], threshold)
        planes.append(plane)
    return planes


class StrengthFit:
    """Least-squares strengths, fitted to earlier frames so that a frame can be sent before it is filtered."""

    def __init__(self) -> None:
        self._sums = np.zeros((STRENGTHS, 2), np.int64)

    def learn(self, planes: Sequence[NoisyPlane], source: Picture) -> None:
        self._sums //= 2
        for plane, wanted in zip(planes, source, strict=True):
            _correlate(plane, wanted, self._sums)

    @property
    def strengths(self) -> tuple[int, ...]:
        strengths = (1 << _STRENGTH_SHIFT) * self._sums[:, 0] / np.maximum(self._sums[:, 1], 1)
        return tuple(np.clip(np.rint(strengths), 0, (1 << STRENGTH_BITS) - 1).astype(int).tolist())


def filtered(planes: Sequence[NoisyPlane], strengths: Sequence[int]) -> Picture:
    """Filter the planes in place, and give them as a picture."""
    for plane in planes:
        _subtract_noise(plane, np.array(strengths, np.int16), np.empty(plane.samples.shape[1], np.int16))
    return tuple(plane.samples for plane in planes)
