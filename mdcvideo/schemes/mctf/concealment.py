"""Temporal error concealment of a key frame that is lost or truncated.

A neighbouring key frame is motion-compensated towards it, along the motion of the detail frames between
the two. Each estimate carries an error variance, by which those from the past and the future are blended.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.media.picture import Geometry, Picture
from mdcvideo.motion.field import BOTH, FUTURE, INTRA, PAST, Field
from mdcvideo.motion.obmc import add_prediction
from mdcvideo.spatial.texture import Texture, shifted
from mdcvideo.temporal.steps import Detail

_VECTORS = {PAST: slice(1, 3), FUTURE: slice(3, 5)}
# The constants are tuned on Foreman, Mobile, Football and Hall, at 300 kbit/s in QCIF.
_ONE_SIDED, _BIDIRECTIONAL, _UNMATCHED, _UNKNOWN = 1.0, 2.0, 8.0, 24.0
"""The error variance added for each frame of distance, where a block is predicted: from the side that the
estimate comes from; from both sides; from the other side or not at all; or where its motion is lost."""
_CUT_VARIANCE, _CUT_SHARE = 1024.0, 0.15
"""The most variance that a scene cut adds. One is assumed if under this share of blocks use a side."""
_FIRST_VALUE = 1.4
"""The approximate reconstruction value of a newly significant coefficient, in thresholds."""
_PRIOR_COEFFICIENTS, _PRIOR_DECAY = 4, 0.85
"""The prior for a subband's correlation: its weight in coefficients, and its ratio to the coarser one's."""
_CORRELATION_GAIN = 1.4
"""An insignificant coefficient takes the estimate's value, scaled by min(correlation x this, 1)."""
_MISMATCH_PENALTY, _NEIGHBOURHOOD = 4.0, (5, 5)
"""How fast the estimate loses weight where nearby values fall outside their quantisation intervals."""


class Estimate(NamedTuple):
    picture: Picture
    variance: Array | float = 1.0
    """A measure of its squared error, for each cell of a motion field or for all."""


def _warped(picture: Picture, residue: Picture | None, field: Field, geometry: Geometry) -> Picture:
    """`residue` plus `picture`, compensated by the PAST vectors of `field`."""
    one_sided = field._replace(directions=PAST)
    return add_prediction(residue or geometry.blank(), 1, one_sided, [picture], geometry)


def _variance(modes: Array, direction: int, distance: int) -> Array:
    """The error variance, for each cell, that compensating over `distance` frames from one side adds."""
    cut = max(1 - float(np.mean(modes & direction > 0)) / _CUT_SHARE, 0)
    per_frame = np.select([modes == direction, modes == BOTH], [_ONE_SIDED, _BIDIRECTIONAL], _UNMATCHED)
    return np.asarray(distance * per_frame + _CUT_VARIANCE * cut)


def _without_motion(known: Estimate, distance: int) -> Estimate:
    """Repeat the picture, for a frame whose motion is lost."""
    return Estimate(known.picture, known.variance + _UNKNOWN * distance)


def predict(known: Estimate, detail: Detail, direction: int, distance: int, geometry: Geometry) -> Estimate:
    """Reconstruct the frame of `detail` from just one reference, `distance` frames away in `direction`."""
    if not detail.field:
        return _without_motion(known, distance)
    cells = detail.field.cells.copy()
    modes = detail.field.cells[..., 0]
    inter = modes != INTRA
    cells[inter, _VECTORS[PAST]] = cells[inter, _VECTORS[direction]]
    cells[inter, 0] = PAST
    picture = _warped(known.picture, detail.picture, detail.field._replace(cells=cells), geometry)
    variance = known.variance + _variance(modes, direction, distance)
    return Estimate(picture, np.where(inter, variance, _UNMATCHED))


def project(known: Estimate, detail: Detail, direction: int, distance: int, geometry: Geometry) -> Estimate:
    """From the frame of `detail` to its reference on the side opposite `direction`, by negated vectors."""
    if not detail.field:
        return _without_motion(known, distance)
    cells, beyond = detail.field.cells.copy(), BOTH - direction
    modes = detail.field.cells[..., 0]
    cells[..., _VECTORS[PAST]] = -cells[..., _VECTORS[beyond]] * (modes != INTRA)[..., None]
    cells[..., 0] = PAST
    picture = _warped(known.picture, None, detail.field._replace(cells=cells), geometry)
    # A Haar field does not refer to the frame beyond, so its motion is assumed to continue.
    two_sided = detail.field.directions == BOTH
    variance = _variance(modes, beyond, distance) if two_sided else _BIDIRECTIONAL * distance
    return Estimate(picture, known.variance + variance)


def blend(one: Estimate, other: Estimate | None = None) -> Picture:
    """Blend two estimates, each weighted locally by the inverse of its error variance."""
    if other is None:
        return one.picture
    import cv2

    share = np.atleast_2d(one.variance / (one.variance + other.variance)).astype(np.float32)
    smooth = cv2.blur(share, (3, 3))
    planes = (
        first + cv2.resize(smooth, first.shape[::-1]) * (second.astype(np.float32) - first)
        for first, second in zip(one.picture, other.picture, strict=True)
    )
    return tuple(np.rint(plane).astype(np.int16) for plane in planes)


def complete_key(texture: Texture, codestreams: list[bytes], estimate: Picture) -> Picture:
    """Decode a key frame from truncated codestreams, taking the bits that they lack from `estimate`."""
    known = texture.decode_coefficients(codestreams, True)
    means = texture.means_in(codestreams, True)
    estimated = texture.analyse(shifted(estimate, means, -1))
    correlation = [1.0] * len(known)
    for resolution in range(len(codestreams)):
        bands = [(n, known[n][area], estimated[n][area], gain) for n, area, gain in texture.bands(resolution)]
        # The smallest decoded magnitude tells at which threshold this codestream ended.
        minima = (np.abs(own[own != 0]).min() * gain for _, own, _, gain in bands if own.any())
        threshold = min(minima, default=np.inf) / _FIRST_VALUE
        for component, own, other, gain in bands:
            correlation[component] = _fill(own, other, threshold / gain, correlation[component])
    return shifted(texture.synthesise(known), means, 1)


def _fill(known: Array, estimated: Array, threshold: float, expected: float) -> float:
    """Move a subband's `known` coefficients towards `estimated`, in place, within their intervals.

    Returns the correlation of the two. `expected` is that of the coarser subband, and serves as a prior.
    """
    import cv2

    if threshold < 1 or not known.size:
        return expected
    own, significant = known.astype(np.float32), known != 0
    count = np.count_nonzero(significant)
    seen = float(np.clip(np.sum(own * estimated) / max(np.sum(own * own), 1), 0, 1))
    prior = _PRIOR_COEFFICIENTS * _PRIOR_DECAY * expected
    correlation = (count * seen + prior) / (count + _PRIOR_COEFFICIENTS)
    reach = np.where(significant, threshold / 2, threshold)
    wanted = np.where(significant, 1, min(correlation * _CORRELATION_GAIN, 1)) * estimated - own
    allowed = np.clip(wanted, -reach, reach)
    miss = cv2.blur(np.square((wanted - allowed) / threshold).astype(np.float32), _NEIGHBOURHOOD)
    known[...] = np.rint(own + allowed / (1 + _MISMATCH_PENALTY * miss))
    return correlation
