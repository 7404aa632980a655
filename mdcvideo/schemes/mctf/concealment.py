"""Guessing a key frame: its neighbours are carried to it along the motion that did arrive."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.media.picture import Geometry, Picture
from mdcvideo.motion.field import BOTH, FUTURE, INTRA, PAST, Field
from mdcvideo.motion.obmc import add_prediction
from mdcvideo.spatial.texture import Texture
from mdcvideo.temporal.synthesis import Detail

_VECTORS = {PAST: slice(1, 3), FUTURE: slice(3, 5)}
# The constants are tuned on Foreman, Mobile, Football and Hall, at 300 kbit/s in QCIF.
_FOLLOWED, _SHARED, _UNMATCHED, _UNKNOWN = 1.0, 2.0, 8.0, 24.0
"""What each frame of distance adds to a guess's doubt, by how a block is predicted."""
_CUT, _USED_ACROSS_A_CUT = 1024.0, 0.15
"""The doubt added at a scene cut: where less than this share of a frame is predicted from a side."""
_FIRST_VALUE = 1.4
"""About what a coefficient that has just become significant is decoded to, in thresholds."""
_PRIOR_COEFFICIENTS, _FADING = 4, 0.85
"""A subband starts from this share of the coarser one's likeness, which counts as so many coefficients."""
_BOLDNESS = 1.4
_STRICTNESS, _NEIGHBOURHOOD = 4.0, (5, 5)
"""How fast a guess is distrusted where it leaves the cells that are known."""


class Guess(NamedTuple):
    picture: Picture
    variance: Array | float = 1.0
    """A measure of its squared error, for each cell of a motion field or for all."""


def _warped(
    picture: Picture, residue: Picture | None, field: Field, cells: Array, geometry: Geometry
) -> Picture:
    one_sided = field._replace(cells=cells, directions=PAST)
    return add_prediction(residue or geometry.blank(), 1, one_sided, [picture], geometry)


def _variance(modes: Array, direction: int, distance: int) -> Array:
    cut = max(1 - float(np.mean(modes & direction > 0)) / _USED_ACROSS_A_CUT, 0)
    a_frame = np.select([modes == direction, modes == BOTH], [_FOLLOWED, _SHARED], _UNMATCHED)
    return np.asarray(distance * a_frame + _CUT * cut)


def adrift(guess: Guess, distance: int) -> Guess:
    """The guess for a frame to which no motion is known."""
    return Guess(guess.picture, guess.variance + _UNKNOWN * distance)


def carried(guess: Guess, detail: Detail, direction: int, distance: int, geometry: Geometry) -> Guess:
    """A detail's frame, from a guess of its reference on one side alone."""
    if not detail.field:
        return adrift(guess, distance)
    cells = detail.field.cells.copy()
    modes = detail.field.cells[..., 0]
    inter = cells[..., 0] != INTRA
    cells[inter, _VECTORS[PAST]] = cells[inter, _VECTORS[direction]]
    cells[inter, 0] = PAST
    picture = _warped(guess.picture, detail.picture, detail.field, cells, geometry)
    return Guess(picture, np.where(inter, guess.variance + _variance(modes, direction, distance), _UNMATCHED))


def carried_on(guess: Guess, detail: Detail, direction: int, distance: int, geometry: Geometry) -> Guess:
    """The frame beyond a detail's, from a guess of that one which came from `direction`."""
    if not detail.field:
        return adrift(guess, distance)
    cells, beyond = detail.field.cells.copy(), BOTH - direction
    modes = detail.field.cells[..., 0]
    cells[..., _VECTORS[PAST]] = -cells[..., _VECTORS[beyond]] * (modes != INTRA)[..., None]
    cells[..., 0] = PAST
    picture = _warped(guess.picture, None, detail.field, cells, geometry)
    # Haar knows nothing of the frame beyond, so its motion is taken to go on.
    variance = _variance(modes, beyond, distance) if detail.field.directions == BOTH else _SHARED * distance
    return Guess(picture, guess.variance + variance)


def merged(one: Guess, other: Guess | None = None) -> Picture:
    """Each place from both guesses, the more from the less doubtful."""
    if other is None:
        return one.picture
    import cv2

    share = np.atleast_2d(one.variance / (one.variance + other.variance)).astype(np.float32)
    smooth = cv2.blur(share, (3, 3))
    return tuple(
        np.rint(first + cv2.resize(smooth, first.shape[::-1]) * (second.astype(np.float32) - first)).astype(
            np.int16
        )
        for first, second in zip(one.picture, other.picture, strict=True)
    )


def completed(texture: Texture, codestreams: list[bytes], guess: Picture) -> Picture:
    """A key frame from what came of its codestreams, with a guess filling in what they leave open."""
    known = texture.decode_coefficients(codestreams, True)
    guessed = texture.analyse(guess)
    likeness = [1.0] * len(known)
    for resolution in range(len(codestreams)):
        bands = [(n, known[n][area], guessed[n][area], gain) for n, area, gain in texture.bands(resolution)]
        least = min(
            (np.abs(own[own != 0]).min() * gain for _, own, _, gain in bands if own.any()), default=np.inf
        )
        for component, own, other, gain in bands:
            likeness[component] = _fill(own, other, least / _FIRST_VALUE / gain, likeness[component])
    return texture.synthesise(known)


def _fill(known: Array, guessed: Array, threshold: float, expected: float) -> float:
    """Move a subband's coefficients towards a guess, within their cells. Gives how alike the two are."""
    import cv2

    if threshold < 1 or not known.size:
        return expected
    own, significant = known.astype(np.float32), known != 0
    count = np.count_nonzero(significant)
    seen = float(np.clip(np.sum(own * guessed) / max(np.sum(own * own), 1), 0, 1))
    likeness = (count * seen + _PRIOR_COEFFICIENTS * _FADING * expected) / (count + _PRIOR_COEFFICIENTS)
    reach = np.where(significant, threshold / 2, threshold)
    wanted = np.where(significant, 1, min(likeness * _BOLDNESS, 1)) * guessed - own
    allowed = np.clip(wanted, -reach, reach)
    miss = cv2.blur(np.square((wanted - allowed) / threshold).astype(np.float32), _NEIGHBOURHOOD)
    known[...] = np.rint(own + allowed / (1 + _STRICTNESS * miss))
    return likeness
