"""Matching pursuit: take the atom that removes most error, quantise it, subtract it, and repeat.

Each 16 x 16 tile has a promise: at first a share of its energy, and once searched the worth of its
best atom. Only the most promising tile is looked at. So a quiet tile is never searched, and one
that a neighbour's atom has changed is searched again only if its own best atom has lost by it.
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
    AtomMap,
    X,
    Y,
    corner,
    stamp,
    taps_inside,
)
from mdcvideo.schemes.pursuit.dictionary import REACH, SHAPES, SPANS, TAP_BITS, TAPS

MAX_LEVEL = (1 << 16) - 1
_FILTERED = (TILE + 2 * REACH + 2) * TILE
_AREA = TILE * TILE
_UNKNOWN = -1
_STILL_GOOD = 0.95
"""A tile's atom that has kept this share of its inner product is taken without a new search."""


class StopRule(NamedTuple):
    step: int
    most: int
    """The most atoms to find."""
    threshold: int
    """The least inner product that is worth an atom, in picture units."""
    prices: Array
    """What each shape costs beyond the average, in squared error."""
    hope: float
    """The share of a tile's energy that one atom is hoped to remove. Less is faster."""


class Tiles(NamedTuple):
    atoms: Array
    """Each tile's best atom, with its inner product as the amplitude, or _UNKNOWN."""
    promises: Array


@routine
def _convolve(
    source: Array, start: int, step: int, stride: int, rows: int, shape: int, target: Array
) -> None:
    """Filter rows of TILE samples, `stride` apart, with taps `step` apart. Four at once share each tap."""
    taps = view(TAPS)
    spans = view(SPANS)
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
    peaks = splat(np.int32, TILE, 0)
    for row in range(rows):
        peaks = maximum(peaks, absolute(load(products, row * TILE, TILE)))
    return at_least(peaks, bound) & (1 << columns) - 1 != 0


@inline
def _peak(products: Array, rows: int, columns: int) -> int:
    place, peak = 0, -1
    for row in range(rows):
        for at in range(row * TILE, row * TILE + columns):
            if abs(products[at]) > peak:
                place, peak = at, abs(products[at])
    return place


@routine
def _search_tile(atom_map: AtomMap, tiles: Tiles, n: int, prices: Array) -> None:
    """Try every atom of a tile: one pass across for each shape, then one down for each pair."""
    atoms = tiles.atoms
    filtered = local(np.int32, _FILTERED)
    products = local(np.int32, _AREA)
    plane = atoms[n, PLANE]
    top = atoms[n, Y] & -TILE
    left = atoms[n, X] & -TILE
    rows = min(atom_map.planes[plane, 1] - top, TILE)
    columns = min(atom_map.planes[plane, 2] - left, TILE)
    # From one row higher, so that the rows come in fours.
    stride, best = atom_map.samples.shape[1], 0
    origin = corner(atom_map, plane, top, left) - stride
    for horizontal in range(SHAPES):
        _convolve(atom_map.samples, origin, 1, stride, _FILTERED // TILE, horizontal, filtered)
        for vertical in range(SHAPES):
            _convolve(filtered, TILE, TILE, TILE, rows, vertical, products)
            price = prices[horizontal] + prices[vertical]
            if _reaches(products, rows, columns, int(math.sqrt(max(best + price, 0))) + 1):
                place = _peak(products, rows, columns)
                best = products[place] ** 2 - price
                atoms[n, AMPLITUDE] = abs(products[place])
                atoms[n, Y] = top + place // TILE
                atoms[n, X] = left + place % TILE
                atoms[n, VERTICAL], atoms[n, HORIZONTAL] = vertical, horizontal
    tiles.promises[n] = best


@inline
def _project(atom_map: AtomMap, atoms: Array, n: int) -> tuple[float, float]:
    """An atom's inner product with the residual, and its energy, which is below 1 at a plane's edge."""
    taps = view(TAPS)
    plane = atoms[n, PLANE]
    vertical = atoms[n, VERTICAL]
    horizontal = atoms[n, HORIZONTAL]
    top, bottom = taps_inside(vertical, atoms[n, Y], atom_map.planes[plane, 1])
    left, right = taps_inside(horizontal, atoms[n, X], atom_map.planes[plane, 2])
    origin = corner(atom_map, plane, atoms[n, Y], atoms[n, X])
    product = 0
    down = 0
    across = 0
    for column in range(left, right):
        across += taps[horizontal, column] ** 2
    for row in range(top, bottom):
        at, line = origin + row * atom_map.samples.shape[1], 0
        for column in range(left, right):
            line += atom_map.samples[at + column] * taps[horizontal, column]
        product = product + line * taps[vertical, row]
        down = down + taps[vertical, row] ** 2
    return product / (1 << 2 * TAP_BITS), max(down * across, 1) / (1 << 4 * TAP_BITS)


@inline
def _tile_energy(atom_map: AtomMap, atoms: Array, n: int) -> int:
    origin = corner(atom_map, atoms[n, PLANE], atoms[n, Y] + REACH, atoms[n, X] + REACH)
    summed = 0
    for row in range(TILE):
        for column in range(TILE):
            summed += atom_map.samples[origin + row * atom_map.samples.shape[1] + column] ** 2
    return summed


@inline
def _most_promising(promises: Array) -> int:
    best, most = 0, promises[0]
    for n in range(promises.shape[0]):
        if promises[n] > most:
            best, most = n, promises[n]
    return best


@kernel
def _pursue(atom_map: AtomMap, tiles: Tiles, aim: StopRule, found: Array) -> int:
    atoms, count = tiles.atoms, 0
    for n in range(atoms.shape[0]):
        summed = _tile_energy(atom_map, atoms, n)
        # Where an atom is cheap beside the error, one sample may hold all of a tile's energy.
        tiles.promises[n] = int(aim.hope * summed) + min(summed, aim.threshold**2 // 2)
    while count < aim.most:
        n = _most_promising(tiles.promises)
        if tiles.promises[n] < max(aim.threshold**2, 1):
            break
        if atoms[n, AMPLITUDE] == _UNKNOWN:
            _search_tile(atom_map, tiles, n, aim.prices)
            continue
        product, norm = _project(atom_map, atoms, n)
        promised = atoms[n, AMPLITUDE]
        atoms[n, AMPLITUDE] = _UNKNOWN
        level = min(int(abs(product) / norm / aim.step + 0.45), MAX_LEVEL, MAX_AMPLITUDE // aim.step)
        if abs(product) + 2 < _STILL_GOOD * promised:
            continue
        if not level:
            tiles.promises[n] = 0
            continue
        for column in range(COLUMNS):
            found[count, column] = atoms[n, column]
        found[count, AMPLITUDE] = level * aim.step if product > 0 else -level * aim.step
        stamp(atom_map, found, count, -1)
        count += 1
    return count


def _tiles(picture: Picture) -> Tiles:
    corners = np.concatenate(
        [
            np.mgrid[number : number + 1, : plane.shape[0] : TILE, : plane.shape[1] : TILE].reshape(3, -1).T
            for number, plane in enumerate(picture)
        ]
    )
    atoms = np.zeros((len(corners), COLUMNS), np.int32)
    atoms[:, [PLANE, Y, X]], atoms[:, AMPLITUDE] = corners, _UNKNOWN
    return Tiles(atoms, np.zeros(len(corners), np.int64))


def find_atoms(picture: Picture, prediction: Picture, aim: StopRule) -> Array:
    """The atoms that bring a prediction nearest to a picture, in the order found."""
    residual = tuple(one.astype(np.int32) - other for one, other in zip(picture, prediction, strict=True))
    found = np.empty((aim.most, COLUMNS), np.int32)
    return found[: _pursue(AtomMap.of(residual), _tiles(picture), aim, found)]
