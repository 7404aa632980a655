"""The orthonormal 8 x 8 DCT in integers, with its coefficients in zigzag order."""

from __future__ import annotations

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.jit.compile import inline, kernel, routine
from mdcvideo.jit.vector import Vector, convert, load, store
from mdcvideo.jit.views import local, view

SIDE, AREA = 8, 64
_BASIS_BITS = 12
_HALF_COSINES = (2048, 2009, 1892, 1703, 1448, 1138, 784, 400, 0)  # of 0 to 90 degrees
SAMPLE_LIMIT = 1 << 13
COEFFICIENT_LIMIT = 1 << 16


def _cosine(sixteenths: int) -> int:
    angle = abs((sixteenths + 16) % 32 - 16)
    return _HALF_COSINES[angle] if angle <= 8 else -_HALF_COSINES[16 - angle]


_BASIS = np.array(
    [[_cosine(k * (2 * n + 1) if k else 4) for n in range(SIDE)] for k in range(SIDE)], np.int32
)
_TRANSPOSED = np.ascontiguousarray(_BASIS.T)
ZIGZAG = np.array(
    sorted(range(AREA), key=lambda at: (at // SIDE + at % SIDE, at * (-1) ** (at // SIDE + at % SIDE + 1))),
    np.int32,
)


@inline
def _combined(factors: Array, at: int, rows: Array) -> Vector:
    total: Vector = load(rows, 0, SIDE) * factors[at] + (1 << _BASIS_BITS - 1)
    for row in range(1, SIDE):
        total += load(rows, SIDE * row, SIDE) * factors[at + row]
    return total >> _BASIS_BITS


@routine
def _sandwich(left: Array, block: Array, right: Array) -> None:
    """Replace a block by the product of the three matrices."""
    half = local(np.int32, AREA)
    for row in range(0, AREA, SIDE):
        store(half, row, _combined(left, row, block))
    for row in range(0, AREA, SIDE):
        store(block, row, _combined(half, row, right))


@inline
def transform(plane: Array, top: int, left: int, block: Array) -> None:
    """Fill `block`, in raster order, from the int16 samples at a place."""
    for row in range(SIDE):
        store(block, SIDE * row, convert(load(plane, (top + row, left), SIDE), np.int32))
    _sandwich(view(_BASIS), block, view(_TRANSPOSED))


@kernel
def _analyse(plane: Array, blocks: Array) -> None:
    block = local(np.int32, AREA)
    order = view(ZIGZAG)
    for y in range(blocks.shape[0]):
        for x in range(blocks.shape[1]):
            transform(plane, SIDE * y, SIDE * x, block)
            for k in range(AREA):
                blocks[y, x, k] = block[order[k]]


@kernel
def _synthesise(blocks: Array, plane: Array) -> None:
    block = local(np.int32, AREA)
    order = view(ZIGZAG)
    for y in range(blocks.shape[0]):
        for x in range(blocks.shape[1]):
            for k in range(AREA):
                block[order[k]] = blocks[y, x, k]
            _sandwich(view(_TRANSPOSED), block, view(_BASIS))
            for at in range(AREA):
                plane[SIDE * y + (at >> 3), SIDE * x + (at & 7)] = min(
                    max(block[at], -SAMPLE_LIMIT), SAMPLE_LIMIT
                )


def padded(plane: Array, border: int = 0) -> Array:
    """To whole blocks, and by a border all round."""
    widths = [(border, border + -length % SIDE) for length in plane.shape]
    return np.pad(plane, widths, "edge") if any(map(any, widths)) else np.ascontiguousarray(plane)


def grid(shape: tuple[int, ...]) -> tuple[int, int]:
    return -(-shape[0] // SIDE), -(-shape[1] // SIDE)


def analyse(plane: Array) -> Array:
    """int32 (rows, columns, AREA) of an int16 plane."""
    blocks = np.empty((*grid(plane.shape), AREA), np.int32)
    _analyse(padded(plane), blocks)
    return blocks


def synthesise(blocks: Array, shape: tuple[int, ...]) -> Array:
    plane = np.empty((SIDE * blocks.shape[0], SIDE * blocks.shape[1]), np.int16)
    _synthesise(blocks, plane)
    return np.ascontiguousarray(plane[: shape[0], : shape[1]])
