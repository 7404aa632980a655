"""The luma pyramid for motion search: 8-bit padded planes, at half-pixel shifts and at coarser scales."""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.jit.compile import inline, kernel, routine
from mdcvideo.jit.vector import (
    Vector,
    average,
    convert,
    load,
    load_tile,
    maximum,
    minimum,
    multiply_pairs,
    saturating_add,
    splat,
    store,
)

PAD = 16
_SMALLEST = 24
_LANES = 16
_HALF_PIXEL_PLANES = 3


class Pyramid(NamedTuple):
    samples: Array
    """Flat uint8: the finest scale, the same moved half a pixel across, down and both, then the others."""
    layers: Array
    """(start, rows, columns) for each scale, from the finest."""
    stride: int


@functools.lru_cache(maxsize=8)
def _layers(shape: tuple[int, int]) -> tuple[Array, int, int]:
    shapes = [shape]
    while len(shapes) < 2 or min(shapes[-1]) >= _SMALLEST:
        shapes.append((shapes[-1][0] + 1 >> 1, shapes[-1][1] + 1 >> 1))
    stride = -(-shape[1] // _LANES) * _LANES + 2 * PAD
    row = 4
    layers = []
    for rows, columns in shapes:
        layers.append(((row + PAD) * stride + PAD, rows, columns))
        row += (rows + 2 * PAD) * (1 if layers[1:] else 1 + _HALF_PIXEL_PLANES)
    return np.array(layers), stride, (row + 4) * stride


@inline
def _plane_size(pyramid: Pyramid) -> int:
    """The offset from the finest scale to its first half-pixel plane, and from each of those to the next."""
    return int(pyramid.layers[0, 1] + 2 * PAD) * pyramid.stride


@routine
def _pad(pyramid: Pyramid, layer: int, offset: int) -> None:
    samples, layers, stride = pyramid
    start, rows, columns = layers[layer, 0] + offset, layers[layer, 1], layers[layer, 2]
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
    """Interpolate plane `target` half a pixel from `source`, with an 8-tap filter along `step`."""
    samples, layers, stride = pyramid
    start = layers[0, 0] + source * _plane_size(pyramid)
    offset = (target - source) * _plane_size(pyramid)
    for row in range(start, start + layers[0, 1] * stride, stride):
        for at in range(row, row + layers[0, 2], _LANES):
            near = _pair(samples, at, step, 0) * 40 - _pair(samples, at, step, 1) * 11
            value = near + _pair(samples, at, step, 2) * 4 - _pair(samples, at, step, 3) + 32 >> 6
            store(samples, at + offset, convert(minimum(maximum(value, 0), 255), np.uint8))
    _pad(pyramid, 0, target * _plane_size(pyramid))


@inline
def _halve(samples: Array, above: int, stride: int) -> Vector:
    """The means of 2 x 2 samples, for 8 columns from `above`."""
    summed = convert(load(samples, above, 16), np.int16) + convert(
        load(samples, above + stride, 16), np.int16
    )
    return convert(multiply_pairs(summed, splat(np.int16, 16, 1)) + 2 >> 2, np.uint8)


@kernel
def _build(luma: Array, shift: int, pyramid: Pyramid, half_pixels: bool) -> None:
    samples, layers, stride = pyramid
    (rows, columns), half = luma.shape, (1 << shift >> 1) + (128 << shift)
    for y in range(rows):
        row = layers[0, 0] + y * stride
        for x in range(0, columns - _LANES + 1, _LANES):
            levels = saturating_add(load(luma, (y, x), _LANES), splat(np.int16, _LANES, half)) >> shift
            store(samples, row + x, convert(minimum(maximum(levels, 0), 255), np.uint8))
        for x in range(columns & -_LANES, columns):
            samples[row + x] = min(max(luma[y, x] + half >> shift, 0), 255)
    _pad(pyramid, 0, 0)
    for layer in range(1, layers.shape[0]):
        for y in range(layers[layer, 1]):
            row, above = layers[layer, 0] + y * stride, layers[layer - 1, 0] + 2 * y * stride
            for x in range(0, layers[layer, 2], 8):
                store(samples, row + x, _halve(samples, above + 2 * x, stride))
        _pad(pyramid, layer, 0)
    if half_pixels:
        _shift_half(pyramid, 0, 1, 1)
        _shift_half(pyramid, 0, 2, stride)
        _shift_half(pyramid, 1, 3, stride)


def build_pyramid(luma: Array, bits: int, reference: bool = True) -> Pyramid:
    """The pyramid of a luma plane of `bits` bits. The half-pixel planes are filled only for a `reference`."""
    layers, stride, size = _layers(luma.shape)
    pyramid = Pyramid(np.empty(size, np.uint8), layers, stride)
    _build(luma, bits - 8, pyramid, reference)
    return pyramid


@inline
def tile(pyramid: Pyramid, at: int) -> Vector:
    """The 8 x 8 samples from `at`, as one vector."""
    return load_tile(pyramid.samples, at, pyramid.stride, splat(np.uint8, 64, 0))


@inline
def place(pyramid: Pyramid, layer: int, y: int, x: int) -> int:
    """The index of the first sample of a tile up to 16 wide. Clamping it to the padding changes no sample."""
    layers = pyramid.layers
    y, x = min(max(y, -PAD), layers[layer, 1]), min(max(x, -PAD), layers[layer, 2] - 1)
    return int(layers[layer, 0] + y * pyramid.stride + x)


@inline
def _half_pixel_offset(pyramid: Pyramid, down: int, across: int) -> int:
    which = (down & 1) * 2 + (across & 1)
    return which * _plane_size(pyramid) + (down >> 1) * pyramid.stride + (across >> 1)


@inline
def quarter_offsets(pyramid: Pyramid, x: int, y: int) -> tuple[int, int]:
    """The offsets from a whole pixel to the two half-pixel samples whose mean gives a vector's fraction."""
    x, y = x & 3, y & 3
    # On a diagonal, take the two that were filtered one way only: they are sharper.
    flip = x & y & 1 & ~(x ^ y) >> 1
    one = _half_pixel_offset(pyramid, y >> 1, (x >> 1) + flip)
    return one, _half_pixel_offset(pyramid, y + 1 >> 1, (x + 1 >> 1) - flip)


@inline
def tile_between(pyramid: Pyramid, at: int, offsets: tuple[int, int], like: Vector) -> Vector:
    """Eight rows at a quarter-pixel position, with as many samples as `like`."""
    samples, _, stride = pyramid
    first = load_tile(samples, at + offsets[0], stride, like)
    if offsets[0] == offsets[1]:
        return first
    return average(first, load_tile(samples, at + offsets[1], stride, like))
