"""Entropy coding of one slice's atoms. The same functions encode and decode.

The 8 x 8 cells are visited in raster order. In each, a flag says whether another atom follows, and that
atom's fields come after it.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.entropy import range_coder
from mdcvideo.entropy.mixer import (
    MAX_NUMBER_BITS,
    Contexts,
    Mixer,
    Priors,
    code_flag,
    code_mixed,
    code_number,
    priors,
)
from mdcvideo.entropy.range_coder import code_raw
from mdcvideo.jit.compile import inline, kernel, routine
from mdcvideo.jit.vector import bit_length
from mdcvideo.jit.views import view
from mdcvideo.schemes.pursuit.atoms import (
    AMPLITUDE,
    COLUMNS,
    HORIZONTAL,
    MAX_AMPLITUDE,
    OWN,
    PLANE,
    ROLE,
    SHARED,
    SIDE,
    STEP_BITS,
    STEPS,
    VERTICAL,
    X,
    Y,
)
from mdcvideo.schemes.pursuit.dictionary import SHAPES

_CELL_BITS = 3
_CELL = 1 << _CELL_BITS
_BORDER = 3
"""Atoms up to this many cells away are context for whether a cell has one."""
_LEARNING_RATE = 160
_NUMBER, _SHAPE_BITS = 2 * MAX_NUMBER_BITS, 5
_NODES, _DENSITIES = 1 << _SHAPE_BITS, 16
_COUNT, _CENTRAL_STEP, _SIDE_STEP, _DECODED = range(4)
"""The entries of `totals`: a slice's count of atoms, its two step indices, and the atoms decoded so far."""

ATOMS = Contexts("atoms")
_TOTAL = ATOMS.table(2, _NUMBER)
_MORE_BY_DENSITY = ATOMS.table(2, _DENSITIES)
_MORE_BY_NEAR = ATOMS.table(4, 8)
_MORE_BY_FAR = ATOMS.table(_DENSITIES // 2, 8)
_IS_SIDE = ATOMS.table(1 + 2 * 3)
_IS_SHARED = ATOMS.table(1 + 8)
_SHAPE = ATOMS.table(_NODES)
_SHAPE_BY_PLANE = ATOMS.table(2, _NODES)
_SHAPE_BY_OTHER = ATOMS.table(SHAPES, _NODES)
_LEVEL = ATOMS.table(2, _NUMBER)
_LEVEL_BY_NEAR = ATOMS.table(4, _NUMBER)


class Slice(NamedTuple):
    """The atoms that arrived of one description's slice, and whether they are all of them."""

    atoms: Array
    complete: bool
    steps: tuple[int, int] = (0, 0)


@routine
def _code_shape(mixer: Mixer, table: int, shape: int) -> int:
    """Code a shape's index down a binary tree, skipping the bits that can only be 0."""
    node = 1
    for place in range(_SHAPE_BITS - 1, -1, -1):
        node <<= 1
        if ((node | 1) << place) - _NODES < SHAPES:
            node |= code_flag(mixer, _SHAPE + (node >> 1), table + (node >> 1), shape >> place & 1 == 1)
    return node - _NODES


@inline
def _code_atom(mixer: Mixer, atoms: Array, n: int, totals: Array, near: int, roles: bool) -> None:
    """Code atom n's role, shapes and amplitude. The caller codes its position."""
    chroma, role = int(atoms[n, PLANE] > 0), atoms[n, ROLE]
    last = atoms[n - 1, ROLE] if n else OWN
    side = roles and code_flag(mixer, _IS_SIDE, _IS_SIDE + 1 + 3 * chroma + last, role == SIDE)
    vertical = _code_shape(mixer, _SHAPE_BY_PLANE + chroma * _NODES, atoms[n, VERTICAL])
    horizontal = _code_shape(mixer, _SHAPE_BY_OTHER + vertical * _NODES, atoms[n, HORIZONTAL])
    step = view(STEPS)[totals[_SIDE_STEP if side else _CENTRAL_STEP]]
    by_role = _LEVEL + int(side) * _NUMBER
    by_near = _LEVEL_BY_NEAR + (near >> 1) * _NUMBER
    level = 1 + code_number(mixer, by_role, by_near, max(abs(atoms[n, AMPLITUDE]) // step - 1, 0))
    sign = 1 - 2 * code_raw(mixer.coder, 1, int(atoms[n, AMPLITUDE] < 0))
    shared = roles and not side and code_flag(mixer, _IS_SHARED, _IS_SHARED + min(level, 8), role == SHARED)
    atoms[n, VERTICAL], atoms[n, HORIZONTAL] = vertical, horizontal
    atoms[n, AMPLITUDE] = sign * min(level * step, MAX_AMPLITUDE)
    atoms[n, ROLE] = SIDE if side else SHARED if shared else OWN


@inline
def _nearby_atoms(counts: Array, row: int, column: int) -> tuple[int, int]:
    """Two contexts from 0 to 7: the atoms coded so far in adjacent cells, and within _BORDER cells."""
    near = 2 * (counts[row, column - 1] + counts[row - 1, column])
    near += counts[row - 1, column - 1] + counts[row - 1, column + 1]
    far = 0
    for y in range(row - _BORDER, row + 1):
        for x in range(column - _BORDER, column + _BORDER + 1):
            far += counts[y, x]
    return min(near, bit_length(near) + 2, 7), min(bit_length(far * far) + 1 >> 1, 7)


@inline
def _code_more(mixer: Mixer, chroma: int, density: int, here: int, nearby: tuple[int, int], bit: int) -> int:
    """Code whether a cell that has `here` atoms so far has another."""
    contexts = (
        _MORE_BY_DENSITY + chroma * _DENSITIES + density,
        _MORE_BY_NEAR + min(here, 3) * 8 + nearby[0],
        _MORE_BY_FAR + (density >> 1) * 8 + nearby[1],
    )
    return code_mixed(mixer, contexts, bit)


@kernel
def _code_slice(mixer: Mixer, arrays: tuple[Array, Array, Array, Array], cells: int, roles: bool) -> None:
    atoms, totals, bands, counts = arrays
    total = totals[_COUNT] = code_number(mixer, _TOTAL, _TOTAL + _NUMBER, totals[_COUNT])
    for index in range(_CENTRAL_STEP, _CENTRAL_STEP + (1 + int(roles)) * int(total > 0)):
        totals[index] = code_raw(mixer.coder, STEP_BITS, totals[index])
    n, row, most = 0, 0, min(total, atoms.shape[0])
    for plane in range(bands.shape[0]):
        row += _BORDER
        for top in range(bands[plane, 0], bands[plane, 1], _CELL):
            for left in range(0, bands[plane, 2], _CELL):
                column = _BORDER + (left >> _CELL_BITS)
                nearby = _nearby_atoms(counts, row, column)
                while n < most:
                    density = min(bit_length(((total - n) << 10) // cells), _DENSITIES - 1)
                    y, x = atoms[n, Y] - top, atoms[n, X] - left
                    here = int(atoms[n, PLANE] == plane and 0 <= y < _CELL and 0 <= x < _CELL)
                    if not _code_more(mixer, int(plane > 0), density, counts[row, column], nearby, here):
                        break
                    place = code_raw(mixer.coder, 2 * _CELL_BITS, y << _CELL_BITS | x)
                    atoms[n, PLANE] = plane
                    atoms[n, Y] = min(top + (place >> _CELL_BITS), bands[plane, 1] - 1)
                    atoms[n, X] = min(left + place % _CELL, bands[plane, 2] - 1)
                    _code_atom(mixer, atoms, n, totals, nearby[0], roles)
                    if mixer.coder.registers.exhausted:
                        return
                    n = totals[_DECODED] = n + 1
                    counts[row, column] += 1
                if n == most or mixer.coder.registers.exhausted:
                    return
                cells -= 1
            row += 1


def _code(
    coder: range_coder.RangeCoder,
    atoms: Array,
    totals: Array,
    bands: Array,
    roles: bool,
    start: Priors = "inter",
) -> None:
    rows = -((bands[:, 0] - bands[:, 1]) // _CELL)
    columns = -(-bands[:, 2] // _CELL)
    counts = np.zeros(((rows + _BORDER).sum(), columns[0] + 2 * _BORDER), np.int32)
    mixer = ATOMS.mixer(coder, start, _LEARNING_RATE)
    _code_slice(mixer, (atoms, totals, bands, counts), int(rows @ columns), roles)


def encode_slice(
    atoms: Array, steps: tuple[int, int], bands: Array, roles: bool, start: Priors = "inter"
) -> bytes:
    """Code the atoms whose centres lie in `bands`, which has (first row, end row, columns) for each plane.

    `steps` are the central and the side loop's indices into STEPS. Without `roles`, all atoms are OWN.
    """
    atoms = atoms[(bands[atoms[:, PLANE], 0] <= atoms[:, Y]) & (atoms[:, Y] < bands[atoms[:, PLANE], 1])]
    atoms = atoms[np.lexsort((atoms[:, X] // _CELL, atoms[:, Y] // _CELL, atoms[:, PLANE]))]
    samples = int((bands[:, 1] - bands[:, 0]) @ bands[:, 2])
    coder = range_coder.encoder(np.empty(128 * len(atoms) + samples // 4 + 256, np.uint8))
    _code(coder, atoms, np.array([len(atoms), *steps, 0]), bands, roles, start)
    return range_coder.finish(coder) or bytes(1)


def decode_slice(data: bytes, bands: Array, roles: bool) -> Slice:
    """The atoms in any prefix of a slice's bytes."""
    # An atom's position and sign take seven bits, which bounds the count whatever the stream claims.
    atoms = np.zeros((min(8 * len(data) // 7 + 1, 1 << 16), COLUMNS), np.int32)
    totals = np.zeros(4, np.int64)
    coder = range_coder.decoder(data)
    _code(coder, atoms, totals, bands, roles)
    complete = totals[_DECODED] == totals[_COUNT] and not coder.registers.exhausted
    return Slice(
        atoms[: totals[_DECODED]], bool(complete), (int(totals[_CENTRAL_STEP]), int(totals[_SIDE_STEP]))
    )


@functools.cache
def shape_bits() -> Array:
    """The bits that each shape costs under the priors, minus its cost if all were equally likely."""
    weights = priors("atoms-inter", ATOMS.size) / 2**16
    odds = weights[_SHAPE : _SHAPE + _NODES] + weights[_SHAPE_BY_PLANE : _SHAPE_BY_PLANE + _NODES]
    nats = np.zeros(SHAPES)
    for shape in range(SHAPES):
        for place in range(_SHAPE_BITS):
            if (shape >> place | 1) << place < SHAPES:
                sign = 1 - 2 * (shape >> place & 1)
                nats[shape] += np.logaddexp(0, sign * odds[_NODES + shape >> place + 1])
    return np.asarray(np.round(nats / np.log(2) - np.log2(SHAPES), 2))
