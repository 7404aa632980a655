"""Entropy coding of quantisation indices in independent partitions, for resilience to packet loss.

Each description is split into polyphase partitions (`--set strands`). A partition takes a regular lattice
from every subband and is one codestream. So a lost packet erases scattered coefficients, not a region.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.entropy import bitplanes
from mdcvideo.entropy.state import Subband, SubbandLayout
from mdcvideo.jit.pool import Pool
from mdcvideo.rate.gop import BASE_LAYER_SLOPE, Codestream, Gop
from mdcvideo.stream.bits import Malformed, read_varint, varints
from mdcvideo.stream.codestreams import FIRST_CODESTREAM

Result = TypeVar("Result")

MAX_PARTITION_BITS = 6
_PRIORS = "detail"
"""The bit-plane coder's priors that suit subsampled subbands best."""


class SubbandMap(NamedTuple):
    """Where a subband, or a quincunx half of one, lies in the vector of all coefficients."""

    level: int
    orientation: int
    positions: Array
    """Rows x columns of positions in that vector; -1 for padding."""


class IndexBounds(NamedTuple):
    """Each quantisation index is known to lie from `least` to `most`. Both are planes x positions."""

    least: Array
    most: Array


def _polyphase(positions: Array, down: int, across: int) -> Array:
    """Split an array into `down` x `across` lattices, as partitions x rows x columns, padded with -1."""
    rows, columns = max(-(-positions.shape[0] // down), 1), max(-(-positions.shape[1] // across), 1)
    padded = np.full((rows * down, columns * across), -1, np.int32)
    padded[: positions.shape[0], : positions.shape[1]] = positions
    return padded.reshape(rows, down, columns, across).transpose(1, 3, 0, 2).reshape(-1, rows, columns)


class _Description:
    """Codes the 2 ** `bits` partitions of one description, which all have the same subband layout."""

    def __init__(self, maps: Sequence[SubbandMap], planes: int, bits: int) -> None:
        lattices = [_polyphase(subband.positions, 1 << (bits + 1) // 2, 1 << bits // 2) for subband in maps]
        # An approximation counts as a level of its own, as it need not be the size of its details.
        subbands = [
            Subband(plane, level + (not orientation), orientation, *each.shape[1:])
            for plane in range(planes)
            for (level, orientation, _), each in zip(maps, lattices, strict=True)
        ]
        self.layout = SubbandLayout(subbands)
        self.positions = np.concatenate([each.reshape(len(each), -1) for each in lattices], axis=1)
        """Partitions x coefficients: the position of each in the vector of all coefficients."""
        addresses = [
            (start + stride * np.arange(rows)[:, None] + np.arange(columns)).astype(np.int32).ravel()
            for start, stride, rows, columns in self.layout.table[:, :4]
        ]
        self.addresses = np.concatenate(addresses).reshape(planes, -1)
        """Planes x coefficients: the address of each in the bit-plane coder's flat layout."""

    def encode(self, indices: Array, partition: int) -> tuple[bytes, Array]:
        """A partition's bytes and R-D points. Its length comes first, so that a decoder can detect a cut."""
        state, positions = self.layout.state(), self.positions[partition]
        state.values[self.addresses] = indices[:, positions] * (positions >= 0)
        data, rd_points = bitplanes.encode(state, _PRIORS, bitplanes.Quantisation())
        length = varints(len(data))
        shifted = rd_points + np.array([len(length), 0])
        return length + data, np.vstack([[len(length), BASE_LAYER_SLOPE], shifted])

    def decode(self, codestream: bytes, partition: int, known: IndexBounds) -> None:
        """Write into `known` the bounds that this prefix of a partition gives."""
        length, start = read_varint(codestream, 0)
        least, most = np.zeros((2, self.layout.size), np.float32)
        if length:
            state = self.layout.state()
            bitplanes.decode(state, _PRIORS, codestream[start : start + length])
            if not (count := state.progress.count):
                return
            if len(codestream) < start + length:
                most[:] = (2 << state.progress.plane) - 1
                least[:] = -most
            found, floors = state.places[:count], state.lower_bounds[:count]
            ceilings = floors + (1 << state.planes[:count, 0].astype(np.int32)) - 1
            negative = state.decoded[:count] < 0
            least[found], most[found] = np.where(negative, [-ceilings, -floors], [floors, ceilings])
        real = self.positions[partition] >= 0
        positions, addresses = self.positions[partition, real], self.addresses[:, real]
        known.least[:, positions], known.most[:, positions] = least[addresses], most[addresses]


class PartitionCoder:
    """Codes all descriptions, each as 2 ** `bits` codestreams."""

    def __init__(self, descriptions: Sequence[list[SubbandMap]], planes: int, bits: int, pool: Pool) -> None:
        self._descriptions = [_Description(maps, planes, bits) for maps in descriptions]
        self._planes, self._bits, self._pool = planes, bits, pool

    def _map(self, function: Callable[[int, int, int], Result]) -> list[Result]:
        """Run `function(codestream number, description, partition)` in the pool, for every partition."""
        pairs = enumerate(np.ndindex(len(self._descriptions), 1 << self._bits), FIRST_CODESTREAM)
        return list(self._pool.results(self._pool.submit(function, number, *pair) for number, pair in pairs))

    def encode(self, indices: Array) -> Gop:
        """`indices` are the quantisation indices, as planes x positions."""

        def codestream(number: int, description: int, partition: int) -> Codestream:
            data, rd_points = self._descriptions[description].encode(indices, partition)
            return Codestream(number, data, rd_points, 1 << description)

        return Gop(0, 1, self._map(codestream))

    def decode(self, codestreams: Mapping[int, bytes], size: int) -> IndexBounds:
        """Bounds on `size` indices of each plane. They are infinite where nothing arrived."""
        shape = self._planes, size
        known = IndexBounds(np.full(shape, -np.inf, np.float32), np.full(shape, np.inf, np.float32))

        def read(number: int, description: int, partition: int) -> None:
            with contextlib.suppress(Malformed):
                self._descriptions[description].decode(codestreams.get(number, b""), partition, known)

        self._map(read)
        return known
