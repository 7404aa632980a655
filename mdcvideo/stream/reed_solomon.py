"""A systematic Reed-Solomon erasure code over GF(256), in its Cauchy form.

Symbols 0 to k - 1 are the sources. Symbol i, from k on, is the sum over j of source j times 1 / (i xor j).
Every square part of that matrix can be inverted, so any k symbols give back the sources.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.jit.compile import inline, kernel
from mdcvideo.jit.vector import load, store

MAX_SYMBOLS = 256
_POLYNOMIAL = 0x11D
_LANES = 32


def _field_tables() -> tuple[Array, Array]:
    """The product of every two elements, and the inverse of each."""
    powers = [1]
    for _ in range(254):
        powers.append(powers[-1] << 1 ^ _POLYNOMIAL * (powers[-1] >> 7))
    logs = np.argsort(powers)
    products = np.zeros((256, 256), np.uint8)
    products[1:, 1:] = np.array(powers)[(logs[:, None] + logs) % 255]
    return products, (products == 1).argmax(axis=1).astype(np.uint8)


_PRODUCTS, _INVERSES = _field_tables()


@inline
def _add_multiple(target: Array, row: int, source: Array, other: int, factor: int, products: Array) -> None:
    for x in range(target.shape[1]):
        target[row, x] ^= products[factor, source[other, x]]


@inline
def _tabulate(symbols: Array, number: int, products: Array, multiples: Array) -> None:
    """Fill rows 0 to 15 with a symbol times 0 to 15, and the next 16 with it times 16 times those."""
    for half in range(2):
        for factor in range(1, 16):
            row, low = 16 * half + factor, factor & -factor
            if factor == low:
                for x in range(symbols.shape[1]):
                    multiples[row, x] = products[factor << 4 * half, symbols[number, x]]
            else:
                for x in range(0, multiples.shape[1], _LANES):
                    parts = (
                        load(multiples, (row - low, x), _LANES),
                        load(multiples, (16 * half + low, x), _LANES),
                    )
                    store(multiples, (row, x), parts[0] ^ parts[1])


@kernel
def _multiply(matrix: Array, symbols: Array, result: Array, products: Array, multiples: Array) -> None:
    for column in range(matrix.shape[1]):
        _tabulate(symbols, column, products, multiples)
        for row in range(matrix.shape[0]):
            low, high = matrix[row, column] & 15, 16 + (matrix[row, column] >> 4)
            for x in range(0, result.shape[1], _LANES):
                product = load(multiples, (low, x), _LANES) ^ load(multiples, (high, x), _LANES)
                store(result, (row, x), load(result, (row, x), _LANES) ^ product)


def _product(matrix: Array, symbols: Array) -> Array:
    """A matrix times the symbols, which are rows."""
    room = -(-symbols.shape[1] // _LANES) * _LANES
    result, multiples = np.zeros((len(matrix), room), np.uint8), np.zeros((32, room), np.uint8)
    if len(matrix):
        _multiply(matrix, np.array(symbols, order="C"), result, _PRODUCTS, multiples)
    return result[:, : symbols.shape[1]]


@kernel
def _eliminate(system: Array, products: Array, inverses: Array) -> None:
    """Gauss-Jordan elimination, in place. A Cauchy matrix has no zero minor, so it needs no pivoting."""
    for pivot in range(system.shape[0]):
        scale = inverses[system[pivot, pivot]]
        for x in range(system.shape[1]):
            system[pivot, x] = products[scale, system[pivot, x]]
        for row in range(system.shape[0]):
            if row != pivot:
                _add_multiple(system, row, system, pivot, system[row, pivot], products)


def _cauchy(parity_numbers: Sequence[int], source_numbers: Sequence[int]) -> Array:
    rows, columns = np.array(parity_numbers, np.intp), np.array(source_numbers, np.intp)
    matrix: Array = _INVERSES[rows[:, None] ^ columns]
    return matrix


def parity(sources: Array, numbers: Sequence[int]) -> Array:
    """The parity symbols of these numbers, as rows. `sources` is uint8, with a symbol in each row."""
    return _product(_cauchy(numbers, range(len(sources))), sources)


def recover(symbols: Array, numbers: Sequence[int]) -> Array:
    """The k sources, from any k symbols. `numbers` gives the number of each row, and must rise."""
    count = len(numbers)
    known = [number for number in numbers if number < count]
    sources = np.empty(symbols.shape, np.uint8)
    sources[known] = symbols[: len(known)]
    if lost := sorted(set(range(count)) - set(known)):
        parity_numbers = numbers[len(known) :]
        sums = symbols[len(known) :] ^ _product(_cauchy(parity_numbers, known), sources[known])
        system = np.hstack([_cauchy(parity_numbers, lost), sums])
        _eliminate(system, _PRODUCTS, _INVERSES)
        sources[lost] = system[:, len(lost) :]
    return sources
