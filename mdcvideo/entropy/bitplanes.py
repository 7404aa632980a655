"""The embedded bit-plane coder: likeliest coefficients first, and any prefix decodes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.entropy import contexts, range_coder
from mdcvideo.entropy.canvas import MAGNITUDE_MASK, MAX_LEVEL, SIGN_SHIFT, Band, Canvas, band_at
from mdcvideo.entropy.mixer import Mixer, code_flag, code_mixed
from mdcvideo.entropy.passes import (
    LEAST_ACTIVITY,
    point,
    refinement_pass,
    seed_bound,
    seed_pass,
    significance_pass,
)
from mdcvideo.entropy.range_coder import bytes_spent, code_raw
from mdcvideo.jit.compile import inline, kernel
from mdcvideo.jit.vector import bit_length, load, minimum, saturating_add, store

MAX_PLANE = 28
PHASES = 4
"""The thresholds may be staggered by this many parts of an octave."""
PASSES = 6
_REFINEMENT, _SEEDS = 3, 5
_LEAST_ACTIVITIES = (30, 15, 8, 0, LEAST_ACTIVITY, 0)
_LEARNING_RATE = 20
_MAX_PENALTY = 200
_BYTES_TO_SEND_A_UNIT = 2


class Aim(NamedTuple):
    """What the encoder is told. Errors and slopes are in the units of the canvas's values."""

    phase: int = 0
    passes_left_out: int = 0
    """Counted up from the end of plane 0."""
    slope: float = 0.0
    """The squared error that a bit must remove; 0 quantises plainly."""


@inline
def _clear(canvas: Canvas) -> None:
    for at in range(canvas.tested.shape[0]):
        canvas.tested[at] = canvas.untested[at]
    for at in range(canvas.tested.shape[0]):
        canvas.activity[at] = 0
        canvas.crowds[at] = 0
        canvas.levels[at] = 1 << SIGN_SHIFT
    for index in range(canvas.awake.shape[0]):
        canvas.awake[index] = 0
    canvas.progress.stage, canvas.progress.count, canvas.progress.points = 0, 0, 1
    canvas.curve[0, 0] = -_BYTES_TO_SEND_A_UNIT
    canvas.curve[0, 1] = 0
    canvas.curve[canvas.curve.shape[0] - 1, 1] = 0


@inline
def _peak(canvas: Canvas, band: Band) -> int:
    peak = np.int32(0)
    for at in range(band.start, band.start + band.rows * band.stride):
        peak = max(peak, np.int32(abs(canvas.values[at])))
    return int(peak)


@inline
def _code_top_plane(mixer: Mixer, canvas: Canvas, top: int) -> int:
    level = contexts.TOP_PLANE_LEVEL + 32 * (min(canvas.bands[0, 5], 3) - 1)
    node = 1
    for place in range(4, -1, -1):
        node = node << 1 | code_flag(mixer, contexts.TOP_PLANE + node, level + node, top >> place & 1 == 1)
    return min(node - 32, MAX_PLANE)


@inline
def _begin_plane(canvas: Canvas, plane: int, slope: float) -> None:
    """The threshold halves, so all that is counted in thresholds doubles."""
    canvas.progress.plane = plane
    canvas.progress.stage += 1
    canvas.progress.penalty = int(min(1024 * slope / (1 << 2 * plane), _MAX_PENALTY))
    if canvas.progress.count:
        for at in range(0, canvas.activity.shape[0], 64):
            activity, levels = load(canvas.activity, at, 64), load(canvas.levels, at, 64)
            store(canvas.activity, at, saturating_add(activity, activity))
            magnitudes = levels & MAGNITUDE_MASK
            store(canvas.levels, at, levels - magnitudes + minimum(magnitudes + magnitudes, MAX_LEVEL))


@inline
def _note_point(mixer: Mixer, canvas: Canvas) -> None:
    """Add the running point to the convex hull."""
    curve, last = canvas.curve, canvas.progress.points - 1
    spent = bytes_spent(mixer.coder)
    gain = curve[curve.shape[0] - 1, 1]
    if gain <= curve[last, 1]:
        return
    while last and (gain - curve[last, 1]) * (curve[last, 0] - curve[last - 1, 0]) >= (
        curve[last, 1] - curve[last - 1, 1]
    ) * (spent - curve[last, 0]):
        last -= 1
    last = min(last + 1, curve.shape[0] - 2)
    curve[last, 0] = spent
    curve[last, 1] = gain
    canvas.progress.points = last + 1


@inline
def _turn_to_slopes(curve: Array, points: int, length: int) -> None:
    for n in range(points - 1, 0, -1):
        curve[n, 1] = (curve[n, 1] - curve[n - 1, 1]) / max(curve[n, 0] - curve[n - 1, 0], 1e-3)
        curve[n, 0] = min(int(curve[n, 0] + 1.1), length)


@inline
def _code_pass(mixer: Mixer, canvas: Canvas, number: int, peaks: Array) -> None:
    for index in range(canvas.bands.shape[0]):
        band = band_at(canvas.bands, index)
        if canvas.progress.plane < band.last_plane or not band.rows * band.columns:
            continue
        if number == _SEEDS and not canvas.awake[index]:
            wakes = int(peaks[index] >= seed_bound(canvas))
            canvas.awake[index] = code_mixed(mixer, contexts.waking(canvas, band, index), wakes)
        if not canvas.awake[index]:
            continue
        if number == _SEEDS:
            seed_pass(mixer, canvas, band)
        else:
            significance_pass(mixer, canvas, band, (0, band.rows, 0, band.columns), _LEAST_ACTIVITIES[number])
        if number == _SEEDS and not mixer.coder.state.decoding:
            _note_point(mixer, canvas)


@inline
def _reconstruct(canvas: Canvas) -> None:
    for at in range(canvas.values.shape[0]):
        canvas.values[at] = 0
    for n in range(canvas.progress.count):
        at = canvas.places[n]
        floor = int(canvas.floors[n])
        plane = int(canvas.planes[n, 0])
        magnitude = floor if plane == canvas.planes[n, 1] else int(point(floor, plane))
        canvas.values[at] = magnitude if canvas.levels[at] >> SIGN_SHIFT else -magnitude


@kernel
def _code_planes(mixer: Mixer, canvas: Canvas, aim: Aim, peaks: Array) -> tuple[int, int]:
    """Code a unit in either direction; give its phase, and how many passes were left out."""
    state, peak = mixer.coder.state, 0
    if not state.decoding:
        for index in range(canvas.bands.shape[0]):
            peaks[index] = _peak(canvas, band_at(canvas.bands, index))
            peak = max(peak, peaks[index])
        if bit_length(peak) * PASSES <= aim.passes_left_out + _SEEDS:
            canvas.progress.points = 1
            return 0, 0
    _clear(canvas)
    left_out = 0
    phase = code_raw(mixer.coder, 2, aim.phase)
    for plane in range(_code_top_plane(mixer, canvas, max(bit_length(peak) - 1, 0)), -1, -1):
        _begin_plane(canvas, plane, aim.slope)
        known = canvas.progress.count
        for number in range(min(PASSES, (plane + 1) * PASSES - aim.passes_left_out)):
            if number == _REFINEMENT:
                refinement_pass(mixer, canvas, known)
            else:
                _code_pass(mixer, canvas, number, peaks)
            if not state.decoding:
                _note_point(mixer, canvas)
            elif state.starved:
                left_out = (plane + 1) * PASSES - number
                break
        if state.starved or plane * PASSES <= aim.passes_left_out:
            break
    if state.decoding:
        _reconstruct(canvas)
    else:
        _turn_to_slopes(canvas.curve, canvas.progress.points, state.position + 1)
    return phase, left_out


def encode(canvas: Canvas, variant: str, aim: Aim) -> tuple[bytes, Array]:
    """Code the canvas's values under the priors of `variant`.

    Gives the bytes, and the places to cut them: rows of (length, slope), where the slope is
    the squared error removed by each byte since the row before. Slopes fall.
    """
    coder = range_coder.encoder(np.empty(5 * len(canvas.places) + 64, np.uint8))
    mixer = contexts.TEXTURE.mixer(coder, variant, _LEARNING_RATE)
    _code_planes(mixer, canvas, aim, np.empty(len(canvas.bands), np.int64))
    cuts = canvas.curve[1 : canvas.progress.points].copy()
    if not len(cuts):
        return b"", cuts
    data = range_coder.finish(coder)
    cuts[-1, 0] = len(data)
    return data, cuts


def decode(canvas: Canvas, variant: str, data: bytes) -> int:
    """Set the canvas's values from any prefix of a unit; give its phase."""
    mixer = contexts.TEXTURE.mixer(range_coder.decoder(data), variant, _LEARNING_RATE)
    phase, canvas.progress.left_out = _code_planes(
        mixer, canvas, Aim(), np.zeros(len(canvas.bands), np.int64)
    )
    return phase
