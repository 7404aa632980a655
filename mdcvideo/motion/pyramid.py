"""The luma pyramid for motion search: 8-bit padded planes, at half-pixel shifts and at coarser scales."""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.jit.compile import inline, kernel, routine
from mdcvideo.jit.vector import Vector, average, convert, join, load, maximum, minimum, store

PAD = 16
_SMALLEST = 24
_LANES = 16
HALF_PIXEL_PLANES = 3


class Pyramid(NamedTuple):
    samples: Array
    """Flat uint8: each scale from the finest, then the finest moved half a pixel across, down and both."""
    layers: Array
    """(start, rows, columns) for each of those planes."""
    stride: int


@functools.lru_cache(maxsize=8)
def _layers(shape: tuple[int, int]) -> tuple[Array, int, int]:
    shapes = [shape]
    while len(shapes) < 2 or min(shapes[-1]) >= _SMALLEST:
        shapes.append((shapes[-1][0] + 1 >> 1, shapes[-1][1] + 1 >> 1))
    stride = -(-shape[1] // _LANES) * _LANES + 2 * PAD
    row = 4
    layers = []
    for rows, columns in shapes + [shape] * HALF_PIXEL_PLANES:
        layers.append(((row + PAD) * stride + PAD, rows, columns))
        row += rows + 2 * PAD
    return np.array(layers), stride, (row + 4) * stride


@routine
def _pad(pyramid: Pyramid, layer: int) -> None:
    samples, layers, stride = pyramid
    start, rows, columns = layers[layer, 0], layers[layer, 1], layers[layer, 2]
    for row in range(start, start + rows * stride, stride):
        first, last = samples[row], samples[row + columns - 1]
        for x in range(PAD):
            samples[row - PAD + x] = first
        for x in range(PAD):
            samples[row + columns + x] = last
    for y in range(1, PAD + 1):
        for at in range(start - PAD, start + columns + PAD, _LANES):
            store(samples, at - y * stride, load(samples, at, _LANES))
            store(samples, at + (rows - 1 + y) * stride, load(samples, at + (rows - 1) * stride, _LANES))


@inline
def _pair(samples: Array, at: int, step: int, reach: int) -> Vector:
    before = load(samples, at - reach * step, _LANES)
    after = load(samples, at + (reach + 1) * step, _LANES)
    return convert(before, np.int16) + convert(after, np.int16)


@routine
def _shift_half(pyramid: Pyramid, source: int, target: int, step: int) -> None:
    """Interpolate layer `target` half a pixel from `source`, with an 8-tap filter along `step`."""
    samples, layers, stride = pyramid
    start = layers[source, 0]
    offset = layers[target, 0] - layers[source, 0]
    for row in range(start, start + layers[0, 1] * stride, stride):
        for at in range(row, row + layers[0, 2], _LANES):
            near = _pair(samples, at, step, 0) * 40 - _pair(samples, at, step, 1) * 11
            value = near + _pair(samples, at, step, 2) * 4 - _pair(samples, at, step, 3) + 32 >> 6
            store(samples, at + offset, convert(minimum(maximum(value, 0), 255), np.uint8))
    _pad(pyramid, target)


@kernel
def _build(luma: Array, shift: int, pyramid: Pyramid, half_pixels: bool) -> None:
    samples, layers, stride = pyramid
    half = np.int32((1 << shift >> 1) + (128 << shift))
    down = np.int32(shift)
    for y in range(luma.shape[0]):
        row = layers[0, 0] + y * stride
        for x in range(luma.shape[1]):
            level = np.int32(np.int32(luma[y, x] + half) >> down)
            samples[row + x] = min(max(level, np.int32(0)), np.int32(255))
    _pad(pyramid, 0)
    scales = layers.shape[0] - HALF_PIXEL_PLANES
    for layer in range(1, scales):
        for y in range(layers[layer, 1]):
            row = layers[layer, 0] + y * stride
            above = layers[layer - 1, 0] + 2 * y * stride
            for x in range(layers[layer, 2]):
                at = above + 2 * x
                summed = samples[at] + samples[at + 1] + samples[at + stride] + samples[at + stride + 1]
                samples[row + x] = summed + 2 >> 2
        _pad(pyramid, layer)
    if half_pixels:
        _shift_half(pyramid, 0, scales, 1)
        _shift_half(pyramid, 0, scales + 1, stride)
        _shift_half(pyramid, scales, scales + 2, stride)


def build_pyramid(luma: Array, bits: int, reference: bool = True) -> Pyramid:
    """The pyramid of a luma plane of `bits` bits. The half-pixel planes are filled only for a `reference`."""
    layers, stride, size = _layers(luma.shape)
    pyramid = Pyramid(np.empty(size, np.uint8), layers, stride)
    _build(luma, bits - 8, pyramid, reference)
    return pyramid


@inline
def _four_rows(samples: Array, at: int, stride: int) -> Vector:
    upper = join(load(samples, at, 8), load(samples, at + stride, 8))
    return join(upper, join(load(samples, at + 2 * stride, 8), load(samples, at + 3 * stride, 8)))


@inline
def tile(pyramid: Pyramid, at: int) -> Vector:
    """The 8 x 8 samples from `at`, as one vector."""
    samples, _, stride = pyramid
    return join(_four_rows(samples, at, stride), _four_rows(samples, at + 4 * stride, stride))


@inline
def place(pyramid: Pyramid, layer: int, y: int, x: int) -> int:
    """The index of a tile's first sample. Clamping a tile to the padding does not change its samples."""
    layers = pyramid.layers
    y, x = min(max(y, -PAD), layers[layer, 1]), min(max(x, -PAD), layers[layer, 2])
    return int(layers[layer, 0] + y * pyramid.stride + x)


@inline
def _half_pixel_offset(pyramid: Pyramid, down: int, across: int) -> int:
    which = (down & 1) * 2 + (across & 1)
    layers = pyramid.layers
    layer = layers.shape[0] - HALF_PIXEL_PLANES - 1 + which if which else 0
    return int(layers[layer, 0] - layers[0, 0] + (down >> 1) * pyramid.stride + (across >> 1))


@inline
def quarter_offsets(pyramid: Pyramid, x: int, y: int) -> tuple[int, int]:
    """The offsets from a whole pixel to the two half-pixel samples whose mean gives a vector's fraction."""
    x, y = x & 3, y & 3
    # On a diagonal, take the two that were filtered one way only: they are sharper.
    flip = x & y & 1 & ~(x ^ y) >> 1
    one = _half_pixel_offset(pyramid, y >> 1, (x >> 1) + flip)
    return one, _half_pixel_offset(pyramid, y + 1 >> 1, (x + 1 >> 1) - flip)


@inline
def tile_between(pyramid: Pyramid, at: int, offsets: tuple[int, int]) -> Vector:
    first = tile(pyramid, at + offsets[0])
    return first if offsets[0] == offsets[1] else average(first, tile(pyramid, at + offsets[1]))
