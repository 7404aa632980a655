"""Context modelling for the bit-plane coder.

Each function for a binary decision returns one index from each of several tables. `mixer.py` combines the
weights at those indices into a probability.
"""

from __future__ import annotations

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.entropy.mixer import Contexts
from mdcvideo.entropy.state import BLOCK, MAGNITUDE_MASK, SIGN_SHIFT, BitPlaneState, SubbandAddress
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
    """A lookup table that quantises 0 to 511 into classes, which start at `bounds`."""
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
_BY_BLOCK_COUNT = TEXTURE.table(_KINDS, 9)
_SIGN_NEAR = TEXTURE.table(4, 3, 3, 3, 3, 3)
_SIGN_FAR = TEXTURE.table(4, 3, 5, 5)
_SIGN_DIAGONAL = TEXTURE.table(4, 5, 5)
_SIGN_RELATIVES = TEXTURE.table(3, 4, 3, 3, 3)
_REFINEMENT = TEXTURE.table(3, 20)
_SUBBAND = TEXTURE.table(_KINDS, 2)
_SUBBAND_STAGE = TEXTURE.table(3, 8, 2)
_ISOLATED_COUNTS = TEXTURE.table(4, 6, 8)
_ISOLATED_RELATIVES = TEXTURE.table(3, 6, 6)
_ISOLATED_UNTESTED = TEXTURE.table(2, 10)
_ISOLATED_KIND = TEXTURE.table(_KINDS, 2)
ISOLATED_RANK = TEXTURE.table(9, 4)
ISOLATED_RANK_NEIGHBOURS = TEXTURE.table(9, 8)
TOP_PLANE = TEXTURE.table(32)
TOP_PLANE_LEVEL = TEXTURE.table(3, 32)


@inline
def spread(row: int) -> Vector:
    return load(view(_SPREAD), (row, 0), 8)


@inline
def _kind(band: SubbandAddress) -> int:
    """An index below _KINDS for the subband's component, level and orientation."""
    return (band.component * _LEVELS + min(band.level, _LEVELS) - 1) * 4 + band.orientation


@inline
def block_count_index(band: SubbandAddress, y: int, x: int) -> int:
    return band.start + (y >> 4) * band.stride + (x >> 4)


@inline
def _pair(state: BitPlaneState, at: int, step: int) -> int:
    """The sum of the magnitudes of the two neighbours `step` before and after `at`."""
    return int(state.levels[at - step] + state.levels[at + step]) & MAGNITUDE_MASK


@inline
def significance(
    state: BitPlaneState, band: SubbandAddress, y: int, x: int
) -> tuple[int, int, int, int, int]:
    """The contexts for whether a coefficient becomes significant in this plane."""
    activity = state.activity
    at = band.start + y * band.stride + x
    own = int(_FINE[activity[at]])
    rough = int(own > 5) + int(own > 10)
    near = (band.orientation * 5 + _MAGNITUDE[_pair(state, at, 1)]) * 5
    near += _MAGNITUDE[_pair(state, at, band.stride)]
    far = min(_pair(state, at, 2), 2) * 3 + min(_pair(state, at, 2 * band.stride), 2)
    siblings = (band.orientation * 8 + _COARSE[activity[at + band.sibling]]) * 8
    siblings += _COARSE[activity[at + band.other_sibling]]
    parent_row, parent_column = 4 * y >> band.parent_down, 4 * x >> band.parent_across
    parent = band.parent_start + parent_row * band.parent_stride + parent_column
    components = (band.component * 8 + _COARSE[activity[at + band.other_chroma]]) * 8
    components += _COARSE[activity[parent]]
    block_count = int(state.block_counts[block_count_index(band, y, x)])
    return (
        _BY_ACTIVITY + (min(band.component, 1) * 4 + band.orientation) * 20 + own,
        _BY_NEIGHBOURS + near * 9 + far,
        _BY_SIBLINGS + siblings * 3 + rough,
        _BY_COMPONENTS + components * 3 + rough,
        _BY_BLOCK_COUNT + _kind(band) * 9 + bit_length(block_count),
    )


@inline
def _sign(state: BitPlaneState, at: int) -> int:
    """0, 1 or 2 for negative, unknown or positive."""
    return int(state.levels[at]) >> SIGN_SHIFT


@inline
def _signs(state: BitPlaneState, at: int, step: int) -> int:
    return _sign(state, at - step) + _sign(state, at + step)


@inline
def sign(state: BitPlaneState, band: SubbandAddress, at: int) -> tuple[int, int, int, int]:
    stride = band.stride
    level = band.orientation * 3 + min(band.level, 3) - 1
    near = ((level * 3 + _sign(state, at - 1)) * 3 + _sign(state, at + 1)) * 3 + _sign(state, at - stride)
    relatives = (band.component * 4 + band.orientation) * 3 + _sign(state, at + band.other_chroma)
    relatives = (relatives * 3 + _sign(state, at + band.sibling)) * 3 + _sign(state, at + band.other_sibling)
    diagonal = (band.orientation * 5 + _signs(state, at, stride + 1)) * 5 + _signs(state, at, stride - 1)
    return (
        _SIGN_NEAR + near * 3 + _sign(state, at + stride),
        _SIGN_FAR + (level * 5 + _signs(state, at, 2)) * 5 + _signs(state, at, 2 * stride),
        _SIGN_DIAGONAL + diagonal,
        _SIGN_RELATIVES + relatives,
    )


@inline
def refinement(state: BitPlaneState, at: int, earlier_refinements: int) -> tuple[int]:
    return (_REFINEMENT + min(earlier_refinements, 2) * 20 + int(_FINE[state.activity[at]]),)


@inline
def subband_significance(state: BitPlaneState, band: SubbandAddress, index: int) -> tuple[int, int]:
    """The contexts for whether the subband's first significant coefficient is in this plane."""
    previous = int(state.subband_significant[max(index - 1, 0)])
    stage = (band.component * 8 + min(state.progress.stage, 8) - 1) * 2 + int(state.progress.count > 0)
    return _SUBBAND + _kind(band) * 2 + previous, _SUBBAND_STAGE + stage


@inline
def neighbour_block_class(state: BitPlaneState, band: SubbandAddress, y: int, x: int) -> int:
    """The count of significant coefficients in the four adjacent blocks, quantised to 0 to 7."""
    counts, at = state.block_counts, block_count_index(band, y, x)
    around = counts[at - 1] + counts[at + 1] + counts[at - band.stride] + counts[at + band.stride]
    return min(bit_length(int(around)), 7)


@inline
def isolated(
    state: BitPlaneState, band: SubbandAddress, y: int, x: int, found: int, untested_count: int
) -> tuple[int, int, int, int]:
    """The contexts for whether a block has one more isolated significant coefficient after `found`."""
    counts = state.block_counts
    at = block_count_index(band, y, x)
    again = min(found, 1)
    own = min(bit_length(int(counts[at])), 5)
    siblings = min(bit_length(int(counts[at + band.sibling]) + int(counts[at + band.other_sibling])), 5)
    middle = 2 * BLOCK
    parent_row = 4 * y + middle >> band.parent_down
    parent_column = 4 * x + middle >> band.parent_across
    parent = int(counts[band.parent_start + (parent_row >> 4) * band.parent_stride + (parent_column >> 4)])
    others = min(bit_length(parent + (int(counts[at + band.other_chroma]) if band.other_chroma else 0)), 5)
    return (
        _ISOLATED_COUNTS + (min(found, 3) * 6 + own) * 8 + neighbour_block_class(state, band, y, x),
        _ISOLATED_RELATIVES + (band.component * 6 + siblings) * 6 + others,
        _ISOLATED_UNTESTED + again * 10 + bit_length(untested_count),
        _ISOLATED_KIND + _kind(band) * 2 + again,
    )
