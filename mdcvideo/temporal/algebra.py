"""The algebra of oversampled filter banks, for any analysis filter pair (Petrisor 2009, 2.3 and 2.4).

>>> md3 = [(0, False), (2, False), (0, True), (1, False), (3, False), (1, True)]
>>> haar = FilterPair(Filter(0, (0.5, 0.5)), Filter(0, (-1, 1)))
>>> analysis = polyphase(haar.normalised(), md3)
>>> invertibility(analysis), round(noise_gain(optimal_inverse(analysis, 1, 1)), 3)
('fir', 3.667)
"""

from __future__ import annotations

import functools
import itertools
import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mdcvideo.errors import SettingsError

Matrix = NDArray[Any]

PHASES = 4
"""The decimation factor of the banks: 2 for the level, and 2 more to separate even and odd coefficients."""
_ZERO, _ROOT_ERROR = 1e-9, 1e-5


class Filter(NamedTuple):
    """At position k its output is taps[0] x[k + start] + taps[1] x[k + start + 1] + ..."""

    start: int
    taps: tuple[float, ...]

    def scaled(self, factor: float) -> Filter:
        return Filter(self.start, tuple(factor * tap for tap in self.taps))

    def at(self, position: int, last: int | None = None) -> dict[int, float]:
        """The weight of each sample, for a signal that is mirrored at 0 and at its `last` position."""
        weights: dict[int, float] = defaultdict(float)
        for sample, tap in enumerate(self.taps, position + self.start):
            folded = abs(sample) if last is None else last - abs(last - sample % max(2 * last, 1))
            weights[folded] += tap
        return dict(weights)


class FilterPair(NamedTuple):
    low: Filter
    high: Filter

    def normalised(self) -> FilterPair:
        """Rescaled from lifting's low-pass gain of 1 to the gain of sqrt(2) that Petrisor 2009 uses."""
        return FilterPair(self.low.scaled(math.sqrt(2)), self.high.scaled(math.sqrt(0.5)))


class Laurent(NamedTuple):
    """A matrix of Laurent polynomials: the sum over q of terms[q] z^-(first + q)."""

    terms: Matrix
    first: int


def polyphase(pair: FilterPair, bands: Sequence[tuple[int, bool]], phases: int = PHASES) -> Laurent:
    """The polyphase matrix M(z). Each band (p, high) is a row: that filter's output at p + n * `phases`."""
    entries = [
        (-(sample // phases), row, sample % phases, tap)
        for row, (position, high) in enumerate(bands)
        for sample, tap in enumerate(pair[high].taps, position + pair[high].start)
    ]
    delays, rows, columns, taps = map(np.array, zip(*entries, strict=True))
    terms = np.zeros((np.ptp(delays) + 1, len(bands), phases))
    terms[delays - delays.min(), rows, columns] = taps
    return Laurent(terms, int(delays.min()))


def minors(analysis: Laurent) -> dict[tuple[int, ...], Matrix]:
    """Each maximal minor, keyed by its rows: its coefficients in 1/z, without any pure delay (Table 2.1)."""
    length, rows, columns = analysis.terms.shape
    spectrum = np.fft.fft(analysis.terms, (length - 1) * columns + 1, axis=0)
    found: dict[tuple[int, ...], Matrix] = {}
    for chosen in itertools.combinations(range(rows), columns):
        coefficients = np.fft.ifft(np.linalg.det(spectrum[:, chosen])).real
        found[chosen] = np.trim_zeros(np.where(abs(coefficients) > _ZERO, coefficients, 0))
    return found


def invertibility(analysis: Laurent) -> Literal["fir", "iir", "none"]:
    """Whether a bank has an FIR inverse, only an IIR one, or none, from the common zeros of its minors."""
    polynomials = [minor for minor in minors(analysis).values() if len(minor)]
    if not polynomials:
        return "none"
    shared = [
        abs(zero)
        for zero in np.roots(min(polynomials, key=len))
        if all(abs(np.polyval(p, zero)) < _ROOT_ERROR * np.polyval(abs(p), abs(zero)) for p in polynomials)
    ]
    if any(abs(radius - 1) < math.sqrt(_ROOT_ERROR) for radius in shared):
        return "none"
    return "iir" if shared else "fir"


def sylvester(analysis: Laurent, order: int) -> Matrix:
    """The generalised Sylvester matrix (eq. 2.30): from the signal to `order` blocks of coefficients."""
    length, rows, columns = analysis.terms.shape
    matrix = np.zeros((order, rows, order + length - 1, columns))
    for block in range(order):
        matrix[block, :, block : block + length] = analysis.terms.transpose(1, 0, 2)
    return matrix.reshape(order * rows, -1)


def weighted_inverse(matrix: Matrix, noise: Sequence[float], priors: Sequence[float] = ()) -> Matrix:
    """The weighted least-squares left inverse, given the noise variance of each row (section 2.4.2).

    `priors`, one for each column, are the inverse variances of unknowns that are expected near zero.
    """
    whitening = 1 / np.sqrt(noise)
    system = np.vstack([matrix * whitening[:, None], np.diag(np.sqrt(priors)).reshape(-1, matrix.shape[1])])
    return np.asarray(np.linalg.pinv(system, _ZERO)[:, : len(matrix)] * whitening)


Equation = tuple[tuple[tuple[int, float], ...], float]
"""A band: the weights of frames, by their offset from the frame being estimated, and its error variance."""


@functools.lru_cache(maxsize=256)
def gains(equations: tuple[Equation, ...], priors: frozenset[tuple[int, float]] = frozenset()) -> list[float]:
    """The factor on each band in the least-squares estimate of the frame at offset 0.

    `priors` are pairs of an offset and an inverse variance, for frames that are expected near zero.
    """
    offsets = sorted({0, *(offset for weights, _ in equations for offset, _ in weights)})
    matrix = np.array([[dict(weights).get(offset, 0.0) for offset in offsets] for weights, _ in equations])
    certainties = [dict(priors).get(offset, 0.0) for offset in offsets]
    inverse = weighted_inverse(matrix, [noise for _, noise in equations], certainties)
    return [float(gain) for gain in inverse[offsets.index(0)].round(7)]


def optimal_inverse(
    analysis: Laurent, ahead: int, behind: int, noise: Sequence[float] | None = None
) -> Laurent:
    """The W(z) of least noise with W(z) M(z) = I and powers from z^ahead to z^-behind (eq. 2.35).

    `noise` is each band's variance; without it they are equal.
    """
    _, rows, columns = analysis.terms.shape
    order = ahead + behind + 1
    system = sylvester(analysis, order)
    start = (ahead - analysis.first) * columns
    wanted = np.eye(columns, system.shape[1], start)
    inverse = wanted @ weighted_inverse(system, list(noise or [1] * rows) * order)
    if wanted.sum() < columns or not np.allclose(inverse @ system, wanted, atol=1e-7):
        powers = f"z^{ahead} to z^-{behind}"
        raise SettingsError(f"no synthesis filters with powers from {powers} invert this bank")
    return Laurent(inverse.reshape(columns, order, rows).transpose(1, 0, 2), -ahead)


def noise_gain(synthesis: Laurent) -> float:
    """The squared error in one block of the signal, for noise of variance 1 in every band (eq. 2.40)."""
    return float(np.sum(synthesis.terms**2))


def responses(synthesis: Laurent) -> Matrix:
    """The synthesis impulse responses, one row for each band."""
    return synthesis.terms.transpose(2, 0, 1).reshape(synthesis.terms.shape[2], -1)
