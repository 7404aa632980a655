"""The in-loop filter: deringing of the reconstructed picture, at strengths that the encoder fits.

A filter that ran everywhere would blur a still background a little more with each frame. So cells are classed
by how much residual they got, and each class has its own strength.
"""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.jit.compile import kernel
from mdcvideo.jit.pool import Pool
from mdcvideo.jit.vector import convert, load, total
from mdcvideo.media.picture import PICTURE_BITS, Geometry, Picture
from mdcvideo.schemes.live.syntax import STRENGTH_BITS, STRENGTHS, STRIPE_UNIT, FrameHeader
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
_LEAST_ROWS_TO_SHARE = 400
"""Luma this tall is filtered in two halves, which with the chroma planes keep two threads equally busy."""
_PEAK = 1 << PICTURE_BITS - 1


class NoisyPlane(NamedTuple):
    """A plane of prediction plus residual, ready to be filtered."""

    samples: Array
    noise: Array
    classes: Array
    """For each cell, its index into the strengths."""


@kernel
def _classify(
    residual: Array, classes: Array, first_class: int, bounds: tuple[int, int], sums: Array
) -> None:
    rows, columns = residual.shape
    for top in range(0, rows, _CELL):
        for x in range(sums.shape[0]):
            sums[x] = 0
        for y in range(top, min(top + _CELL, rows)):
            for x in range(columns):
                sums[x] += abs(np.int32(residual[y, x]))
        for cell in range(classes.shape[1]):
            size = total(load(sums, _CELL * cell, _CELL))
            classes[top // _CELL, cell] = first_class + int(size > bounds[0]) + int(size > bounds[1])


@kernel
def _correlate(plane: NoisyPlane, source: Array, sums: Array) -> None:
    """Add, for each class, the noise times the true error and the noise squared. It samples the rows."""
    rows, columns = source.shape
    for y in range(0, rows, 3):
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


@kernel
def _add_clipped(prediction: Array, residual: Array, samples: Array) -> None:
    for at in range(prediction.shape[0] * prediction.shape[1]):
        samples[at] = min(max(np.int32(prediction[at] + residual[at]), np.int32(-_PEAK)), np.int32(_PEAK - 1))


def _noisy(prediction: Array, residual: Array, step: int, chroma: bool, clean_rows: int) -> NoisyPlane:
    """Reconstruct a plane, and estimate its noise. No estimate reaches across row `clean_rows`."""
    rows, columns = prediction.shape
    samples, cells = np.empty_like(prediction), (-(-rows // _CELL), -(-columns // _CELL))
    _add_clipped(prediction, residual, samples)
    plane = NoisyPlane(samples, samples.copy(), np.empty(cells, np.uint8))
    bounds = step * _CLASS_BOUNDS[0] >> 4, step * _CLASS_BOUNDS[1] >> 4
    _classify(residual, plane.classes, _CLASSES * chroma, bounds, np.empty(_CELL * cells[1], np.int32))
    for top, bottom in itertools.pairwise(sorted({0, min(clean_rows, rows), rows})):
        keep_noise(plane.noise[top:bottom], min(step * _THRESHOLDS[chroma] >> 4, _MAX_THRESHOLD))
    return plane


class StrengthFit:
    """Least-squares strengths, fitted to earlier frames so that a frame can be sent before it is filtered."""

    def __init__(self) -> None:
        self._sums = np.zeros((STRENGTHS, 2), np.int64)

    def learn(self, correlations: Array) -> None:
        self._sums = self._sums // 2 + correlations

    @property
    def strengths(self) -> tuple[int, ...]:
        products, squares = self._sums.T
        strengths = (1 << _STRENGTH_SHIFT) * products / np.maximum(squares, 1)
        return tuple(np.clip(np.rint(strengths), 0, (1 << STRENGTH_BITS) - 1).astype(int).tolist())


def reconstructed(
    prediction: Picture,
    residual: Decoded,
    header: FrameHeader,
    geometry: Geometry,
    pool: Pool,
    source: Picture | None = None,
) -> tuple[Picture, Array]:
    """The prediction plus the residual, filtered; and what a `StrengthFit` can learn from the `source`."""
    picture = tuple(np.empty_like(plane) for plane in prediction)
    clean_rows = STRIPE_UNIT * header.stripe[1] if header.stripe else 0

    def reconstruct(n: int, top: int, bottom: int) -> Array:
        correlations = np.zeros((STRENGTHS, 2), np.int64)
        if source is None and not any(header.strengths):
            _add_clipped(prediction[n][top:bottom], residual.picture[n][top:bottom], picture[n][top:bottom])
            return correlations
        # With a margin of one cell, the rows come out as they would in the whole plane.
        rows = slice(max(top - _CELL, 0), bottom + _CELL)
        clean = max((clean_rows >> geometry.subsampling[n][0]) - rows.start, 0)
        plane = _noisy(prediction[n][rows], residual.picture[n][rows], residual.step, n > 0, clean)
        if source is not None:
            _correlate(plane, source[n][rows], correlations)
        _subtract_noise(plane, np.array(header.strengths, np.int16), np.empty(picture[n].shape[1], np.int16))
        picture[n][top:bottom] = plane.samples[top - rows.start : bottom - rows.start]
        return correlations

    parts = [(n, 0, len(plane)) for n, plane in enumerate(picture)]
    if (height := len(picture[0])) >= _LEAST_ROWS_TO_SHARE:
        middle = height // (2 * _CELL) * _CELL
        parts[:1] = (0, 0, middle), (0, middle, height)
    return picture, np.sum(pool.each(reconstruct, *zip(*parts, strict=True)), axis=0)
