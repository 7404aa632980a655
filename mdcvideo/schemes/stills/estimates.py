"""First estimates of a plane from its quantisation cells, for `shifted` (Petrisor 2009, section 3.2.4)."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.schemes.stills.bases import inner
from mdcvideo.schemes.stills.frame import Choice, ShiftedFrame
from mdcvideo.schemes.stills.quantiser import Cells

ESTIMATES = ("dual", "fixed", "selective", "least-squares", "energy")
WEIGHT_COUNTS = {"selective": 8, "least-squares": 2}
"""The estimates whose weights the encoder fits and sends."""

_GRADIENT = 12
"""The typical difference between neighbouring samples, in 8-bit levels. It scales the smoothness prior."""
_FILLING_SMOOTHNESS = 0.02
"""The stronger smoothness weight of a first solve, which fills the gaps that losses leave."""
_FILLING_STEPS, _FITTING_STEPS = 60, 25
"""Conjugate-gradient iterations of that solve, and of the final one."""
_TOLERANCE = 1e-13


def _masked(vector: Array, positions: Sequence[Array]) -> Array:
    """A copy of `vector` that is zero except at `positions`."""
    kept = np.zeros_like(vector)
    for each in positions:
        kept[each[each >= 0]] = vector[each[each >= 0]]
    return kept


def _sides(frame: ShiftedFrame, points: Array) -> list[Array]:
    """The side reconstruction of each description."""
    sides = ([each.positions for each in frame.subband_maps(description)] for description in (0, 1))
    return [frame.synthesise(_masked(points, positions)) for positions in sides]


def _coarse_subbands(frame: ShiftedFrame) -> list[Array]:
    return [frame.subband(shifted, orientation) for orientation in range(4) for shifted in (0, 1)]


def fitted_weights(frame: ShiftedFrame, estimate: str, points: Array, plane: Array) -> list[float]:
    """The least-squares weights of the two sides (3.2.4.2), or of the coarsest subbands (3.2.4.3)."""
    if estimate == "least-squares":
        pictures = _sides(frame, points)
    else:
        pictures = [frame.synthesise(_masked(points, [positions])) for positions in _coarse_subbands(frame)]
        plane = plane - frame.synthesise(points) + sum(pictures)
    products = [[inner(first, second) for second in pictures] for first in pictures]
    return list(np.linalg.lstsq(np.array(products), [inner(plane, each) for each in pictures])[0].tolist())


def fixed_weights(choice: Choice) -> list[float]:
    """The limit of the fitted weights at fine steps: the approximation that completes a basis (3.2.4.4)."""
    partner = 1 if choice.shift.across else 2
    shifted = sum(half.shifted for half in choice.halves(partner)) / 2
    return [1 - shifted, shifted] + [1.0] * 6


def _weighted_subbands(frame: ShiftedFrame, cells: Cells, weights: Sequence[float]) -> Array:
    subbands = _coarse_subbands(frame)
    points = cells.point.copy()
    arrived = [bool(np.isfinite(cells.low[positions]).any()) for positions in subbands[:2]]
    for positions, weight in zip(subbands, weights if all(arrived) else [1, 1, *weights[2:]], strict=True):
        points[positions] *= weight
    return frame.synthesise(points)


def _weighted_sides(frame: ShiftedFrame, cells: Cells, weights: Sequence[float]) -> Array:
    """The weighted sum of the two sides. Without `weights`, they are weighted by their energies (3.2.4.1)."""
    sides = _sides(frame, cells.point)
    energies = [inner(side, side) for side in sides]
    if not weights or not all(energies):
        weights = [energy / (sum(energies) or 1) for energy in energies]
    return weights[0] * sides[0] + weights[1] * sides[1]


def _laplacian(plane: Array) -> Array:
    """The gradient of half the sum of squared differences between neighbours."""
    edged = np.pad(plane, 1, mode="edge")
    return np.asarray(4 * plane - edged[:-2, 1:-1] - edged[2:, 1:-1] - edged[1:-1, :-2] - edged[1:-1, 2:])


def _conjugate_gradients(apply: Callable[[Array], Array], target: Array, start: Array, steps: int) -> Array:
    """Solve apply(x) = target, where `apply` is a symmetric positive definite operator."""
    solution, residual = start, target - apply(start)
    direction = residual
    energy = inner(residual, residual)
    tolerance = _TOLERANCE * inner(target, target)
    for _ in range(steps):
        if energy <= tolerance or (curvature := inner(direction, image := apply(direction))) <= 0:
            break
        solution = solution + energy / curvature * direction
        residual = residual - energy / curvature * image
        before, energy = energy, inner(residual, residual)
        direction = residual + energy / before * direction
    return solution


def _dual(frame: ShiftedFrame, cells: Cells, step: float) -> Array:
    """The weighted least-squares fit to what arrived. With nothing lost, this is the dual frame's synthesis.

    Only the coarsest level is redundant, so only its input is solved for. A smoothness prior (Tikhonov
    regularisation) decides what the received coefficients leave open.
    """
    widths = (cells.high[at] - cells.low[at] for at in frame.coarse_positions)
    precisions = [(step / np.maximum(width, step)) ** 2 for width in widths]
    bases = list(zip(frame.coarse, precisions, frame.coarse_positions, strict=True))
    target = np.add(*(basis.analysis_adjoint(weight * cells.point[at]) for basis, weight, at in bases))

    def normal_matrix(smoothness: float) -> Callable[[Array], Array]:
        return lambda low_band: sum(
            (basis.analysis_adjoint(weight * basis.analyse(low_band)) for basis, weight, _ in bases),
            smoothness * _laplacian(low_band),
        )

    smoothness = step**2 / 12 / (_GRADIENT << frame.levels) ** 2
    low_band = np.zeros_like(target)
    # With so weak a prior, gaps would converge very slowly. If there are any, fill them with a stronger one.
    if sum(map(np.count_nonzero, precisions)) < low_band.size + frame.subband(1, 0).size:
        low_band = _conjugate_gradients(normal_matrix(_FILLING_SMOOTHNESS), target, low_band, _FILLING_STEPS)
    low_band = _conjugate_gradients(normal_matrix(smoothness), target, low_band, _FITTING_STEPS)
    return frame.fine.synthesise(frame.with_low_band(cells.point, low_band))


def first_estimate(
    frame: ShiftedFrame, cells: Cells, step: float, estimate: str, weights: Sequence[float]
) -> Array:
    if estimate == "dual":
        return _dual(frame, cells, step)
    if estimate in ("fixed", "selective"):
        return _weighted_subbands(frame, cells, weights or fixed_weights(frame.choice))
    return _weighted_sides(frame, cells, weights)
