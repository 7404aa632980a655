"""Quantisation indices to codestreams, and back from whatever arrived of them.

A description is dealt out into strands. Each takes a regular lattice from all of its subbands
and decodes alone, so a lost packet leaves a scatter and not a hole.
"""

from __future__ import annotations

import contextlib
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.entropy import bitplanes
from mdcvideo.entropy.state import Subband, SubbandLayout
from mdcvideo.jit.pool import Pool
from mdcvideo.rate.gop import BASE_LAYER_SLOPE, Codestream, Gop
from mdcvideo.stream.bits import Malformed, read_varint, varints
from mdcvideo.stream.codestreams import FIRST_CODESTREAM

MAX_STRAND_BITS = 6
_VARIANT = "detail"
"""The priors that suit subsampled subbands best."""


class Part(NamedTuple):
    """A subband, or half of one."""

    level: int
    orientation: int
    places: Array
    """Rows x columns of places in the vector of coefficients; -1 where there is none."""


class Indices(NamedTuple):
    """What is known of each index, as planes x places: it lies from `least` to `most`."""

    least: Array
    most: Array


def _dealt(places: Array, down: int, across: int) -> Array:
    """Strands x rows x columns."""
    rows, columns = max(-(-places.shape[0] // down), 1), max(-(-places.shape[1] // across), 1)
    padded = np.full((rows * down, columns * across), -1, np.int32)
    padded[: places.shape[0], : places.shape[1]] = places
    return padded.reshape(rows, down, columns, across).transpose(1, 3, 0, 2).reshape(-1, rows, columns)


class _Description:
    def __init__(self, parts: Sequence[Part], planes: int, bits: int) -> None:
        dealt = [_dealt(part.places, 1 << (bits + 1) // 2, 1 << bits // 2) for part in parts]
        # An approximation counts as a level of its own, as it need not be the size of its details.
        self.layout = SubbandLayout(
            [
                Subband(plane, part.level + (not part.orientation), part.orientation, *each.shape[1:])
                for plane in range(planes)
                for part, each in zip(parts, dealt, strict=True)
            ]
        )
        self.places = np.concatenate([each.reshape(len(each), -1) for each in dealt], axis=1)
        self.spots = np.concatenate(
            [
                (start + stride * np.arange(rows)[:, None] + np.arange(columns)).astype(np.int32).ravel()
                for start, stride, rows, columns in self.layout.table[:, :4]
            ]
        ).reshape(planes, -1)
        """Where a strand's places lie in the canvas, for each plane."""

    def encode(self, indices: Array, strand: int) -> tuple[bytes, Array]:
        """The length comes first, so that a decoder can tell whether it has all."""
        state, places = self.layout.state(), self.places[strand]
        state.values[self.spots] = indices[:, places] * (places >= 0)
        data, rd_points = bitplanes.encode(state, _VARIANT, bitplanes.Quantisation())
        length = varints(len(data))
        return length + data, np.vstack(
            [[len(length), BASE_LAYER_SLOPE], rd_points + np.array([len(length), 0])]
        )

    def decode(self, codestream: bytes, strand: int, known: Indices) -> None:
        length, start = read_varint(codestream, 0)
        least, most = np.zeros((2, self.layout.size), np.float32)
        if length:
            state = self.layout.state()
            bitplanes.decode(state, _VARIANT, codestream[start : start + length])
            if not (count := state.progress.count):
                return
            if len(codestream) < start + length:
                most[:] = (2 << state.progress.plane) - 1
                least[:] = -most
            spots, floors = state.places[:count], state.lower_bounds[:count]
            ceilings = floors + (1 << state.planes[:count, 0].astype(np.int32)) - 1
            negative = state.values[spots] < 0
            least[spots], most[spots] = np.where(negative, [-ceilings, -floors], [floors, ceilings])
        real = self.places[strand] >= 0
        places = self.places[strand, real]
        spots = self.spots[:, real]
        known.least[:, places], known.most[:, places] = least[spots], most[spots]


class Strands:
    """The codestreams of all descriptions: 2 ** `bits` for each."""

    def __init__(self, descriptions: Sequence[Sequence[Part]], planes: int, bits: int, pool: Pool) -> None:
        self._descriptions = [_Description(parts, planes, bits) for parts in descriptions]
        self._codestreams = [
            (each, strand) for each in range(len(descriptions)) for strand in range(1 << bits)
        ]
        self._planes, self._pool = planes, pool

    def encode(self, indices: Array) -> Gop:
        """From planes x places."""

        def codestream(number: int, description: int, strand: int) -> Codestream:
            return Codestream(
                number, *self._descriptions[description].encode(indices, strand), 1 << description
            )

        tasks = (
            self._pool.submit(codestream, n, *each)
            for n, each in enumerate(self._codestreams, FIRST_CODESTREAM)
        )
        return Gop(0, 1, list(self._pool.results(tasks)))

    def decode(self, codestreams: Mapping[int, bytes], size: int) -> Indices:
        """An index of which nothing arrived has infinite bounds."""
        known = Indices(*(np.full((self._planes, size), bound, np.float32) for bound in (-np.inf, np.inf)))

        def read(number: int, description: int, strand: int) -> None:
            with contextlib.suppress(Malformed):
                self._descriptions[description].decode(codestreams.get(number, b""), strand, known)

        tasks = (
            self._pool.submit(read, n, *each) for n, each in enumerate(self._codestreams, FIRST_CODESTREAM)
        )
        list(self._pool.results(tasks))
        return known
