"""The frame of `shifted`: two bases that differ at the coarsest level (Petrisor 2009, section 3.1)."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.schemes.stills.bases import FACTORS, Basis, Shift, filter_lines
from mdcvideo.schemes.stills.strands import Part


class Half(NamedTuple):
    """A quincunx component of a subband at the coarsest level."""

    shifted: int
    phase: int


SOURCES = {
    "plain": (Half(0, 0), Half(0, 1)),
    "shifted": (Half(1, 0), Half(1, 1)),
    **{f"mixed{a}{b}": (Half(0, a), Half(1, b)) for a in (0, 1) for b in (0, 1)},
}
"""The ways to fill a detail subband: the halves that descriptions A and B carry."""

_FREQUENCIES = 32
_REACH = 4
_LEAST_SINGULAR_VALUE = 0.02
_ALIASES = np.pi / 2 * np.array([(i, j) for i in range(4) for j in range(4) if (i + j) % 2 == 0])


class Choice(NamedTuple):
    """The subbands that are sent of the coarsest level, beside both approximations."""

    shift: Shift
    dh: str = "plain"
    dv: str = "plain"
    dd: str = "plain"

    def halves(self, orientation: int) -> tuple[Half, Half]:
        return SOURCES[(self.dv, self.dh, self.dd)[orientation - 1]]

    def rows(self) -> tuple[tuple[int, Half], ...]:
        """The ten halves, each with its orientation."""
        approximations = [(0, half) for half in SOURCES["plain"] + SOURCES["shifted"]]
        return (*approximations, *((each, half) for each in (1, 2, 3) for half in self.halves(each)))


CRITICAL_ROWS = tuple((orientation, half) for orientation in range(4) for half in SOURCES["plain"])


def _response(frequencies: Array, high: int, place: int, factors: Sequence[float]) -> Array:
    """That of the filter along one axis whose output lies at the sample `place`."""
    impulses = np.eye(4 * _REACH + 1)
    taps = np.arange(-_REACH, _REACH + 1)
    filter_lines(impulses, high, factors=factors)
    return np.asarray(
        np.exp(1j * frequencies[..., None] * (taps + place)) @ impulses[2 * _REACH, _REACH:-_REACH]
    )


@functools.cache
def noise_gain(shift: Shift, rows: Sequence[tuple[int, Half]], factors: Sequence[float] = FACTORS) -> float:
    """The dual frame's squared error in eight samples, for codestream noise (eq. 3.6); infinite if there is none.

    The matrix is taken over the quincunx lattice's eight aliases, and has the polyphase matrix's
    singular values.
    """
    grid = np.pi * np.arange(_FREQUENCIES) / _FREQUENCIES
    down = grid[:, None, None] + _ALIASES[:, 0]
    across = grid[:, None] + _ALIASES[:, 1]
    matrix = [
        _response(down, kind >> 1, (half.shifted & shift.down ^ kind >> 1) + 2 * half.phase, factors)
        * _response(across, kind & 1, half.shifted & shift.across ^ kind & 1, factors)
        for kind, half in rows
    ]
    values = np.linalg.svd(np.stack(matrix, axis=-2) / math.sqrt(len(_ALIASES)), compute_uv=False)
    return float((values**-2).sum(axis=-1).mean()) if values.min() > _LEAST_SINGULAR_VALUE else math.inf


def _quincunx(places: Array, phase: int) -> Array:
    """Half of a subband, closed up into rows of half the length."""
    even = np.pad(places, ((0, 0), (0, places.shape[1] % 2)), constant_values=-1)
    odd_rows = (np.arange(len(places))[:, None] + phase) % 2
    return np.where(odd_rows, even[:, 1::2], even[:, ::2])


class ShiftedFrame:
    """Its coefficients are one vector: the plain basis's, and then the shifted coarsest level's."""

    def __init__(self, shape: tuple[int, int], levels: int, choice: Choice) -> None:
        self.shape, self.levels, self.choice = shape, levels, choice
        self.fine = Basis(shape, (Shift(),) * (levels - 1))
        self.core = self.fine.area(levels - 1, 0)
        """Where the approximation lies that both coarsest levels split."""
        numbers = np.arange(math.prod(shape), dtype=np.int32).reshape(shape)
        inner = numbers[self.core]
        self.coarse = [Basis((len(inner), inner.shape[1]), (each,)) for each in (Shift(), choice.shift)]
        self.size = numbers.size + inner.size
        self._numbers = numbers
        self.coarse_places = inner, np.arange(numbers.size, self.size, dtype=np.int32).reshape(inner.shape)
        """For each basis, where its coarsest level lies in the vector."""

    def subband(self, shifted: int, orientation: int) -> Array:
        """The places of a subband of the coarsest level."""
        return self.coarse_places[shifted][self.coarse[shifted].area(1, orientation)]

    def parts(self, description: int) -> list[Part]:
        """What a description carries: one approximation, and half of every detail (section 3.1.1)."""
        parts = [Part(self.levels, 0, self.subband(description, 0))]
        for orientation in (1, 2, 3):
            shifted, phase = self.choice.halves(orientation)[description]
            parts.append(Part(self.levels, orientation, _quincunx(self.subband(shifted, orientation), phase)))
        for level, orientation in self.fine.subbands()[1:]:
            places = self._numbers[self.fine.area(level, orientation)]
            parts.append(Part(level, orientation, _quincunx(places, description)))
        return parts

    def analyse(self, plane: Array) -> Array:
        coefficients = self.fine.analyse(plane)
        plain, shifted = (basis.analyse(coefficients[self.core]) for basis in self.coarse)
        coefficients[self.core] = plain
        return np.concatenate([coefficients.ravel(), shifted.ravel()])

    def with_core(self, vector: Array, core: Array) -> Array:
        """The coefficients of `fine`, from a vector's details and this approximation."""
        coefficients = vector[: self._numbers.size].reshape(self.shape).copy()
        coefficients[self.core] = core
        return coefficients

    def adjoint(self, vector: Array) -> Array:
        plain, shifted = map(Basis.analysis_adjoint, self.coarse, [vector[at] for at in self.coarse_places])
        return self.fine.analysis_adjoint(self.with_core(vector, plain + shifted))

    def synthesise(self, vector: Array) -> Array:
        """The sum of the coefficients, each times the function of its own basis."""
        plain, shifted = map(Basis.synthesise, self.coarse, [vector[at] for at in self.coarse_places])
        return self.fine.synthesise(self.with_core(vector, plain + shifted))
