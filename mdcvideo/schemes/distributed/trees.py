"""A picture's DWT coefficients as SPIHT's spatial orientation trees, in one array in breadth-first order."""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.jit.compile import kernel
from mdcvideo.media.picture import Geometry, Picture
from mdcvideo.spatial import wavelet

MAX_LEVELS = 5
_SMALLEST_APPROXIMATION = 8
_GAIN_BITS = 8
_SAMPLE_LIMIT = 1 << 14


class Trees(NamedTuple):
    """The arrays have an entry for each node.

    A *raster* is one array that holds the transformed planes one below another, each with a border of
    zeros.
    """

    first: Array
    """A node's first child. Its children end where the next node's begin."""
    parents: Array
    """A root is its own parent."""
    places: Array
    """A node's flat index in a raster."""
    bands: Array
    """A node's DWT level from 1, or 0 for a root; plus MAX_LEVELS + 1 in chroma."""
    stride: int


def _levels(shape: tuple[int, int]) -> int:
    """The number of DWT levels for a plane. No subband may be empty, as that would break the trees."""
    wanted = min(max((min(shape) // _SMALLEST_APPROXIMATION).bit_length() - 1, 2), MAX_LEVELS)
    return min(wanted, (min(shape) - 1).bit_length())


def _subband(shape: tuple[int, int], level: int, orientation: int) -> tuple[slice, ...]:
    extents = (
        wavelet.extent(length, level, orientation & bit > 0) if level else (0, length)
        for length, bit in zip(shape, (2, 1), strict=True)
    )
    return tuple(slice(start, start + count) for start, count in extents)


@kernel
def _gather(raster: Array, places: Array, gains: Array, values: Array) -> None:
    for node in range(values.shape[0]):
        values[node] = raster[places[node]] * gains[node] >> _GAIN_BITS


class Forest:
    """The 9/7 DWT between pictures of one geometry and their nodes, scaled to equal synthesis gain."""

    def __init__(self, geometry: Geometry) -> None:
        self.geometry = geometry
        self._levels = [_levels(shape) for shape in geometry.shapes]
        self.raster_shape = sum(rows + 1 for rows, _ in geometry.shapes) + 1, geometry.shapes[0][1] + 2
        index = np.arange(np.prod(self.raster_shape), dtype=np.int32).reshape(self.raster_shape)
        parents = index.copy()
        depths = np.full(self.raster_shape, -1, np.int8)
        bands = np.zeros(self.raster_shape, np.uint8)
        gains = np.zeros(self.raster_shape, np.int32)
        for component, (shape, levels) in enumerate(zip(geometry.shapes, self._levels, strict=True)):
            own, parent, depth, band, gain = (
                self._planes(each)[component] for each in (index, parents, depths, bands, gains)
            )
            for level, orientation in [(levels, 0)] + [
                (n, o) for n in range(1, levels + 1) for o in (1, 2, 3)
            ]:
                area = _subband(shape, level, orientation)
                halved = int(level < levels)
                above = own[_subband(shape, level + halved, orientation * halved)]
                down, across = (
                    np.minimum(np.arange(count) >> halved, limit - 1)
                    for count, limit in zip(own[area].shape, above.shape, strict=True)
                )
                parent[area] = above[np.ix_(down, across)]
                depth[area] = levels - level + (orientation > 0)
                band[area] = level * (orientation > 0) + (MAX_LEVELS + 1) * (component > 0)
                gain[area] = round(wavelet.gain(shape, level, orientation, wavelet.CDF_97) * 2**_GAIN_BITS)
        self.trees = _numbered(parents.ravel(), depths.ravel(), bands.ravel(), self.raster_shape[1])
        self._gains = gains.ravel()[self.trees.places]

    def _planes(self, raster: Array) -> list[Array]:
        planes, top = [], 1
        for rows, columns in self.geometry.shapes:
            planes.append(raster[top : top + rows, 1 : 1 + columns])
            top += rows + 1
        return planes

    def raster(self, picture: Picture) -> Array:
        raster = np.zeros(self.raster_shape, np.int32)
        for target, plane, levels in zip(self._planes(raster), picture, self._levels, strict=True):
            target[:] = wavelet.analyse(plane, levels)
        return raster

    def nodes(self, raster: Array) -> Array:
        _gather(raster, self.trees.places, self._gains, values := np.empty(len(self._gains), np.int32))
        return values

    def picture(self, nodes: Array) -> Picture:
        raster = np.zeros(self.raster_shape, np.int32)
        raster.put(self.trees.places, ((nodes << _GAIN_BITS) + (self._gains >> 1)) // self._gains)
        planes = map(wavelet.synthesise, self._planes(raster), self._levels)
        return tuple(plane.clip(-_SAMPLE_LIMIT, _SAMPLE_LIMIT).astype(np.int16) for plane in planes)


def _numbered(parents: Array, depths: Array, bands: Array, stride: int) -> Trees:
    """Number the nodes breadth first. The arguments are flat rasters; a border's depth is -1."""
    numbers = np.zeros(len(parents), np.int32)
    generations = []
    count = 0
    for depth in range(depths.max() + 1):
        members = np.flatnonzero(depths == depth)
        generations.append(members[np.argsort(numbers[parents[members]], kind="stable")])
        numbers[generations[-1]] = np.arange(count, count + len(members))
        count += len(members)
    places = np.concatenate(generations)
    roots = len(generations[0])
    above = numbers[parents[places]]
    first = np.append(0, np.bincount(above[roots:], minlength=count).cumsum()) + roots
    return Trees(first.astype(np.int32), above, places, bands[places], stride)


@functools.lru_cache(maxsize=4)
def forest_for(geometry: Geometry) -> Forest:
    return Forest(geometry)
