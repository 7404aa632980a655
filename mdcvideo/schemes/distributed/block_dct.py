"""The orthonormal 8 x 8 DCT in integers, with its coefficients in zigzag order."""

from __future__ import annotations

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.jit.compile import inline, kernel, routine
from mdcvideo.jit.vector import Vector, convert, load, store
from mdcvideo.jit.views import local, view

SIZE, AREA = 8, 64
_BASIS_BITS = 12
_HALF_COSINES = (2048, 2009, 1892, 1703, 1448, 1138, 784, 400, 0)  # of 0 to 90 degrees
SAMPLE_LIMIT = 1 << 13
COEFFICIENT_LIMIT = 1 << 16


def _cosine(sixteenths: int) -> int:
    """Half the cosine of `sixteenths` x pi / 16, in fixed point."""
    angle = abs((sixteenths + 16) % 32 - 16)
    return _HALF_COSINES[angle] if angle <= 8 else -_HALF_COSINES[16 - angle]


_BASIS = np.array(
    [[_cosine(k * (2 * n + 1) if k else 4) for n in range(SIZE)] for k in range(SIZE)], np.int32
)
_TRANSPOSED = np.ascontiguousarray(_BASIS.T)
ZIGZAG = np.array(
    sorted(range(AREA), key=lambda at: (at // SIZE + at % SIZE, at * (-1) ** (at // SIZE + at % SIZE + 1))),
    np.int32,
)


@inline
def _product_row(factors: Array, at: int, rows: Array) -> Vector:
    """One row of a matrix product: the rows of `rows`, weighted by the 8 factors from index `at`."""
    total: Vector = load(rows, 0, SIZE) * factors[at] + (1 << _BASIS_BITS - 1)
    for row in range(1, SIZE):
        total += load(rows, SIZE * row, SIZE) * factors[at + row]
    return total >> _BASIS_BITS


@routine
def _triple_product(left: Array, block: Array, right: Array) -> None:
    """Replace `block` by the matrix product left @ block @ right. All three are 8 x 8."""
    half = local(np.int32, AREA)
    for row in range(0, AREA, SIZE):
        store(half, row, _product_row(left, row, block))
    for row in range(0, AREA, SIZE):
        store(block, row, _product_row(half, row, right))


@inline
def transform(plane: Array, top: int, left: int, block: Array) -> None:
    """Fill `block` with the DCT, in raster order, of the int16 samples from (`top`, `left`)."""
    for row in range(SIZE):
        store(block, SIZE * row, convert(load(plane, (top + row, left), SIZE), np.int32))
    _triple_product(view(_BASIS), block, view(_TRANSPOSED))


@kernel
def _analyse(plane: Array, blocks: Array) -> None:
    block = local(np.int32, AREA)
    order = view(ZIGZAG)
    for y in range(blocks.shape[0]):
        for x in range(blocks.shape[1]):
            transform(plane, SIZE * y, SIZE * x, block)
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
            _triple_product(view(_TRANSPOSED), block, view(_BASIS))
            for at in range(AREA):
                sample = min(max(block[at], -SAMPLE_LIMIT), SAMPLE_LIMIT)
                plane[SIZE * y + (at >> 3), SIZE * x + (at & 7)] = sample


def padded(plane: Array, border: int = 0) -> Array:
    """Repeat a plane's edges out to whole blocks, and then by `border` samples all round."""
    widths = [(border, border + -length % SIZE) for length in plane.shape]
    return np.pad(plane, widths, "edge") if any(map(any, widths)) else np.ascontiguousarray(plane)


def grid(shape: tuple[int, ...]) -> tuple[int, int]:
    """The rows and columns of blocks that cover a plane."""
    return -(-shape[0] // SIZE), -(-shape[1] // SIZE)


def per_sample(per_block: Array, shape: tuple[int, ...], down: int = 0, across: int = 0) -> Array:
    """Repeat each block's value over its samples. `down` and `across` are log2 of the subsampling."""
    return per_block.repeat(SIZE >> down, 0).repeat(SIZE >> across, 1)[: shape[0], : shape[1]]


def analyse(plane: Array) -> Array:
    """The DCT blocks of an int16 plane, as int32 (rows, columns, AREA)."""
    blocks = np.empty((*grid(plane.shape), AREA), np.int32)
    _analyse(padded(plane), blocks)
    return blocks


def synthesise(blocks: Array, shape: tuple[int, ...]) -> Array:
    plane = np.empty((SIZE * blocks.shape[0], SIZE * blocks.shape[1]), np.int16)
    _synthesise(blocks, plane)
    return np.ascontiguousarray(plane[: shape[0], : shape[1]])
