"""The memory layout of one codestream's subbands, and the state of the bit-plane coder.

All subbands share one flat array with margins, so that a neighbour is at a fixed offset and needs no test
for edges.
"""

from __future__ import annotations

import math
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.jit.compile import inline
from mdcvideo.jit.views import record

BLOCK = 16
MARGIN_ROWS = 3
SIGN_SHIFT, MAX_LEVEL = 6, 16
"""In `levels`, the top bits are 0, 1 or 2 for negative, unknown or positive, and the rest the magnitude."""
MAGNITUDE_MASK = (1 << SIGN_SHIFT) - 1
NEVER_TEST = 255
"""In `tested`: the coefficient is significant, or lies in a margin."""


@dataclass(frozen=True)
class Subband:
    component: int
    level: int
    """1 is the finest."""
    orientation: int
    """0 for the approximation; bit 0 is high-pass across, bit 1 high-pass down."""
    rows: int
    columns: int
    last_plane: int = 0
    """The bit planes below this one are known to be empty."""


class SubbandAddress(NamedTuple):
    """One row of the kernels' table of subbands."""

    start: int
    stride: int
    rows: int
    columns: int
    component: int
    level: int
    orientation: int
    last_plane: int
    sibling: int
    """The offset to the same coefficient in another orientation; `other_sibling` is for the third."""
    other_sibling: int
    other_chroma: int
    """The offset to the same coefficient in the other chroma component."""
    parent_start: int
    """The parent of a luma subband is one level coarser. That of a chroma subband is luma's at its level."""
    parent_stride: int
    parent_down: int
    """Row y here lies at row `4 * y >> parent_down` of the parent. Likewise `parent_across` for columns."""
    parent_across: int


@inline
def subband_at(table: Array, n: int) -> SubbandAddress:
    return SubbandAddress(
        table[n, 0], table[n, 1], table[n, 2], table[n, 3], table[n, 4],
        table[n, 5], table[n, 6], table[n, 7], table[n, 8], table[n, 9],
        table[n, 10], table[n, 11], table[n, 12], table[n, 13], table[n, 14],
    )  # fmt: skip


@inline
def touched(band: SubbandAddress) -> tuple[int, int]:
    """The range of the flat layout that coding a subband may change. No two overlap."""
    start = band.start - MARGIN_ROWS * band.stride - MARGIN_ROWS
    return start, start + (band.rows + 2 * MARGIN_ROWS) * band.stride


@inline
def subband_holding(table: Array, at: int, guess: int) -> int:
    """The number of the subband at a place in the flat layout. The search starts from a `guess`."""
    while at < table[guess, 0]:
        guess -= 1
    while guess + 1 < table.shape[0] and at >= table[guess + 1, 0]:
        guess += 1
    return guess


class Progress:
    plane: int
    stage: int
    """Counts the bit planes begun, from 1."""
    count: int
    """The number of significant coefficients."""
    lagrangian: int
    """The squared error that one bit is worth to the encoder, in 1024ths of the threshold squared."""
    points: int
    """The number of rows of `BitPlaneState.curve` that hold the convex hull."""
    left_out: int
    """After decoding: how many passes were missing or incomplete, counted back from the end of plane 0."""
    checkpoints: int
    """The number of rows of `BitPlaneState.checkpoints` in use."""


class BitPlaneState(NamedTuple):
    """The bit-plane coder's memory. The first five arrays are in the flat layout."""

    values: Array
    """int32 coefficients: the encoder's input."""
    tested: Array
    """The stage at which each coefficient was last found insignificant."""
    activity: Array
    """A weighted sum of the magnitudes known nearby, in thresholds."""
    levels: Array
    """Sign and rough magnitude, in thresholds."""
    block_counts: Array
    """At (row / BLOCK, column / BLOCK), the block's count of significant coefficients."""
    block_peaks: Array
    """In the encoder: each block's largest magnitude, at the flat index of its corner over BLOCK."""
    places: Array
    """The indices of the significant coefficients, in the order found. The next three arrays match it."""
    decoded: Array
    """The decoder's output: the value of each."""
    lower_bounds: Array
    """The least magnitude that each may have."""
    planes: Array
    """For each, the last plane coded so far (column 0), and its subband's `last_plane` (column 1)."""
    bands: Array
    """A `SubbandAddress` in each row."""
    untested: Array
    """What `tested` holds before the first pass."""
    subband_significant: Array
    """For each subband, whether any of it is significant."""
    curve: Array
    """The encoder's convex hull of (bytes, squared error removed). The last row holds the running total."""
    checkpoints: Array
    """See `truncation.py`. It has no rows unless the encoder is to keep them."""
    progress: Progress


_CURVE_POINTS = 512
_NO_PARENT = (0, 0, 31, 31)


def _halvings(length: int, parent_length: int) -> int:
    return 2 + round(math.log2(length / parent_length))


class SubbandLayout:
    """The flat layout of some subbands, and a `BitPlaneState` for each thread that uses it."""

    def __init__(self, subbands: Sequence[Subband]) -> None:
        self.subbands = tuple(subbands)
        self._places: dict[tuple[int, int, int], tuple[int, int, Subband]] = {}
        end = 4 * BLOCK
        for band in subbands:
            rows, columns = self._room(band)
            stride = (-(-columns // BLOCK) + 1) * BLOCK
            start = end + MARGIN_ROWS * stride
            self._places[band.component, band.level, band.orientation] = start, stride, band
            end += (rows + 2 * MARGIN_ROWS) * stride
        self.size = -(-end // 64) * 64 + 64
        addresses = [self._describe(band) for band in subbands]
        self.table = np.array(addresses, np.int64).reshape(-1, len(SubbandAddress._fields))
        self.count = sum(band.rows * band.columns for band in subbands)
        self.untested = np.full(self.size, NEVER_TEST, np.uint8)
        for start, stride, rows, columns in self.table[:, :4]:
            self.untested[start : start + rows * stride].reshape(rows, stride)[:, :columns] = 0
        self._threads = threading.local()

    def _room(self, band: Subband) -> tuple[int, int]:
        """The rows and columns to reserve. All siblings get the same, to keep them a fixed offset apart."""
        key = band.component, band.level
        family = [other for other in self.subbands if (other.component, other.level) == key]
        return max(other.rows for other in family), max(other.columns for other in family)

    def _describe(self, band: Subband) -> SubbandAddress:
        component, level, orientation = band.component, band.level, band.orientation
        start, stride, _ = own = self._places[component, level, orientation]
        relatives = [(component, level, (orientation + turn) % 3 + 1) for turn in (0, 1)]
        relatives.append((-component % 3, level, orientation))
        sibling, other_sibling, other_chroma = [self._places.get(key, own)[0] - start for key in relatives]
        parent = _NO_PARENT
        if found := self._places.get((0, level + (component == 0), orientation)):
            rows, columns = self._room(band)
            parent_rows, parent_columns = self._room(found[2])
            down, across = _halvings(rows, parent_rows), _halvings(columns, parent_columns)
            parent = found[0], found[1], down, across
        own_fields = start, stride, band.rows, band.columns, component, level, orientation, band.last_plane
        return SubbandAddress(*own_fields, sibling, other_sibling, other_chroma, *parent)

    def state(self) -> BitPlaneState:
        """This thread's state. Its `values` are not cleared between uses."""
        if not hasattr(self._threads, "state"):
            self._threads.state = BitPlaneState(
                values=np.zeros(self.size, np.int32),
                tested=self.untested.copy(),
                activity=np.zeros(self.size, np.uint8),
                levels=np.full(self.size, 1 << SIGN_SHIFT, np.uint8),
                block_counts=np.zeros(self.size, np.uint8),
                block_peaks=np.empty(self.size // BLOCK, np.int32),
                places=np.empty(self.count, np.int32),
                decoded=np.empty(self.count, np.int32),
                lower_bounds=np.empty(self.count, np.int32),
                planes=np.empty((self.count, 2), np.uint8),
                bands=self.table,
                untested=self.untested,
                subband_significant=np.zeros(len(self.table), np.uint8),
                curve=np.empty((_CURVE_POINTS, 2)),
                checkpoints=np.empty((0, 0), np.int64),
                progress=record(Progress),
            )
        state: BitPlaneState = self._threads.state
        return state
