"""Overlapped block motion compensation (OBMC): the prediction P, and the MCTF update from its transpose.

A block's window is its rectangle smoothed over the overlap, so the windows of any quadtree sum to one.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.jit.compile import inline, kernel, routine
from mdcvideo.jit.vector import convert, load, saturating_add, store
from mdcvideo.jit.views import local
from mdcvideo.media.picture import Geometry, Picture
from mdcvideo.motion.field import BOTH, INTRA, INTRA_BITS, LOG2_SIZE, PAST, Field, Motion, motion_at
from mdcvideo.motion.subpel import LANES, PATCH, STRIDE, Area, sample

_WINDOW_BITS = 6
_SUM_BITS = 2 * _WINDOW_BITS + 1
"""The fractional bits of a sum: a vertical and a horizontal window, and one bit to average two references."""
_WEIGHT_ROOM, _RAMP_ROOM = 2 * STRIDE, 4 * STRIDE + 2
"""Scratch sizes. Each array has a vertical part, then a horizontal one. The ramps end with the plane's shape.
"""
_DAMPED_FROM = 20
"""An update of this many 8-bit levels is halved. Large updates come from bad matches, and cause ghosting."""


class Component(NamedTuple):
    number: int
    down: int
    """log2 of the subsampling."""
    across: int
    bits: int


class _Link(NamedTuple):
    """A plane of a detail frame that updates a picture."""

    field: Field
    direction: int
    """Which of the detail's references the picture is, PAST or FUTURE; 0 marks an unused link."""
    detail: Array
    filled: bool
    """False if the detail is all zeros; its samples are then not read."""


def _components(geometry: Geometry) -> list[Component]:
    return [Component(n, *shifts, geometry.bits) for n, shifts in enumerate(geometry.subsampling)]


@inline
def ramp(distance: int, overlap: int) -> int:
    """A smooth step from 0 to 64, at a pixel `distance` past a block's edge."""
    t = 2 * distance + 1 + overlap
    if t <= 0 or t >= 2 * overlap:
        return int(distance >= 0) << _WINDOW_BITS
    return (t * t * (3 * overlap - t) * 16 + overlap**3 // 2) // overlap**3


@inline
def _fill_ramps(ramps: Array, overlap: int, component: Component, plane: Array) -> None:
    ramps[4 * STRIDE], ramps[4 * STRIDE + 1] = plane.shape
    for distance in range(-STRIDE, STRIDE):
        ramps[STRIDE + distance] = ramp(distance, overlap >> component.down)
        ramps[3 * STRIDE + distance] = ramp(distance, overlap >> component.across)


@routine
def _window(
    ramps: Array, axis: int, span: tuple[int, int, int], shift: int, weights: Array
) -> tuple[int, int]:
    """Fill `weights` with a block's window along one axis. Returns its start and length in the plane.

    `span` is the block's start, size and overlap. The window is clipped so that it lies in the plane both
    as it is and when moved by `shift`.
    """
    start, size, overlap = span
    length = ramps[4 * STRIDE + axis]
    inner_start, inner_end = start > 0, start + size < length
    first = max(start - overlap // 2, 0, -shift)
    count = min(start + size + overlap // 2, length, length - shift) - first
    middle = (2 * axis + 1) * STRIDE + first - start
    for n in range(count):
        rise = ramps[middle + n] if inner_start else 1 << _WINDOW_BITS
        weights[axis * STRIDE + n] = rise - (ramps[middle + n - size] if inner_end else 0)
    for n in range(LANES):
        weights[axis * STRIDE + max(count, 0) + n] = 0
    return first, count


@inline
def _windows(
    ramps: Array, field: Field, cell: tuple[int, int], part: Component, shift: tuple[int, int], weights: Array
) -> Area:
    (y, x), overlap, side = cell, field.model.overlap, field.model.cell
    size = side << field.cells[y, x, LOG2_SIZE]
    vertical = side * y >> part.down, size >> part.down, overlap >> part.down
    horizontal = side * x >> part.across, size >> part.across, overlap >> part.across
    top, rows = _window(ramps, 0, vertical, shift[0], weights)
    left, columns = _window(ramps, 1, horizontal, shift[1], weights)
    return Area(top, left, rows, columns)


@inline
def _starts_block(cells: Array, y: int, x: int) -> bool:
    return bool((y | x) & (1 << cells[y, x, LOG2_SIZE]) - 1 == 0)


@inline
def _eighths(motion: Motion, direction: int, component: Component) -> tuple[int, int]:
    """The (down, across) vector to one reference, in eighths of the component's pixels."""
    x, y = (motion.past_x, motion.past_y) if direction == PAST else (motion.future_x, motion.future_y)
    return 2 * y >> component.down, 2 * x >> component.across


@routine
def _accumulate(sums: Array, area: Area, patch: Array, weights: Array, share: int) -> None:
    for x in range(0, area.columns, LANES):
        across = load(weights, STRIDE + x, LANES) * share
        for y in range(area.rows):
            place = area.top + y, area.left + x
            weighted = load(patch, y * STRIDE + x, LANES) * (across * weights[y])
            store(sums, place, load(sums, place, LANES) + weighted)


@inline
def _count(counts: Array, area: Area, share: int, weights: Array) -> None:
    for x in range(0, area.columns, LANES):
        across = convert(load(weights, STRIDE + x, LANES) * share, np.uint16)
        for y in range(area.rows):
            place = area.top + y, area.left + x
            store(counts, place, saturating_add(load(counts, place, LANES), across * weights[y]))


@routine
def _accumulate_constant(sums: Array, area: Area, value: int, weights: Array) -> None:
    for x in range(0, area.columns, LANES):
        across = load(weights, STRIDE + x, LANES) * value
        for y in range(area.rows):
            place = area.top + y, area.left + x
            store(sums, place, load(sums, place, LANES) + across * weights[y])


@inline
def _gather(field: Field, past: Array, future: Array, component: Component, sums: Array) -> None:
    """Add the prediction P(past, future) to `sums`."""
    patch, weights, ramps = local(np.int32, PATCH), local(np.int32, _WEIGHT_ROOM), local(np.int32, _RAMP_ROOM)
    _fill_ramps(ramps, field.model.overlap, component, past)
    for y in range(field.cells.shape[0]):
        for x in range(field.cells.shape[1]):
            if not _starts_block(field.cells, y, x):
                continue
            motion = motion_at(field.cells, y, x)
            area = _windows(ramps, field, (y, x), component, (0, 0), weights)
            if motion.mode == INTRA:
                colour = field.cells[y, x, 1 + component.number] << component.bits - INTRA_BITS
                _accumulate_constant(sums, area, 2 * colour, weights)
            for direction in range(1, 3):
                if motion.mode & direction:
                    down, across = _eighths(motion, direction, component)
                    reference = past if direction == PAST else future
                    sample(reference, area, down, across, component.number > 0, patch)
                    _accumulate(sums, area, patch, weights, 1 if motion.mode == BOTH else 2)


@inline
def _scatter(link: _Link, component: Component, sums: Array, counts: Array) -> None:
    """Add the transpose P'h of a detail h to `sums`, and P'1 to `counts`."""
    field, direction, detail, filled = link
    patch, weights, ramps = local(np.int32, PATCH), local(np.int32, _WEIGHT_ROOM), local(np.int32, _RAMP_ROOM)
    _fill_ramps(ramps, field.model.overlap, component, detail)
    for y in range(field.cells.shape[0]):
        for x in range(field.cells.shape[1]):
            motion = motion_at(field.cells, y, x)
            if not (motion.mode & direction and _starts_block(field.cells, y, x)):
                continue
            down, across = _eighths(motion, direction, component)
            shift = down + 4 >> 3, across + 4 >> 3
            area = _windows(ramps, field, (y, x), component, shift, weights)
            if min(area.rows, area.columns) > 0:
                target = Area(area.top + shift[0], area.left + shift[1], area.rows, area.columns)
                share = 1 if motion.mode == BOTH else 2
                _count(counts, target, share, weights)
                if filled:
                    sample(detail, area, 8 * shift[0] - down, 8 * shift[1] - across, True, patch)
                    _accumulate(sums, target, patch, weights, share)


@kernel
def _add_prediction(
    field: Field,
    references: tuple[Array, Array],
    component: Component,
    sign: int,
    planes: tuple[Array, Array, Array],
) -> None:
    plane, sums, result = planes
    for at in range(sums.shape[0] * sums.shape[1]):
        sums[at] = 1 << _SUM_BITS - 1
    _gather(field, references[0], references[1], component, sums)
    for y in range(plane.shape[0]):
        for x in range(plane.shape[1]):
            predicted = np.int16(np.int32(sums[y, x]) >> np.int32(_SUM_BITS))
            result[y, x] = plane[y, x] + np.int16(sign) * predicted


@kernel
def _add_update(
    links: tuple[_Link, _Link], component: Component, sign: int, planes: tuple[Array, Array, Array, Array]
) -> None:
    plane, sums, counts, result = planes
    for at in range(sums.shape[0] * sums.shape[1]):
        sums[at], counts[at] = 0, 1 << _SUM_BITS
    for link in links:
        if link.direction:
            _scatter(link, component, sums, counts)
    knee = np.float32(_DAMPED_FROM << component.bits - 8)
    for y in range(plane.shape[0]):
        for x in range(plane.shape[1]):
            # Plain IEEE operations, which round alike on every CPU.
            total, count = np.float32(np.int32(sums[y, x])), np.float32(np.int32(counts[y, x]))
            change = np.int32(np.rint(total * knee / (count * knee + abs(total))))
            result[y, x] = plane[y, x] + np.int16(sign) * np.int16(change)


@kernel
def _transpose(link: _Link, component: Component, sums: Array, counts: Array) -> None:
    _scatter(link, component, sums, counts)


def _accumulator(plane: Array, dtype: type = np.int32) -> Array:
    return np.empty((plane.shape[0], plane.shape[1] + LANES), dtype)


def add_prediction(
    picture: Picture, sign: int, field: Field, references: Sequence[Picture], geometry: Geometry
) -> Picture:
    """picture + sign * P(references): the past reference, then the future one if the field has it."""
    result = tuple(np.empty_like(plane) for plane in picture)
    for n, component in enumerate(_components(geometry)):
        planes = picture[n], _accumulator(picture[n]), result[n]
        _add_prediction(field, (references[0][n], references[-1][n]), component, sign, planes)
    return result


def transposed_prediction(
    picture: Picture, field: Field, geometry: Geometry
) -> Iterator[tuple[Array, Array]]:
    """For each plane: P'picture and P'1 as float32, on the grid of the past reference."""
    unit = np.float32(1 << _SUM_BITS)
    for plane, component in zip(picture, _components(geometry), strict=True):
        sums, counts = _accumulator(plane), _accumulator(plane, np.uint16)
        sums[:], counts[:] = 0, 0
        _transpose(_Link(field, PAST, plane, True), component, sums, counts)
        yield sums[:, :-LANES].astype(np.float32) / unit, counts[:, :-LANES] / unit


def add_update(
    picture: Picture, sign: int, details: Sequence[tuple[Picture | None, Field, int]], geometry: Geometry
) -> Picture:
    """picture + sign * P'h / (1 + P'1), over one or two details h that were predicted from the picture.

    Each detail comes with its field, and the direction in which the picture is its reference. Without
    motion this is h/2 for Haar and (h1 + h2)/4 for 5/3; with motion it averages over multiply connected
    pixels. Large updates are damped. A detail that is None is all zeros.
    """
    result = tuple(np.empty_like(plane) for plane in picture)
    for n, component in enumerate(_components(geometry)):
        links = [
            _Link(field, direction, (detail or picture)[n], bool(detail))
            for detail, field, direction in details
        ]
        pair = links[0], links[1] if len(links) == 2 else links[0]._replace(direction=0)
        planes = picture[n], _accumulator(picture[n]), _accumulator(picture[n], np.uint16), result[n]
        _add_update(pair, component, sign, planes)
    return result
