"""The wavelet frame of `shifted`: two bases that differ at the coarsest level (Petrisor 2009, 3.1).

"Frame" here is the mathematical term, an overcomplete set of basis functions, and not a video frame.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.schemes.stills.bases import FACTORS, DwtBasis, Shift, filter_lines
from mdcvideo.schemes.stills.partitions import SubbandMap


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
_FILTER_RADIUS = 4
_LEAST_SINGULAR_VALUE = 0.02
_ALIASES = np.pi / 2 * np.array([(i, j) for i in range(4) for j in range(4) if (i + j) % 2 == 0])


class Choice(NamedTuple):
    """The shift, and for each detail subband of the coarsest level, the key in `SOURCES` that fills it."""

    shift: Shift
    dh: str = "plain"
    dv: str = "plain"
    dd: str = "plain"

    def halves(self, orientation: int) -> tuple[Half, Half]:
        return SOURCES[(self.dv, self.dh, self.dd)[orientation - 1]]

    def rows(self) -> tuple[tuple[int, Half], ...]:
        """The rows of the polyphase matrix: the ten halves that are sent, each with its orientation."""
        approximations = [(0, half) for half in SOURCES["plain"] + SOURCES["shifted"]]
        return (*approximations, *((each, half) for each in (1, 2, 3) for half in self.halves(each)))


CRITICAL_ROWS = tuple((orientation, half) for orientation in range(4) for half in SOURCES["plain"])
"""Likewise for the plain basis alone, which is critically sampled."""


def _response(frequencies: Array, high: int, place: int, factors: Sequence[float]) -> Array:
    """The frequency response of the low- or high-pass filter whose output lies at the sample `place`."""
    impulses = np.eye(4 * _FILTER_RADIUS + 1)
    taps = np.arange(-_FILTER_RADIUS, _FILTER_RADIUS + 1)
    filter_lines(impulses, high, factors=factors)
    coefficients = impulses[2 * _FILTER_RADIUS, _FILTER_RADIUS:-_FILTER_RADIUS]
    return np.asarray(np.exp(1j * frequencies[..., None] * (taps + place)) @ coefficients)


@functools.cache
def noise_gain(shift: Shift, rows: Sequence[tuple[int, Half]], factors: Sequence[float] = FACTORS) -> float:
    """The dual frame's squared error in eight samples, for unit noise (eq. 3.6); infinite if singular.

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


def _quincunx(positions: Array, phase: int) -> Array:
    """One quincunx (chequerboard) half of a subband, packed into rows of half the length; -1 pads them."""
    even = np.pad(positions, ((0, 0), (0, positions.shape[1] % 2)), constant_values=-1)
    odd_rows = (np.arange(len(positions))[:, None] + phase) % 2
    return np.where(odd_rows, even[:, 1::2], even[:, ::2])


class ShiftedFrame:
    """Its coefficients form one vector: all of the plain basis, then the shifted basis's coarsest level."""

    def __init__(self, shape: tuple[int, int], levels: int, choice: Choice) -> None:
        self.shape, self.levels, self.choice = shape, levels, choice
        self.fine = DwtBasis(shape, (Shift(),) * (levels - 1))
        self.low_band = self.fine.area(levels - 1, 0)
        """The slices of the approximation that is the input to both versions of the coarsest level."""
        numbers = np.arange(math.prod(shape), dtype=np.int32).reshape(shape)
        plain = numbers[self.low_band]
        self.coarse = [DwtBasis((len(plain), plain.shape[1]), (each,)) for each in (Shift(), choice.shift)]
        self.size = numbers.size + plain.size
        self._numbers = numbers
        self.coarse_positions = plain, np.arange(numbers.size, self.size, dtype=np.int32).reshape(plain.shape)
        """For each basis, the positions of its coarsest level in the vector."""

    def subband(self, shifted: int, orientation: int) -> Array:
        """The positions of a subband of the coarsest level."""
        return self.coarse_positions[shifted][self.coarse[shifted].area(1, orientation)]

    def subband_maps(self, description: int) -> list[SubbandMap]:
        """What a description carries: one approximation, and half of every detail (section 3.1.1)."""
        maps = [SubbandMap(self.levels, 0, self.subband(description, 0))]
        for orientation in (1, 2, 3):
            shifted, phase = self.choice.halves(orientation)[description]
            positions = self.subband(shifted, orientation)
            maps.append(SubbandMap(self.levels, orientation, _quincunx(positions, phase)))
        for level, orientation in self.fine.subbands()[1:]:
            positions = self._numbers[self.fine.area(level, orientation)]
            maps.append(SubbandMap(level, orientation, _quincunx(positions, description)))
        return maps

    def analyse(self, plane: Array) -> Array:
        coefficients = self.fine.analyse(plane)
        plain, shifted = (basis.analyse(coefficients[self.low_band]) for basis in self.coarse)
        coefficients[self.low_band] = plain
        return np.concatenate([coefficients.ravel(), shifted.ravel()])

    def with_low_band(self, vector: Array, low_band: Array) -> Array:
        """The coefficients of `fine`, from a vector's details and this approximation."""
        coefficients = vector[: self._numbers.size].reshape(self.shape).copy()
        coefficients[self.low_band] = low_band
        return coefficients

    def _coarse_levels(self, vector: Array) -> list[Array]:
        return [vector[positions] for positions in self.coarse_positions]

    def adjoint(self, vector: Array) -> Array:
        """The adjoint of `analyse`."""
        plain, shifted = map(DwtBasis.analysis_adjoint, self.coarse, self._coarse_levels(vector))
        return self.fine.analysis_adjoint(self.with_low_band(vector, plain + shifted))

    def synthesise(self, vector: Array) -> Array:
        """The sum of the coefficients, each times the synthesis function of its own basis."""
        plain, shifted = map(DwtBasis.synthesise, self.coarse, self._coarse_levels(vector))
        return self.fine.synthesise(self.with_low_band(vector, plain + shifted))
