"""The contexts of the bit-plane coder's decisions."""

from __future__ import annotations

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.entropy.canvas import BLOCK, MAGNITUDE_MASK, SIGN_SHIFT, Band, Canvas
from mdcvideo.entropy.mixer import Contexts
from mdcvideo.jit.compile import inline
from mdcvideo.jit.vector import Vector, bit_length, load
from mdcvideo.jit.views import view

TEXTURE = Contexts("texture")

# What a newly significant coefficient adds to the activity around it.
_SPREAD = np.array(
    [
        [0, 0, 1, 1, 1, 0, 0, 0],
        [0, 1, 2, 3, 2, 1, 0, 0],
        [1, 2, 5, 8, 5, 2, 1, 0],
        [1, 3, 8, 12, 8, 3, 1, 0],
        [1, 2, 5, 8, 5, 2, 1, 0],
        [0, 1, 2, 3, 2, 1, 0, 0],
        [0, 0, 1, 1, 1, 0, 0, 0],
    ],
    np.uint8,
)


def _classes(*bounds: int) -> Array:
    return np.searchsorted(bounds, np.arange(512), side="right").astype(np.uint8)


_FINE = _classes(1, 2, 3, 4, 5, 7, 9, 12, 15, 19, 24, 30, 38, 48, 62, 80, 110, 160, 250)
_COARSE = _classes(1, 3, 7, 14, 28, 56, 120)
_MAGNITUDE = _classes(1, 2, 3, 6)
_LEVELS = 6
_KINDS = 3 * _LEVELS * 4

_BY_ACTIVITY = TEXTURE.table(2, 4, 20)
_BY_NEIGHBOURS = TEXTURE.table(4, 5, 5, 3, 3)
_BY_SIBLINGS = TEXTURE.table(4, 8, 8, 3)
_BY_COMPONENTS = TEXTURE.table(3, 8, 8, 3)
_BY_CROWD = TEXTURE.table(_KINDS, 9)
_SIGN_NEAR = TEXTURE.table(4, 3, 3, 3, 3, 3)
_SIGN_FAR = TEXTURE.table(4, 3, 5, 5)
_SIGN_DIAGONAL = TEXTURE.table(4, 5, 5)
_SIGN_RELATIVES = TEXTURE.table(3, 4, 3, 3, 3)
_REFINEMENT = TEXTURE.table(3, 20)
_WAKING = TEXTURE.table(_KINDS, 2)
_WAKING_STAGE = TEXTURE.table(3, 8, 2)
_SEED_CROWDS = TEXTURE.table(4, 6, 8)
_SEED_RELATIVES = TEXTURE.table(3, 6, 6)
_SEED_ROOM = TEXTURE.table(2, 10)
_SEED_KIND = TEXTURE.table(_KINDS, 2)
SEED_PLACE = TEXTURE.table(9, 4)
SEED_PLACE_CROWD = TEXTURE.table(9, 8)
TOP_PLANE = TEXTURE.table(32)
TOP_PLANE_LEVEL = TEXTURE.table(3, 32)


@inline
def spread(row: int) -> Vector:
    return load(view(_SPREAD), (row, 0), 8)


@inline
def _kind(band: Band) -> int:
    return (band.component * _LEVELS + min(band.level, _LEVELS) - 1) * 4 + band.orientation


@inline
def crowd_place(band: Band, y: int, x: int) -> int:
    return band.start + (y >> 4) * band.stride + (x >> 4)


@inline
def _pair(canvas: Canvas, at: int, step: int) -> int:
    return int(canvas.levels[at - step] + canvas.levels[at + step]) & MAGNITUDE_MASK


@inline
def significance(canvas: Canvas, band: Band, y: int, x: int) -> tuple[int, int, int, int, int]:
    activity = canvas.activity
    at = band.start + y * band.stride + x
    own = int(_FINE[activity[at]])
    rough = int(own > 5) + int(own > 10)
    near = (band.orientation * 5 + _MAGNITUDE[_pair(canvas, at, 1)]) * 5 + _MAGNITUDE[
        _pair(canvas, at, band.stride)
    ]
    far = min(_pair(canvas, at, 2), 2) * 3 + min(_pair(canvas, at, 2 * band.stride), 2)
    siblings = (band.orientation * 8 + _COARSE[activity[at + band.sibling]]) * 8
    siblings += _COARSE[activity[at + band.other_sibling]]
    elder = band.elder_start + (4 * y >> band.elder_down) * band.elder_stride + (4 * x >> band.elder_across)
    components = (band.component * 8 + _COARSE[activity[at + band.twin]]) * 8 + _COARSE[activity[elder]]
    return (
        _BY_ACTIVITY + (min(band.component, 1) * 4 + band.orientation) * 20 + own,
        _BY_NEIGHBOURS + near * 9 + far,
        _BY_SIBLINGS + siblings * 3 + rough,
        _BY_COMPONENTS + components * 3 + rough,
        _BY_CROWD + _kind(band) * 9 + bit_length(int(canvas.crowds[crowd_place(band, y, x)])),
    )


@inline
def _sign(canvas: Canvas, at: int) -> int:
    """0, 1 or 2 for negative, unknown or positive."""
    return int(canvas.levels[at]) >> SIGN_SHIFT


@inline
def _signs(canvas: Canvas, at: int, step: int) -> int:
    return _sign(canvas, at - step) + _sign(canvas, at + step)


@inline
def sign(canvas: Canvas, band: Band, at: int) -> tuple[int, int, int, int]:
    stride = band.stride
    level = band.orientation * 3 + min(band.level, 3) - 1
    near = ((level * 3 + _sign(canvas, at - 1)) * 3 + _sign(canvas, at + 1)) * 3 + _sign(canvas, at - stride)
    relatives = (band.component * 4 + band.orientation) * 3 + _sign(canvas, at + band.twin)
    relatives = (relatives * 3 + _sign(canvas, at + band.sibling)) * 3 + _sign(
        canvas, at + band.other_sibling
    )
    return (
        _SIGN_NEAR + near * 3 + _sign(canvas, at + stride),
        _SIGN_FAR + (level * 5 + _signs(canvas, at, 2)) * 5 + _signs(canvas, at, 2 * stride),
        _SIGN_DIAGONAL
        + (band.orientation * 5 + _signs(canvas, at, stride + 1)) * 5
        + _signs(canvas, at, stride - 1),
        _SIGN_RELATIVES + relatives,
    )


@inline
def refinement(canvas: Canvas, at: int, earlier_refinements: int) -> tuple[int]:
    return (_REFINEMENT + min(earlier_refinements, 2) * 20 + int(_FINE[canvas.activity[at]]),)


@inline
def waking(canvas: Canvas, band: Band, index: int) -> tuple[int, int]:
    """For: has the subband its first significant coefficient in this plane?"""
    previous = int(canvas.awake[max(index - 1, 0)])
    stage = (band.component * 8 + min(canvas.progress.stage, 8) - 1) * 2 + int(canvas.progress.count > 0)
    return _WAKING + _kind(band) * 2 + previous, _WAKING_STAGE + stage


@inline
def crowd_around(canvas: Canvas, band: Band, y: int, x: int) -> int:
    """A class, 0 to 7, of how many are significant in the four blocks around."""
    crowds, at = canvas.crowds, crowd_place(band, y, x)
    around = int(crowds[at - 1]) + crowds[at + 1] + crowds[at - band.stride] + crowds[at + band.stride]
    return min(bit_length(int(around)), 7)


@inline
def seed(canvas: Canvas, band: Band, y: int, x: int, found: int, room: int) -> tuple[int, int, int, int]:
    """For: after `found` seeds, is there another among the block's `room` untested coefficients?"""
    crowds = canvas.crowds
    at = crowd_place(band, y, x)
    again = min(found, 1)
    own = min(bit_length(int(crowds[at])), 5)
    siblings = min(bit_length(int(crowds[at + band.sibling]) + int(crowds[at + band.other_sibling])), 5)
    middle = 2 * BLOCK
    elder_row = 4 * y + middle >> band.elder_down
    elder_column = 4 * x + middle >> band.elder_across
    elder = int(crowds[band.elder_start + (elder_row >> 4) * band.elder_stride + (elder_column >> 4)])
    others = min(bit_length(elder + (int(crowds[at + band.twin]) if band.twin else 0)), 5)
    return (
        _SEED_CROWDS + (min(found, 3) * 6 + own) * 8 + crowd_around(canvas, band, y, x),
        _SEED_RELATIVES + (band.component * 6 + siblings) * 6 + others,
        _SEED_ROOM + again * 10 + bit_length(room),
        _SEED_KIND + _kind(band) * 2 + again,
    )
