"""Matching pursuit: take the atom that removes most error, quantise it, subtract it, and repeat.

The search is lazy. Each 16 x 16 tile has an estimated gain: at first a fraction of its energy, and once it
is searched, the error that its best atom removes less that atom's rate cost. Only the tile of highest gain
is examined. So a quiet tile is never searched, and a tile that a neighbour's atom has changed is searched
again only if its own best atom's inner product has fallen.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.jit.compile import inline, kernel, routine
from mdcvideo.jit.vector import absolute, at_least, load, maximum, splat, store
from mdcvideo.jit.views import local, view
from mdcvideo.media.picture import Picture
from mdcvideo.schemes.pursuit.atoms import (
    AMPLITUDE,
    COLUMNS,
    HORIZONTAL,
    MAX_AMPLITUDE,
    PLANE,
    TILE,
    VERTICAL,
    Raster,
    X,
    Y,
    add_atom,
    corner,
    taps_inside,
)
from mdcvideo.schemes.pursuit.dictionary import REACH, SHAPES, SPANS, TAP_BITS, TAPS

MAX_LEVEL = (1 << 16) - 1
_FILTERED = (TILE + 2 * REACH + 2) * TILE
_AREA = TILE * TILE
_UNKNOWN = -1
_STILL_GOOD = 0.95
"""A tile's atom that has kept this share of its inner product is taken without a new search."""


class SearchSettings(NamedTuple):
    step: int
    """The quantiser's step, in picture units."""
    most: int
    """The most atoms to find."""
    threshold: int
    """The least inner product that is worth an atom, in picture units."""
    rate_costs: Array
    """For each shape, the Lagrange multiplier times its bits beyond the average, in squared error."""
    energy_share: float
    """The fraction of an unsearched tile's energy that one atom is assumed to remove. Less is faster."""


class Tiles(NamedTuple):
    atoms: Array
    """Each tile's best atom, with its inner product as the amplitude, or _UNKNOWN."""
    gains: Array


@routine
def _filter(source: Array, start: int, step: int, stride: int, rows: int, shape: int, target: Array) -> None:
    """Filter rows of TILE samples, `stride` apart, with taps `step` apart. Four rows share each tap."""
    taps, spans = view(TAPS), view(SPANS)
    half = splat(np.int32, TILE, 1 << TAP_BITS - 1)
    for row in range(0, rows, 4):
        first = second = third = fourth = half
        for n in range(spans[shape, 0], spans[shape, 1]):
            tap, at = taps[shape, n], start + row * stride + n * step
            first += load(source, at, TILE) * tap
            second += load(source, at + stride, TILE) * tap
            third += load(source, at + 2 * stride, TILE) * tap
            fourth += load(source, at + 3 * stride, TILE) * tap
        store(target, row * TILE, first >> TAP_BITS)
        store(target, (row + 1) * TILE, second >> TAP_BITS)
        store(target, (row + 2) * TILE, third >> TAP_BITS)
        store(target, (row + 3) * TILE, fourth >> TAP_BITS)


@inline
def _reaches(products: Array, rows: int, columns: int, bound: int) -> bool:
    """Whether the magnitude of any of a tile's inner products is at least `bound`."""
    peaks = splat(np.int32, TILE, 0)
    for row in range(rows):
        peaks = maximum(peaks, absolute(load(products, row * TILE, TILE)))
    return at_least(peaks, bound) & (1 << columns) - 1 != 0


@inline
def _peak(products: Array, rows: int, columns: int) -> int:
    """The flat index of a tile's inner product of largest magnitude."""
    place, peak = 0, -1
    for row in range(rows):
        for at in range(row * TILE, row * TILE + columns):
            if abs(products[at]) > peak:
                place, peak = at, abs(products[at])
    return place


@routine
def _search_tile(raster: Raster, tiles: Tiles, n: int, rate_costs: Array) -> None:
    """Find tile n's best atom: a horizontal pass for each shape, then a vertical one for each pair."""
    atoms = tiles.atoms
    filtered = local(np.int32, _FILTERED)
    products = local(np.int32, _AREA)
    plane = atoms[n, PLANE]
    top, left = atoms[n, Y] & -TILE, atoms[n, X] & -TILE
    rows = min(raster.planes[plane, 1] - top, TILE)
    columns = min(raster.planes[plane, 2] - left, TILE)
    stride, best = raster.samples.shape[1], 0
    # Start one row higher, so that the number of rows is a multiple of four.
    origin = corner(raster, plane, top, left) - stride
    for horizontal in range(SHAPES):
        _filter(raster.samples, origin, 1, stride, _FILTERED // TILE, horizontal, filtered)
        for vertical in range(SHAPES):
            _filter(filtered, TILE, TILE, TILE, rows, vertical, products)
            rate_cost = rate_costs[horizontal] + rate_costs[vertical]
            if _reaches(products, rows, columns, int(math.sqrt(max(best + rate_cost, 0))) + 1):
                place = _peak(products, rows, columns)
                best = products[place] ** 2 - rate_cost
                atoms[n, AMPLITUDE] = abs(products[place])
                atoms[n, Y] = top + place // TILE
                atoms[n, X] = left + place % TILE
                atoms[n, VERTICAL], atoms[n, HORIZONTAL] = vertical, horizontal
    tiles.gains[n] = best


@inline
def _project(raster: Raster, atoms: Array, n: int) -> tuple[float, float]:
    """An atom's inner product with the residual, and its energy, which is below 1 at a plane's edge."""
    taps = view(TAPS)
    plane, vertical, horizontal = atoms[n, PLANE], atoms[n, VERTICAL], atoms[n, HORIZONTAL]
    top, bottom = taps_inside(vertical, atoms[n, Y], raster.planes[plane, 1])
    left, right = taps_inside(horizontal, atoms[n, X], raster.planes[plane, 2])
    origin = corner(raster, plane, atoms[n, Y], atoms[n, X])
    product = down = across = 0
    for column in range(left, right):
        across += taps[horizontal, column] ** 2
    for row in range(top, bottom):
        at, line = origin + row * raster.samples.shape[1], 0
        for column in range(left, right):
            line += raster.samples[at + column] * taps[horizontal, column]
        product += line * taps[vertical, row]
        down += taps[vertical, row] ** 2
    return product / (1 << 2 * TAP_BITS), max(down * across, 1) / (1 << 4 * TAP_BITS)


@inline
def _tile_energy(raster: Raster, atoms: Array, n: int) -> int:
    origin = corner(raster, atoms[n, PLANE], atoms[n, Y] + REACH, atoms[n, X] + REACH)
    energy = 0
    for row in range(TILE):
        for column in range(TILE):
            energy += raster.samples[origin + row * raster.samples.shape[1] + column] ** 2
    return energy


@inline
def _best_tile(gains: Array) -> int:
    best, most = 0, gains[0]
    for n in range(gains.shape[0]):
        if gains[n] > most:
            best, most = n, gains[n]
    return best


@kernel
def _pursue(raster: Raster, tiles: Tiles, settings: SearchSettings, found: Array) -> int:
    """Fill `found` with atoms, subtracting each from the residual in `raster`. Returns their count."""
    atoms, step, count = tiles.atoms, settings.step, 0
    for n in range(atoms.shape[0]):
        energy = _tile_energy(raster, atoms, n)
        # The second term covers a weak tile whose energy is all in one sample, which one atom removes.
        tiles.gains[n] = int(settings.energy_share * energy) + min(energy, settings.threshold**2 // 2)
    while count < settings.most:
        n = _best_tile(tiles.gains)
        if tiles.gains[n] < max(settings.threshold**2, 1):
            break
        if atoms[n, AMPLITUDE] == _UNKNOWN:
            _search_tile(raster, tiles, n, settings.rate_costs)
            continue
        product, norm = _project(raster, atoms, n)
        expected = atoms[n, AMPLITUDE]
        atoms[n, AMPLITUDE] = _UNKNOWN
        level = min(int(abs(product) / norm / step + 0.45), MAX_LEVEL, MAX_AMPLITUDE // step)
        if abs(product) + 2 < _STILL_GOOD * expected:
            continue
        if not level:
            tiles.gains[n] = 0
            continue
        for column in range(COLUMNS):
            found[count, column] = atoms[n, column]
        found[count, AMPLITUDE] = level * step if product > 0 else -level * step
        add_atom(raster, found, count, -1)
        count += 1
    return count


def _tiles(picture: Picture) -> Tiles:
    shapes = enumerate(plane.shape for plane in picture)
    grids = [np.mgrid[n : n + 1, :rows:TILE, :columns:TILE] for n, (rows, columns) in shapes]
    corners = np.concatenate([grid.reshape(3, -1).T for grid in grids])
    atoms = np.zeros((len(corners), COLUMNS), np.int32)
    atoms[:, [PLANE, Y, X]], atoms[:, AMPLITUDE] = corners, _UNKNOWN
    return Tiles(atoms, np.zeros(len(corners), np.int64))


def find_atoms(picture: Picture, prediction: Picture, settings: SearchSettings) -> Array:
    """The atoms that bring a prediction nearest to a picture, in the order found."""
    residual = tuple(one.astype(np.int32) - other for one, other in zip(picture, prediction, strict=True))
    found = np.empty((settings.most, COLUMNS), np.int32)
    return found[: _pursue(Raster.of(residual), _tiles(picture), settings, found)]
