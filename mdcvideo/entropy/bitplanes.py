"""The embedded bit-plane coder, with fractional bit planes as in EBCOT. Any prefix of its output decodes.

Each plane has six passes, so that the coefficients most likely to become significant are coded first. The
encoder applies rate-distortion optimised quantisation (RDOQ), and records R-D points for PCRD.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.entropy import contexts, range_coder
from mdcvideo.entropy.mixer import Mixer, Priors, code_flag, code_mixed
from mdcvideo.entropy.passes import (
    LEAST_ACTIVITY,
    cleanup_pass,
    isolated_bound,
    refinement_pass,
    rounded_reconstruction_point,
    significance_pass,
)
from mdcvideo.entropy.range_coder import bytes_spent, code_raw
from mdcvideo.entropy.state import (
    BLOCK,
    MAGNITUDE_MASK,
    MAX_LEVEL,
    SIGN_SHIFT,
    BitPlaneState,
    SubbandAddress,
    subband_at,
    touched,
)
from mdcvideo.entropy.truncation import END_OF_PASS, note_checkpoint, roll_back
from mdcvideo.jit.compile import inline, kernel
from mdcvideo.jit.vector import (
    absolute,
    bit_length,
    largest,
    load,
    maximum,
    minimum,
    saturating_add,
    splat,
    store,
)

MAX_PLANE = 28
PHASES = 4
"""The thresholds are powers of two times one of this many factors, which divide an octave evenly."""
PASSES = 6
_REFINEMENT, _CLEANUP = 3, 5
_LEAST_ACTIVITIES = (30, 15, 8, 0, LEAST_ACTIVITY, 0)
"""For each significance pass, the activity from which a coefficient is tested."""
_LEARNING_RATE = 20
_MAX_LAGRANGIAN = 200
_CHUNK_TABLE_BYTES = 2


class Quantisation(NamedTuple):
    """The encoder's settings for one codestream. Slopes are in squared units of `BitPlaneState.values`."""

    phase: int = 0
    """Which of the PHASES factors the caller divided the values by. It is only passed on to the decoder."""
    passes_left_out: int = 0
    """How many of the final passes not to code, counted back from the end of plane 0."""
    slope: float = 0.0
    """The squared error that a bit must remove to be worth coding; 0 turns RDOQ off."""


class Significant(NamedTuple):
    """The coefficients that a codestream gives. All others are zero."""

    places: Array
    """In the flat layout."""
    values: Array
    phase: int
    left_out: int
    """How many passes were missing or incomplete, counted back from the end of plane 0."""


@inline
def _clear(state: BitPlaneState) -> None:
    """Undo the last codestream, which changed only the subbands that it found significant."""
    for index in range(state.bands.shape[0]):
        if state.subband_significant[index]:
            band = subband_at(state.bands, index)
            start, end = touched(band)
            for at in range(start, end, BLOCK):
                store(state.tested, at, load(state.untested, at, BLOCK))
                store(state.activity, at, splat(np.uint8, BLOCK, 0))
                store(state.levels, at, splat(np.uint8, BLOCK, 1 << SIGN_SHIFT))
            for at in range(band.start, contexts.block_count_index(band, band.rows, band.columns) + 1):
                state.block_counts[at] = 0
        state.subband_significant[index] = 0
    state.progress.stage, state.progress.count, state.progress.points = 0, 0, 1
    state.curve[0, 0] = -_CHUNK_TABLE_BYTES
    state.curve[0, 1] = 0
    state.curve[state.curve.shape[0] - 1, 1] = 0


@inline
def _peak(state: BitPlaneState, band: SubbandAddress) -> int:
    """The largest magnitude in a subband. It also fills in those of its blocks."""
    peak, end = 0, band.start + band.rows * band.stride
    for row in range(band.start, end, BLOCK * band.stride):
        for corner in range(row, row + band.columns, BLOCK):
            sizes, at = splat(np.int32, BLOCK, 0), corner
            while at < min(row + BLOCK * band.stride, end):
                sizes = maximum(sizes, absolute(load(state.values, at, BLOCK)))
                at += band.stride
            state.block_peaks[corner // BLOCK] = block_peak = largest(sizes)
            peak = max(peak, block_peak)
    return peak


@inline
def _code_top_plane(mixer: Mixer, state: BitPlaneState, top: int) -> int:
    """Code the number of the highest bit plane, in five bits."""
    level = contexts.TOP_PLANE_LEVEL + 32 * (min(state.bands[0, 5], 3) - 1)
    node = 1
    for place in range(4, -1, -1):
        node = node << 1 | code_flag(mixer, contexts.TOP_PLANE + node, level + node, top >> place & 1 == 1)
    return min(node - 32, MAX_PLANE)


@inline
def _begin_plane(state: BitPlaneState, plane: int, slope: float) -> None:
    """Start a bit plane. Activities and levels are measured in thresholds, so they double as it halves."""
    state.progress.plane = plane
    state.progress.stage += 1
    state.progress.lagrangian = int(min(1024 * slope / (1 << 2 * plane), _MAX_LAGRANGIAN))
    for index in range(state.bands.shape[0]):
        start, end = touched(subband_at(state.bands, index))
        for at in range(start, end if state.subband_significant[index] else start, BLOCK):
            activity, levels = load(state.activity, at, BLOCK), load(state.levels, at, BLOCK)
            store(state.activity, at, saturating_add(activity, activity))
            magnitudes = levels & MAGNITUDE_MASK
            store(state.levels, at, levels - magnitudes + minimum(magnitudes + magnitudes, MAX_LEVEL))


@inline
def _note_point(mixer: Mixer, state: BitPlaneState) -> None:
    """Add the current (bytes, squared error removed) to the convex hull of R-D points."""
    curve, last = state.curve, state.progress.points - 1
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
    state.progress.points = last + 1


@inline
def _turn_to_slopes(curve: Array, points: int, length: int) -> None:
    """Convert the hull, in place, to rows of (length in whole bytes, slope)."""
    for n in range(points - 1, 0, -1):
        curve[n, 1] = (curve[n, 1] - curve[n - 1, 1]) / max(curve[n, 0] - curve[n - 1, 0], 1e-3)
        curve[n, 0] = min(int(curve[n, 0] + 1.1), length)


@inline
def _code_pass(mixer: Mixer, state: BitPlaneState, number: int, peaks: Array) -> None:
    """Code significance or cleanup pass `number` over all subbands. `peaks` has their largest magnitudes."""
    for index in range(state.bands.shape[0]):
        band = subband_at(state.bands, index)
        if state.progress.plane < band.last_plane or not band.rows * band.columns:
            continue
        if number == _CLEANUP and not state.subband_significant[index]:
            significant = int(peaks[index] >= isolated_bound(state))
            chosen = contexts.subband_significance(state, band, index)
            state.subband_significant[index] = code_mixed(mixer, chosen, significant)
        if not state.subband_significant[index]:
            continue
        if number == _CLEANUP:
            cleanup_pass(mixer, state, band)
        else:
            significance_pass(mixer, state, band, (0, band.rows, 0, band.columns), _LEAST_ACTIVITIES[number])
        if number == _CLEANUP and not mixer.coder.registers.decoding:
            _note_point(mixer, state)


@inline
def _reconstruct(state: BitPlaneState) -> None:
    for n in range(state.progress.count):
        at = state.places[n]
        lower_bound = int(state.lower_bounds[n])
        plane = int(state.planes[n, 0])
        exact = plane == state.planes[n, 1]
        magnitude = lower_bound if exact else rounded_reconstruction_point(lower_bound, plane)
        state.decoded[n] = magnitude if state.levels[at] >> SIGN_SHIFT else -magnitude


@kernel
def _code_planes(
    mixer: Mixer, state: BitPlaneState, quantisation: Quantisation, peaks: Array
) -> tuple[int, int]:
    """Encode or decode a codestream. Returns its phase, and how many passes the decoder found missing."""
    registers, peak = mixer.coder.registers, 0
    state.progress.checkpoints = 0
    if not registers.decoding:
        for index in range(state.bands.shape[0]):
            peaks[index] = _peak(state, subband_at(state.bands, index))
            peak = max(peak, peaks[index])
        if bit_length(peak) * PASSES <= quantisation.passes_left_out + _CLEANUP:
            state.progress.points = 1
            return 0, 0
    _clear(state)
    left_out = 0
    phase = code_raw(mixer.coder, 2, quantisation.phase)
    for plane in range(_code_top_plane(mixer, state, max(bit_length(peak) - 1, 0)), -1, -1):
        _begin_plane(state, plane, quantisation.slope)
        known = state.progress.count
        for number in range(min(PASSES, (plane + 1) * PASSES - quantisation.passes_left_out)):
            if number == _REFINEMENT:
                refinement_pass(mixer, state, known)
            else:
                _code_pass(mixer, state, number, peaks)
            if not registers.decoding:
                _note_point(mixer, state)
                note_checkpoint(mixer.coder, state, END_OF_PASS, (plane + 1) * PASSES - number)
            elif registers.exhausted:
                left_out = (plane + 1) * PASSES - number
                break
        if registers.exhausted or plane * PASSES <= quantisation.passes_left_out:
            break
    if registers.decoding:
        _reconstruct(state)
    else:
        _turn_to_slopes(state.curve, state.progress.points, registers.position + 1)
    return phase, left_out


def encode(state: BitPlaneState, priors: Priors, quantisation: Quantisation) -> tuple[bytes, Array]:
    """Encode `state.values`.

    Returns the bytes and their R-D points: rows of (length, slope), where the slope is the squared error
    removed by each byte since the row before. Slopes decrease.
    """
    coder = range_coder.encoder(np.empty(5 * len(state.places) + 64, np.uint8))
    mixer = contexts.TEXTURE.mixer(coder, priors, _LEARNING_RATE)
    _code_planes(mixer, state, quantisation, np.empty(len(state.bands), np.int64))
    rd_points = state.curve[1 : state.progress.points].copy()
    if not len(rd_points):
        return b"", rd_points
    data = range_coder.finish(coder)
    rd_points[-1, 0] = len(data)
    return data, rd_points


def _significant(state: BitPlaneState, phase: int) -> Significant:
    count = state.progress.count
    return Significant(
        state.places[:count].copy(), state.decoded[:count].copy(), phase, state.progress.left_out
    )


def decode(state: BitPlaneState, variant: str, data: bytes) -> Significant:
    """Decode any prefix of a codestream."""
    mixer = contexts.TEXTURE.mixer(range_coder.decoder(data), variant, _LEARNING_RATE)
    peaks = np.zeros(len(state.bands), np.int64)
    phase, state.progress.left_out = _code_planes(mixer, state, Quantisation(), peaks)
    return _significant(state, phase)


@kernel
def _truncate(state: BitPlaneState, data: Array, length: int) -> bool:
    if not roll_back(state, data, length):
        return False
    _reconstruct(state)
    return True


def truncated(state: BitPlaneState, data: bytes, length: int, phase: int) -> Significant | None:
    """What `decode` gives for `length` bytes of the `data` that this state has just encoded.

    None if the state's checkpoints do not tell.
    """
    return _significant(state, phase) if _truncate(state, np.frombuffer(data, np.uint8), length) else None
