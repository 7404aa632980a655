"""Portable SIMD for kernels. Each function here is the NumPy twin of its LLVM IR in `backend/vector_ir.py`.

Vectors take + - * & ^ >> and << with a vector or a scalar, and keep their element type: only `convert` widens
them.
"""

from __future__ import annotations

import numpy as np

from mdcvideo.arrays import Array

Vector = Array
Index = int | tuple[int, ...]


def _flat(array: Array, index: Index) -> int:
    return int(np.ravel_multi_index(index, array.shape)) if isinstance(index, tuple) else index


def load(array: Array, index: Index, count: int) -> Vector:
    """Load `count` consecutive elements of a view. `count` must be a compile-time constant."""
    return array.ravel()[_flat(array, index) :][:count].copy()


def load_tile(array: Array, index: int, stride: int, like: Vector) -> Vector:
    """Load eight rows that lie `stride` apart, as one vector with as many lanes as `like`."""
    return np.concatenate([load(array, index + row * stride, len(like) // 8) for row in range(8)])


def store(array: Array, index: Index, vector: Vector) -> None:
    """Lanes that are wider than the array's elements are truncated."""
    array.ravel()[_flat(array, index) :][: len(vector)] = vector


def join(first: Vector, second: Vector) -> Vector:
    return np.concatenate([first, second])


def halves(vector: Vector) -> tuple[Vector, Vector]:
    return vector[: len(vector) // 2], vector[len(vector) // 2 :]


def interleave(first: Vector, second: Vector) -> Vector:
    """Pair each lane of one vector with the same lane of the other.

    The pairs of lanes 0 to 3 of every eight come first, and then the others. Every CPU has that order
    as an instruction. `narrow` restores the order of the lanes.
    """
    return np.stack([first, second], axis=1).reshape(-1, 2, 8).swapaxes(0, 1).ravel()


def multiply_pairs(left: Vector, right: Vector) -> Vector:
    """The int32 sums of the products of adjacent int16 lanes."""
    return np.asarray((left.astype(np.int32) * right).reshape(-1, 2).sum(axis=1, dtype=np.int32))


def narrow(vector: Vector) -> Vector:
    """Saturate int32 lanes in the order of `interleave` to int16 lanes in their own order."""
    return np.clip(vector, -32768, 32767).astype(np.int16).reshape(2, -1, 4).swapaxes(0, 1).ravel()


def splat(dtype: type, count: int, value: int) -> Vector:
    return np.full(count, value, dtype)


def convert(vector: Vector, dtype: type) -> Vector:
    return vector.astype(dtype)


def minimum(left: Vector, right: Vector | int) -> Vector:
    return np.minimum(left, right)


def maximum(left: Vector, right: Vector | int) -> Vector:
    return np.maximum(left, right)


def saturating_add(left: Vector, right: Vector) -> Vector:
    limits = np.iinfo(left.dtype)
    return np.clip(left.astype(np.int64) + right, limits.min, limits.max).astype(left.dtype)


def average(left: Vector, right: Vector) -> Vector:
    """The mean of unsigned lanes, rounded up."""
    return np.asarray(left.astype(np.int64) + right + 1 >> 1, left.dtype)


def absolute(vector: Vector) -> Vector:
    return np.asarray(np.abs(vector))


def total(vector: Vector) -> int:
    """The sum of the lanes, taken in their own type."""
    return int(vector.sum(dtype=vector.dtype))


def largest(vector: Vector) -> int:
    """The greatest of signed lanes."""
    return int(vector.max())


def sad(one: Vector, other: Vector) -> int:
    """The sum of the absolute differences of uint8 lanes."""
    return int(np.abs(one.astype(np.int64) - other).sum())


def at_least(vector: Vector, bound: Vector | int) -> int:
    """A mask with bit n set where lane n reaches `bound`."""
    return sum(1 << int(lane) for lane in np.flatnonzero(vector >= bound))


def butterfly(vector: Vector, distance: int) -> Vector:
    """One Hadamard stage: lanes a constant `distance` apart become their sum and difference."""
    order = np.arange(len(vector))
    partner = vector[order ^ distance]
    return np.asarray(np.where(order & distance, partner - vector, partner + vector))


def lowest_bit(mask: int) -> int:
    """The index of the lowest set bit of a nonzero int64."""
    return (mask & -mask).bit_length() - 1


def bit_length(value: int) -> int:
    """The bit length of a non-negative int64."""
    return int(value).bit_length()


def bit_count(mask: int) -> int:
    return int(mask).bit_count()
