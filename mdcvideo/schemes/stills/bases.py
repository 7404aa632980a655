"""The codec's 9/7 DWT as linear operators, with shifts and adjoints (Petrisor 2009, section 3.1.3).

Integer lifting rounds, so it has no adjoint. This is the same lifting in floating point, scaled to be
nearly orthonormal. It works in place: subbands stay interleaved, each coefficient where its sample was.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.spatial.wavelet import CDF_97

FACTORS = tuple(factor / 1024 for factor in CDF_97.factors)

Area = tuple[slice, slice]


class Shift(NamedTuple):
    """Whether a level's low-pass filter sits on the odd samples, in each direction."""

    across: int = 0
    down: int = 0


SHIFTS = {"1,0": Shift(1, 0), "0,1": Shift(0, 1), "1,1": Shift(1, 1)}


def inner(first: Array, second: Array) -> float:
    """The inner product, summed in double precision and in the same order at any thread count."""
    return float(np.einsum("i,i", first.ravel(), second.ravel(), dtype=np.float64))


def _lift(lines: Array, parity: int, factor: float) -> None:
    """Add to every other line `factor` times its two neighbours, mirrored at the ends."""
    first = 2 - parity
    neighbours = lines[first - 1 : -2 : 2] + lines[first + 1 :: 2]
    neighbours *= factor
    lines[first:-1:2] += neighbours
    if parity == 0:
        lines[0] += 2 * factor * lines[1]
    if (len(lines) - 1) % 2 == parity:
        lines[-1] += 2 * factor * lines[-2]


def filter_lines(
    lines: Array, low: int, inverse: bool = False, adjoint: bool = False, factors: Sequence[float] = FACTORS
) -> None:
    """One DWT level along the first axis, in place. The approximation is on the lines of parity `low`."""
    if len(lines) < 2:
        return
    scale = math.sqrt(2) / (1 + 2 * factors[1] * (1 + 2 * factors[0]))
    scale = 1 / scale if inverse else scale
    sign = -1 if inverse else 1
    backwards = inverse != adjoint
    steps = [((low + 1 + step + adjoint) % 2, sign * factor) for step, factor in enumerate(factors)]

    def rescale() -> None:
        lines[low::2] *= scale
        lines[1 - low :: 2] /= scale

    if backwards:
        rescale()
    # With the end lines at half weight, the mirrored sum of neighbours is its own adjoint.
    if adjoint:
        lines[[0, -1]] *= 2
    for parity, factor in reversed(steps) if backwards else steps:
        _lift(lines, parity, factor)
    if adjoint:
        lines[[0, -1]] /= 2
    if not backwards:
        rescale()


@dataclass(frozen=True)
class DwtBasis:
    """A wavelet basis for planes of one shape."""

    shape: tuple[int, int]
    shifts: tuple[Shift, ...]
    """One for each level, from the finest."""

    def _levels(self) -> Iterator[list[tuple[range, int]]]:
        """For each level and axis, the samples that it filters and the parity of its approximation."""
        samples = [range(length) for length in self.shape]
        for shift in self.shifts:
            axes = [(run, low * (len(run) > 1)) for run, low in zip(samples, shift[::-1], strict=True)]
            yield axes
            samples = [run[low::2] for run, low in axes]

    def area(self, level: int, orientation: int) -> Area:
        """The strided slices of a subband; orientations are as in `Subband`. Level 0 is the whole plane."""
        if level == 0:
            return slice(None), slice(None)
        (rows, down), (columns, across) = list(self._levels())[level - 1]
        return _slice(rows[down ^ orientation >> 1 :: 2]), _slice(columns[across ^ orientation & 1 :: 2])

    def subbands(self) -> list[tuple[int, int]]:
        """The (level, orientation) of each subband: the approximation, then details from coarse to fine."""
        depth = len(self.shifts)
        return [(level, each) for level in range(depth, 0, -1) for each in range(level != depth, 4)]

    def _transform(self, source: Array, inverse: bool, adjoint: bool) -> Array:
        plane = source.astype(np.float32)
        for (rows, down), (columns, across) in list(self._levels())[:: -1 if inverse != adjoint else 1]:
            area = plane[_slice(rows), _slice(columns)]
            transposed = np.ascontiguousarray(area.T)
            filter_lines(transposed, across, inverse, adjoint)
            restored = np.ascontiguousarray(transposed.T)
            filter_lines(restored, down, inverse, adjoint)
            area[:] = restored
        return plane

    def analyse(self, plane: Array) -> Array:
        return self._transform(plane, inverse=False, adjoint=False)

    def synthesise(self, coefficients: Array) -> Array:
        return self._transform(coefficients, inverse=True, adjoint=False)

    def analysis_adjoint(self, coefficients: Array) -> Array:
        return self._transform(coefficients, inverse=False, adjoint=True)

    def synthesis_adjoint(self, plane: Array) -> Array:
        return self._transform(plane, inverse=True, adjoint=True)


def _slice(run: range) -> slice:
    return slice(run.start, run.stop, run.step)
