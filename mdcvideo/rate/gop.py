"""A GOP."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.rate.curve import RdCurve

BASE_LAYER_SLOPE = 2.0**46
"""Slopes from here up rank what a picture cannot do without. They are sent first, and repeated."""

_BASE_LAYER_SHARE_OF_KEY = 0.15


class Codestream(NamedTuple):
    number: int
    data: bytes
    rd_points: Array
    """Rows of (length, slope): the squared error that each byte up to that length removes."""
    description_mask: int = 0
    """A bit for each description that carries all that is sent of it. With 0 the packer gives
    it an owner, and the others repeat a prefix."""
    whole: bool = False
    """Whether a prefix is of no use."""

    @classmethod
    def base_layer(cls, number: int, data: bytes, priority: int = 0, description_mask: int = 0) -> Codestream:
        """A codestream to send whole, before any texture. Of those, a `priority` of 15 is the last to go."""
        return cls(
            number,
            data,
            np.array([[len(data), BASE_LAYER_SLOPE * 2 ** (priority / 2)]]),
            description_mask,
            whole=True,
        )


def with_base_layer(rd_points: Array, slope: float) -> Array:
    """Rank above motion, which is of no use without it, the start of a key frame that is cut at `slope`."""
    kept = rd_points[max(int((rd_points[:, 1] >= slope).sum()) - 1, 0), 0]
    start = np.ceil(min(_BASE_LAYER_SHARE_OF_KEY * kept + 8, kept))
    return np.vstack([[start, BASE_LAYER_SLOPE * 256], rd_points[rd_points[:, 0] > start]])


class Gop:
    """A GOP's codestreams as one embedded stream: all their pieces, steepest first."""

    def __init__(self, index: int, frames: int, codestreams: list[Codestream]) -> None:
        self.index, self.frames = index, frames
        self.codestreams = sorted(
            (codestream for codestream in codestreams if codestream.data),
            key=lambda codestream: codestream.number,
        )
        rd_points = np.concatenate(
            [np.empty((0, 2)), *(codestream.rd_points for codestream in self.codestreams)]
        )
        owners = np.repeat(
            np.arange(len(self.codestreams)), [len(codestream.rd_points) for codestream in self.codestreams]
        )
        starts = np.where(np.diff(owners, prepend=-1) > 0, 0, np.roll(rd_points[:, 0], 1))
        rd_points, owners, starts = (each[rd_points[:, 0] != starts] for each in (rd_points, owners, starts))
        copies = np.array(
            [codestream.description_mask.bit_count() or 1 for codestream in self.codestreams], np.int64
        )[owners]
        order = np.argsort(-rd_points[:, 1] / copies, kind="stable")
        self._owners, self._copies = owners[order], copies[order]
        self._sizes = (rd_points[:, 0] - starts)[order]
        self._slopes = (rd_points[:, 1] / copies)[order]
        self._ends = (self._sizes * self._copies).cumsum()
        self.curve = RdCurve.of(self._slopes, self._sizes * self._copies)

    def _taken(self, size: float) -> Array:
        taken = np.clip(self._sizes - np.ceil((self._ends - size - 1e-6) / self._copies), 0, self._sizes)
        for piece in np.flatnonzero((taken > 0) & (taken < self._sizes)):
            taken[piece] *= not self.codestreams[self._owners[piece]].whole
        return np.asarray(taken)

    def lengths(self, size: float) -> list[int]:
        """How much of each codestream lies in the first `size` bytes."""
        return list(
            np.bincount(self._owners, self._taken(size), len(self.codestreams)).astype(np.int64).tolist()
        )

    def gains(self, start: float, end: float) -> Array:
        """The squared error that each codestream removes between two sizes."""
        pieces = (self._taken(end) - self._taken(start)) * np.minimum(self._slopes, BASE_LAYER_SLOPE)
        return np.bincount(self._owners, pieces, len(self.codestreams))
