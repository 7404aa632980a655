"""Matching-pursuit atoms, and adding them to pictures. A set of atoms is int32 (atoms, COLUMNS)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.jit.compile import inline, kernel, routine
from mdcvideo.jit.views import view
from mdcvideo.media.picture import PICTURE_BITS, Picture
from mdcvideo.schemes.pursuit.dictionary import REACH, SPANS, TAP_BITS, TAPS

PLANE, Y, X, VERTICAL, HORIZONTAL, AMPLITUDE, ROLE, COLUMNS = range(8)
"""An atom's columns. Y and X are its centre, and VERTICAL and HORIZONTAL index the dictionary's shapes."""
OWN, SHARED, SIDE = range(3)
"""The roles of an atom: the central loop's, sent in one description or in both; or a side loop's."""
NO_ATOMS = np.zeros((0, COLUMNS), np.int32)

MAX_ATOMS = 30_000
"""The limit for one loop in one frame."""
MAX_AMPLITUDE = 1 << 19
STEP_BITS = 6
STEPS = np.array([(16, 19, 23, 27)[code & 3] << (code >> 2) >> 4 for code in range(1 << STEP_BITS)])
"""The quantiser steps in picture units, four to an octave. An amplitude is a multiple of one."""

TILE = 16
MARGIN = REACH + 1
_PEAK = 1 << PICTURE_BITS - 1


class Raster(NamedTuple):
    """A picture's planes in one int32 array, one below another, with MARGIN zeros around each."""

    samples: Array
    planes: Array
    """For each plane: (its first row in `samples`, rows, columns). Its first column is MARGIN."""

    @classmethod
    def of(cls, picture: Picture) -> Raster:
        shapes = np.array([plane.shape for plane in picture])
        spans = -(-shapes // TILE) * TILE + MARGIN
        samples = np.zeros((spans[:, 0].sum() + MARGIN, spans[0, 1] + MARGIN), np.int32)
        raster = cls(samples, np.column_stack([spans[:, 0].cumsum() - spans[:, 0] + MARGIN, shapes]))
        for target, plane in zip(raster.picture(), picture, strict=True):
            target[:] = plane
        return raster

    def picture(self) -> Picture:
        """Views of the planes."""
        return tuple(
            self.samples[top : top + rows, MARGIN : MARGIN + columns]
            for top, rows, columns in self.planes.tolist()
        )


@inline
def taps_inside(shape: int, centre: int, length: int) -> tuple[int, int]:
    """The range of a shape's taps that lie in the plane."""
    spans = view(SPANS)
    return max(spans[shape, 0], REACH - centre), min(spans[shape, 1], REACH - centre + length)


@inline
def corner(raster: Raster, plane: int, y: int, x: int) -> int:
    """The flat index of the sample under tap (0, 0) of an atom."""
    return int((raster.planes[plane, 0] + y - REACH) * raster.samples.shape[1] + MARGIN + x - REACH)


@routine
def add_atom(raster: Raster, atoms: Array, n: int, sign: int) -> None:
    """Add atom n times `sign`. Each atom is rounded separately, so their order does not matter."""
    taps = view(TAPS)
    plane, vertical, horizontal = atoms[n, PLANE], atoms[n, VERTICAL], atoms[n, HORIZONTAL]
    top, bottom = taps_inside(vertical, atoms[n, Y], raster.planes[plane, 1])
    left, right = taps_inside(horizontal, atoms[n, X], raster.planes[plane, 2])
    origin = corner(raster, plane, atoms[n, Y], atoms[n, X])
    for row in range(top, bottom):
        at = origin + row * raster.samples.shape[1]
        height = atoms[n, AMPLITUDE] * taps[vertical, row]
        for column in range(left, right):
            value = height * taps[horizontal, column] + (1 << 2 * TAP_BITS - 1) >> 2 * TAP_BITS
            raster.samples[at + column] += sign * value


@kernel
def _add_all(raster: Raster, atoms: Array) -> None:
    for n in range(atoms.shape[0]):
        add_atom(raster, atoms, n, 1)


def clipped(picture: Picture) -> Picture:
    """Clip to the nominal range, as int16. Every reference picture of a loop must be in that range."""
    return tuple(np.clip(plane, -_PEAK, _PEAK - 1).astype(np.int16) for plane in picture)


def add_atoms(picture: Picture, atoms: Array) -> Picture:
    raster = Raster.of(picture)
    _add_all(raster, np.ascontiguousarray(atoms))
    return clipped(raster.picture())


def energy(atoms: Array) -> int:
    return int(np.square(atoms[:, AMPLITUDE], dtype=np.int64).sum())
