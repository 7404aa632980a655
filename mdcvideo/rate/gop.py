"""A coded GOP: its codestreams with their R-D points, merged into one embedded order for PCRD.

The bytes between two R-D points of a codestream form a piece. Sorting the pieces of all codestreams by
falling slope gives the best truncation for every size, as in JPEG 2000's EBCOT.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.rate.curve import RdCurve, index_of_slope

BASE_LAYER_SLOPE = 2.0**46
"""An artificial slope, above any real one. Bytes at or above it are sent first, and repeated."""
BASE_LAYER_INDEX = float(index_of_slope(BASE_LAYER_SLOPE)) + 1
"""A cut at this slope index keeps the whole base layer."""

_BASE_LAYER_SHARE_OF_KEY = 0.15


class Codestream(NamedTuple):
    """The bytes of one motion field or group of subbands, and where they may be cut."""

    number: int
    data: bytes
    rd_points: Array
    """Rows of (length, slope): the squared error that each byte up to that length removes."""
    description_mask: int = 0
    """The descriptions that carry all that is sent of it. With 0 the packetiser chooses one
    description, and the others carry only the repeated prefix.
    """
    whole: bool = False
    """True if it is not embedded, so that it must be sent whole or not at all."""

    @classmethod
    def base_layer(cls, number: int, data: bytes, priority: int = 0, description_mask: int = 0) -> Codestream:
        """A codestream to send whole, before any texture. The lowest `priority` (0 to 15) is cut first."""
        rd_points = np.array([[len(data), BASE_LAYER_SLOPE * 2 ** (priority / 2)]])
        return cls(number, data, rd_points, description_mask, whole=True)


def with_base_layer(rd_points: Array, slope: float) -> Array:
    """Put the start of a key frame's codestream in the base layer, given the `slope` of the expected cut.

    It is ordered before all motion, because motion is useless without a picture to move.
    """
    kept = rd_points[max(int((rd_points[:, 1] >= slope).sum()) - 1, 0), 0]
    start = np.ceil(min(_BASE_LAYER_SHARE_OF_KEY * kept + 8, kept))
    return np.vstack([[start, BASE_LAYER_SLOPE * 256], rd_points[rd_points[:, 0] > start]])


class Gop:
    """A GOP's codestreams as one embedded stream: the pieces of all of them, steepest first.

    A piece that goes to n descriptions costs n times its bytes, so its slope is divided by n.
    """

    def __init__(self, index: int, frames: int, codestreams: list[Codestream]) -> None:
        self.index, self.frames = index, frames
        codestreams = sorted((each for each in codestreams if each.data), key=lambda each: each.number)
        self.codestreams = codestreams
        rd_points = np.concatenate([np.empty((0, 2)), *(each.rd_points for each in codestreams)])
        # For each piece: the index of its codestream, and the offset at which it starts there.
        owners = np.repeat(np.arange(len(codestreams)), [len(each.rd_points) for each in codestreams])
        starts = np.where(np.diff(owners, prepend=-1) > 0, 0, np.roll(rd_points[:, 0], 1))
        rd_points, owners, starts = (each[rd_points[:, 0] != starts] for each in (rd_points, owners, starts))
        copies = np.array([each.description_mask.bit_count() or 1 for each in codestreams], np.int64)[owners]
        order = np.argsort(-rd_points[:, 1] / copies, kind="stable")
        self._owners, self._copies = owners[order], copies[order]
        self._sizes = (rd_points[:, 0] - starts)[order]
        self._slopes = (rd_points[:, 1] / copies)[order]
        self._ends = (self._sizes * self._copies).cumsum()
        self.curve = RdCurve.of(self._slopes, self._sizes * self._copies)

    def _taken(self, size: float) -> Array:
        """The bytes of each piece that lie in the first `size` bytes of the GOP."""
        taken = np.clip(self._sizes - np.ceil((self._ends - size - 1e-6) / self._copies), 0, self._sizes)
        for piece in np.flatnonzero((taken > 0) & (taken < self._sizes)):
            taken[piece] *= not self.codestreams[self._owners[piece]].whole
        return np.asarray(taken)

    def lengths(self, size: float) -> list[int]:
        """How much of each codestream lies in the first `size` bytes."""
        lengths = np.bincount(self._owners, self._taken(size), len(self.codestreams))
        return list(lengths.astype(np.int64).tolist())

    def gains(self, start: float, end: float) -> Array:
        """The squared error that each codestream removes between two sizes."""
        pieces = (self._taken(end) - self._taken(start)) * np.minimum(self._slopes, BASE_LAYER_SLOPE)
        return np.bincount(self._owners, pieces, len(self.codestreams))
