"""First estimates of a plane from the cells of a shifted frame (Petrisor 2009, section 3.2.4)."""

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
"""The usual difference of neighbouring samples, in 8-bit levels."""
_FILLING_SMOOTHNESS = 0.02
_FILLING_STEPS, _FITTING_STEPS = 60, 25
_SETTLED = 1e-13


def _only(vector: Array, places: Sequence[Array]) -> Array:
    kept = np.zeros_like(vector)
    for each in places:
        kept[each[each >= 0]] = vector[each[each >= 0]]
    return kept


def _sides(frame: ShiftedFrame, points: Array) -> list[Array]:
    """Each description's own picture."""
    return [frame.synthesise(_only(points, [part.places for part in frame.parts(each)])) for each in (0, 1)]


def _coarse_subbands(frame: ShiftedFrame) -> list[Array]:
    return [frame.subband(shifted, orientation) for orientation in range(4) for shifted in (0, 1)]


def fitted_weights(frame: ShiftedFrame, estimate: str, points: Array, plane: Array) -> list[float]:
    """The least-squares weights of the two sides (3.2.4.2), or of the coarsest subbands (3.2.4.3)."""
    if estimate == "least-squares":
        pictures = _sides(frame, points)
    else:
        pictures = [frame.synthesise(_only(points, [places])) for places in _coarse_subbands(frame)]
        plane = plane - frame.synthesise(points) + sum(pictures)
    products = [[inner(first, second) for second in pictures] for first in pictures]
    return list(np.linalg.lstsq(np.array(products), [inner(plane, each) for each in pictures])[0].tolist())


def fixed_weights(choice: Choice) -> list[float]:
    """Where the fitted weights tend at fine steps: to the approximation that completes a basis (3.2.4.4)."""
    partner = 1 if choice.shift.across else 2
    shifted = sum(half.shifted for half in choice.halves(partner)) / 2
    return [1 - shifted, shifted] + [1.0] * 6


def _weighted_subbands(frame: ShiftedFrame, cells: Cells, weights: Sequence[float]) -> Array:
    subbands = _coarse_subbands(frame)
    points = cells.point.copy()
    arrived = [bool(np.isfinite(cells.low[places]).any()) for places in subbands[:2]]
    for places, weight in zip(subbands, weights if all(arrived) else [1, 1, *weights[2:]], strict=True):
        points[places] *= weight
    return frame.synthesise(points)


def _weighted_sides(frame: ShiftedFrame, cells: Cells, weights: Sequence[float]) -> Array:
    """Without `weights`, by their energies (3.2.4.1)."""
    sides = _sides(frame, cells.point)
    energies = [inner(side, side) for side in sides]
    if not weights or not all(energies):
        weights = [energy / (sum(energies) or 1) for energy in energies]
    return weights[0] * sides[0] + weights[1] * sides[1]


def _roughness(plane: Array) -> Array:
    """The gradient of half the sum of squared differences between neighbours."""
    edged = np.pad(plane, 1, mode="edge")
    return np.asarray(4 * plane - edged[:-2, 1:-1] - edged[2:, 1:-1] - edged[1:-1, :-2] - edged[1:-1, 2:])


def _conjugate_gradients(
    operator: Callable[[Array], Array], target: Array, start: Array, steps: int
) -> Array:
    solution, residual = start, target - operator(start)
    direction = residual
    energy = inner(residual, residual)
    settled = _SETTLED * inner(target, target)
    for _ in range(steps):
        if energy <= settled or (curvature := inner(direction, image := operator(direction))) <= 0:
            break
        solution = solution + energy / curvature * direction
        residual = residual - energy / curvature * image
        before, energy = energy, inner(residual, residual)
        direction = residual + energy / before * direction
    return solution


def _dual(frame: ShiftedFrame, cells: Cells, step: float) -> Array:
    """The least-squares fit to what arrived, which is the dual frame's; smooth where that leaves it open."""
    trusts = [(step / np.maximum(cells.high[at] - cells.low[at], step)) ** 2 for at in frame.coarse_places]
    bases = list(zip(frame.coarse, trusts, frame.coarse_places, strict=True))
    target = np.add(*(basis.analysis_adjoint(trust * cells.point[at]) for basis, trust, at in bases))

    def normal_operator(smoothness: float) -> Callable[[Array], Array]:
        return lambda core: sum(
            (basis.analysis_adjoint(trust * basis.analyse(core)) for basis, trust, _ in bases),
            smoothness * _roughness(core),
        )

    smoothness = step**2 / 12 / (_GRADIENT << frame.levels) ** 2
    core = np.zeros_like(target)
    # So little smoothness would take very long to fill gaps.
    if sum(map(np.count_nonzero, trusts)) < core.size + frame.subband(1, 0).size:
        core = _conjugate_gradients(normal_operator(_FILLING_SMOOTHNESS), target, core, _FILLING_STEPS)
    core = _conjugate_gradients(normal_operator(smoothness), target, core, _FITTING_STEPS)
    return frame.fine.synthesise(frame.with_core(cells.point, core))


def first_estimate(
    frame: ShiftedFrame, cells: Cells, step: float, estimate: str, weights: Sequence[float]
) -> Array:
    if estimate == "dual":
        return _dual(frame, cells, step)
    if estimate in ("fixed", "selective"):
        return _weighted_subbands(frame, cells, weights or fixed_weights(frame.choice))
    return _weighted_sides(frame, cells, weights)
