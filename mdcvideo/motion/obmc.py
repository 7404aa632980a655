"""Overlapped block motion compensation (OBMC): the prediction P, and the MCTF update from its transpose."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.jit.compile import inline, kernel
from mdcvideo.jit.pool import SERIAL, Pool
from mdcvideo.jit.vector import Vector, convert, load, saturating_add, splat, store
from mdcvideo.jit.views import local
from mdcvideo.media.picture import Geometry, Picture
from mdcvideo.motion.field import BOTH, FUTURE, INTRA, INTRA_BITS, LOG2_SIZE, PAST, Field, Motion, motion_at
from mdcvideo.motion.obmc_window import (
    RAMP_ROOM,
    WEIGHT_ROOM,
    WINDOW_BITS,
    Component,
    Windows,
    fill_ramps,
    window_area,
)
from mdcvideo.motion.subpel import LANES, PATCH, STRIDE, Area, sample

_SUM_BITS = 2 * WINDOW_BITS + 1
"""The fractional bits of a sum: a vertical and a horizontal window, and one bit to average two references."""
_RING = 128
"""The rows of a prediction's sums that are kept: enough for the tallest window, and few for the CPU's cache.
"""
_DAMPED_FROM = 20
"""An update of this many 8-bit levels is halved. Large updates come from bad matches, and cause ghosting."""


class _Link(NamedTuple):
    """A plane of a detail frame that updates a picture."""

    field: Field
    direction: int
    """Which of the detail's references the picture is, PAST or FUTURE; 0 marks an unused link."""
    detail: Array
    filled: bool
    """False if the detail is all zeros; its samples are then not read."""


@functools.lru_cache(maxsize=16)
def _components(geometry: Geometry) -> list[Component]:
    return [Component(n, *shifts, geometry.bits) for n, shifts in enumerate(geometry.subsampling)]


@inline
def _starts_block(cells: Array, y: int, x: int) -> bool:
    return bool((y | x) & (1 << cells[y, x, LOG2_SIZE]) - 1 == 0)


@inline
def _eighths(motion: Motion, direction: int, component: Component) -> tuple[int, int]:
    """The (down, across) vector to one reference, in eighths of the component's pixels."""
    x, y = (motion.past_x, motion.past_y) if direction == PAST else (motion.future_x, motion.future_y)
    return 2 * y >> component.down, 2 * x >> component.across


@inline
def _wide(samples: Array, at: int) -> Vector:
    return convert(load(samples, at, LANES), np.int32)


@inline
def _accumulate(sums: Array, area: Area, patches: tuple[Array, Array], weights: Array) -> None:
    """Add the sum of two patches, under a window, to the ring of sums."""
    for x in range(0, area.columns, LANES):
        across = load(weights, STRIDE + x, LANES)
        for y in range(area.rows):
            place, at = (area.top + y & _RING - 1, area.left + x), y * STRIDE + x
            weighted = (_wide(patches[0], at) + _wide(patches[1], at)) * convert(
                across * weights[y], np.int32
            )
            store(sums, place, load(sums, place, LANES) + weighted)


@inline
def _spread(sums: Array, counts: Array, area: Area, patch: Array, weights: Array, share: int) -> None:
    """Add a window to `counts`, and the patch under it to `sums`."""
    for x in range(0, area.columns, LANES):
        across = convert(load(weights, STRIDE + x, LANES) * share, np.uint16)
        for y in range(area.rows):
            place, window = (area.top + y, area.left + x), across * weights[y]
            store(counts, place, saturating_add(load(counts, place, LANES), window))
            weighted = _wide(patch, y * STRIDE + x) * convert(window, np.int32)
            store(sums, place, load(sums, place, LANES) + weighted)


@inline
def _fill(patch: Array, area: Area, value: int) -> None:
    for y in range(area.rows):
        for x in range(0, area.columns, LANES):
            store(patch, y * STRIDE + x, splat(np.int16, LANES, value))


@inline
def _gather(
    field: Field,
    y: int,
    references: tuple[Array, Array],
    component: Component,
    windows: Windows,
    sums: Array,
) -> None:
    """Add the prediction P(past, future) of the blocks that start in cell row `y` to the ring of `sums`."""
    one, other = local(np.int16, PATCH), local(np.int16, PATCH)
    for x in range(field.cells.shape[1]):
        if not _starts_block(field.cells, y, x):
            continue
        motion = motion_at(field.cells, y, x)
        area = window_area(windows, field, (y, x), component, (0, 0))
        if motion.mode == INTRA:
            _fill(one, area, field.cells[y, x, 1 + component.number] << component.bits - INTRA_BITS)
        patch = one
        for direction in range(PAST, FUTURE + 1):
            if motion.mode & direction:
                down, across = _eighths(motion, direction, component)
                patch = one if direction == PAST else other
                reference = references[0] if direction == PAST else references[1]
                sample(reference, area, down, across, component.number > 0, patch)
        _accumulate(sums, area, (one if motion.mode == BOTH else patch, patch), windows.weights)


@inline
def _scatter(link: _Link, component: Component, sums: Array, counts: Array) -> None:
    """Add the transpose P'h of a detail h to `sums`, and P'1 to `counts`."""
    field, direction, detail, filled = link
    patch = local(np.int16, PATCH)
    windows = Windows(local(np.int16, RAMP_ROOM), local(np.int16, WEIGHT_ROOM), detail.shape)
    fill_ramps(windows.ramps, field.model.overlap, component)
    _fill(patch, Area(0, 0, 0 if filled else PATCH // STRIDE, STRIDE), 0)
    for y in range(field.cells.shape[0]):
        for x in range(field.cells.shape[1]):
            motion = motion_at(field.cells, y, x)
            if not (motion.mode & direction and _starts_block(field.cells, y, x)):
                continue
            down, across = _eighths(motion, direction, component)
            shift = down + 4 >> 3, across + 4 >> 3
            area = window_area(windows, field, (y, x), component, shift)
            if min(area.rows, area.columns) > 0:
                if filled:
                    sample(detail, area, 8 * shift[0] - down, 8 * shift[1] - across, True, patch)
                target = Area(area.top + shift[0], area.left + shift[1], area.rows, area.columns)
                _spread(sums, counts, target, patch, windows.weights, 1 if motion.mode == BOTH else 2)


@inline
def _finish_row(planes: tuple[Array, Array, Array], y: int, sign: int) -> None:
    """Write one row of the result, and clear its sums for the row that takes its place in the ring."""
    (plane, sums, result), row, half = planes, y & _RING - 1, 1 << _SUM_BITS - 1
    columns = plane.shape[1]
    for x in range(columns & -LANES, columns):
        result[y, x] = plane[y, x] + sign * (sums[row, x] + half >> _SUM_BITS)
        sums[row, x] = 0
    for x in range(0, columns - LANES + 1, LANES):
        predicted = convert(load(sums, (row, x), LANES) + half >> _SUM_BITS, np.int16)
        store(result, (y, x), load(plane, (y, x), LANES) + predicted * sign)
        store(sums, (row, x), splat(np.int32, LANES, 0))


@kernel
def _add_prediction(
    field: Field,
    references: tuple[Array, Array],
    component: Component,
    sign: int,
    planes: tuple[Array, Array, Array],
) -> None:
    plane, sums, _ = planes
    windows = Windows(local(np.int16, RAMP_ROOM), local(np.int16, WEIGHT_ROOM), plane.shape)
    fill_ramps(windows.ramps, field.model.overlap, component)
    finished, cell_rows = 0, field.cells.shape[0]
    for y in range(cell_rows):
        _gather(field, y, references, component, windows, sums)
        # No later block's window reaches above this row.
        reached = (y + 1) * field.model.cell - field.model.overlap // 2 >> component.down
        while finished < (plane.shape[0] if y + 1 == cell_rows else reached):
            _finish_row(planes, finished, sign)
            finished += 1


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
    picture: Picture,
    sign: int,
    field: Field,
    references: Sequence[Picture],
    geometry: Geometry,
    pool: Pool = SERIAL,
) -> Picture:
    """picture + sign * P(references): the past reference, then the future one if the field has it."""

    def predicted(plane: Array, past: Array, future: Array, component: Component) -> Array:
        sums, result = (
            np.zeros((min(len(plane), _RING), plane.shape[1] + LANES), np.int32),
            np.empty_like(plane),
        )
        _add_prediction(field, (past, future), component, sign, (plane, sums, result))
        return result

    return pool.each(predicted, picture, references[0], references[-1], _components(geometry))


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
