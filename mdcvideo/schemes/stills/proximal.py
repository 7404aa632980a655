"""Sparse coefficients for several bases at once, by proximal forward-backward splitting (ISTA).

See Petrisor 2009, sections 4.2 and 4.3.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.schemes.stills.bases import Area, DwtBasis, inner

EXPONENTS = (1, 4 / 3, 3 / 2, 2)
"""The convex generalised Gaussians whose proximal operators have closed forms."""
_POWER_STEPS = 12
_STEP_SHARE = 1.6
"""The step size, times the gradient's Lipschitz constant. Below 2, every step lowers the objective."""


class GeneralisedGaussian(NamedTuple):
    """A rate model: a value c costs `weight` x |c| ** `exponent` nats, plus a constant (eq. 4.10)."""

    exponent: float
    weight: float

    @classmethod
    def fit(cls, values: Array, least_scale: float) -> GeneralisedGaussian:
        """By maximum likelihood. `least_scale` keeps an empty subband from costing without bound."""
        magnitudes, priors = np.abs(values, dtype=np.float64), []
        for exponent in EXPONENTS:
            moment = float((magnitudes**exponent).sum()) / max(values.size, 1)
            weight = 1 / (exponent * max(moment, least_scale**exponent))
            log_norm = math.log(exponent * weight ** (1 / exponent)) - math.lgamma(1 / exponent)
            priors.append((log_norm - weight * moment, cls(exponent, weight)))
        return max(priors)[1]

    def cost(self, values: Array) -> float:
        return self.weight * float((np.abs(values, dtype=np.float64) ** self.exponent).sum())

    def proximal(self, values: Array, step: float) -> Array:
        """The v that minimises (v - value)**2 / 2 + `step` times its cost."""
        shrink = step * self.weight * self.exponent
        if self.exponent == 1:
            return np.asarray(values - values.clip(-shrink, shrink))
        if self.exponent == 2:
            return values / (1 + shrink)
        size = np.abs(values, dtype=np.float64)
        if self.exponent == 3 / 2:
            return np.asarray(np.copysign((np.sqrt(shrink**2 / 4 + size) - shrink / 2) ** 2, values))
        root = np.sqrt(size**2 / 4 + shrink**3 / 27)
        return np.asarray(np.copysign((np.cbrt(root + size / 2) - np.cbrt(root - size / 2)) ** 3, values))


def subsets(count: int) -> list[tuple[int, ...]]:
    """The non-empty subsets of `count` descriptions, in the order A, B, C, AB, AC, BC, ABC."""
    return [each for size in range(count) for each in itertools.combinations(range(count), size + 1)]


def coupling(count: int, weights: Sequence[float]) -> Array:
    """The matrix W for which the distortion of eq. 4.7 is the sum of W[i, j] <error i, error j>.

    A subset's decoder takes the mean of its descriptions' pictures (eq. 4.32).
    """
    matrix = np.zeros((count, count))
    for subset, weight in zip(subsets(count), weights, strict=True):
        matrix[np.ix_(subset, subset)] += weight / sum(weights) / len(subset) ** 2
    return matrix


@functools.lru_cache(maxsize=3)
def _squared_norm(basis: DwtBasis) -> float:
    """The squared norm of a basis's synthesis operator, by power iteration."""
    vector = np.random.default_rng(0).standard_normal(basis.shape, np.float32)
    norm = 1.0
    for _ in range(_POWER_STEPS):
        vector = basis.synthesis_adjoint(basis.synthesise(vector / math.sqrt(inner(vector, vector))))
        norm = math.sqrt(inner(vector, vector))
    return norm


class Problem:
    """Minimises distortion + `lagrangian` x rate for one plane: eq. 4.23, divided by its multiplier."""

    def __init__(self, plane: Array, bases: Sequence[DwtBasis], coupling: Array) -> None:
        self.plane, self.bases, self.coupling = plane, bases, coupling
        self.coefficients = [basis.analyse(plane) for basis in bases]
        """The iterate. It starts at the analysis coefficients, which have no distortion."""
        self.priors: list[list[tuple[Area, GeneralisedGaussian]]] = []

    def fit_priors(self, least_scale: float) -> None:
        """Fit a generalised Gaussian to each subband of the current iterate."""
        self.priors = []
        for basis, values in zip(self.bases, self.coefficients, strict=True):
            areas = itertools.starmap(basis.area, basis.subbands())
            self.priors.append([(area, GeneralisedGaussian.fit(values[area], least_scale)) for area in areas])

    def _gradients(self, coefficients: Sequence[Array]) -> Iterator[tuple[Array, Array]]:
        """Each description's error, and half the distortion's gradient with respect to it."""
        pairs = zip(self.bases, coefficients, strict=True)
        errors = [basis.synthesise(values) - self.plane for basis, values in pairs]
        for error, row in zip(errors, self.coupling.tolist(), strict=True):
            yield error, np.asarray(sum(weight * other for weight, other in zip(row, errors, strict=True)))

    def distortion(self, coefficients: Sequence[Array]) -> float:
        return sum(itertools.starmap(inner, self._gradients(coefficients)))

    def objective(self, lagrangian: float) -> float:
        pairs = zip(self.priors, self.coefficients, strict=True)
        rate = sum(prior.cost(values[area]) for priors, values in pairs for area, prior in priors)
        return self.distortion(self.coefficients) + lagrangian * rate

    def iterate(self, lagrangian: float) -> None:
        """Equations 4.24 to 4.26, without relaxation."""
        lipschitz = 2 * float(np.linalg.eigvalsh(self.coupling)[-1]) * max(map(_squared_norm, self.bases))
        step = _STEP_SHARE / lipschitz
        for index, (_, gradient) in enumerate(self._gradients(self.coefficients)):
            values = self.coefficients[index] - 2 * step * self.bases[index].synthesis_adjoint(gradient)
            for area, prior in self.priors[index]:
                values[area] = prior.proximal(values[area], step * lagrangian)
            self.coefficients[index] = values
