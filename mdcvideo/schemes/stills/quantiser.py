"""The uniform quantiser of the thesis's schemes, its cells, and the search for a step that meets a size."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.rate.allocation import Spool, allocate, budget, digest_of, size_of, stream_id
from mdcvideo.rate.gop import Gop
from mdcvideo.rate.packetiser import Packetiser
from mdcvideo.rate.protection import Delivery
from mdcvideo.rate.search import fit_size
from mdcvideo.schemes.options import Options
from mdcvideo.schemes.stills.strands import Indices
from mdcvideo.stream.header import Header
from mdcvideo.stream.packet import Packet

BITS = 8
"""Planes are scaled to this range at any depth, and steps count its levels."""
OCTAVE = 256
"""The step codes that double the step."""
_UNIT_CODE = 12 * OCTAVE
MAX_CODE = _UNIT_CODE + 15 * OCTAVE
_DEFAULT_STEP = 12
_CLOSE, _CLOSE_ENOUGH = 0.995, 0.98
_USUAL_FALL = 0.7
"""The octaves of size that an octave of step saves."""


def step_code(step: float) -> int:
    return min(max(round(OCTAVE * math.log2(step)) + _UNIT_CODE, 0), MAX_CODE)


def code_step(code: int) -> float:
    return float(2 ** ((code - _UNIT_CODE) / OCTAVE))


class Cells(NamedTuple):
    """For each coefficient, its bounds and its likeliest value; infinite and zero where it is lost."""

    low: Array
    high: Array
    point: Array

    def plane(self, index: int) -> Cells:
        return Cells(self.low[index], self.high[index], self.point[index])


class Quantiser(NamedTuple):
    step: float
    dead_zone: float | Array = 1.0
    """The width of the cell around zero, in steps; likewise the next."""
    offset: float | Array = 0.0

    def indices(self, coefficients: Array) -> Array:
        scaled = coefficients / np.float32(self.step) - self.offset
        return np.asarray(np.copysign(np.abs(scaled) + (1 - self.dead_zone / 2), scaled), np.int32)

    def cells(self, known: Indices) -> Cells:
        spread = (self.dead_zone - 1) / 2
        low = known.least - 0.5 + np.copysign(spread, known.least - 0.5, dtype=np.float32)
        high = known.most + 0.5 + np.copysign(spread, known.most + 0.5, dtype=np.float32)
        lost = np.isinf(low)
        middle = (np.where(lost, 0, low) + np.where(lost, 0, high)) / 2
        # Where a dead zone pays, small values outnumber large ones within a cell.
        point = middle - np.sign(middle) * np.minimum(spread / 2, 0.125) * (np.abs(middle) < 2)
        cells = Cells(
            *(np.asarray((each + self.offset) * self.step, np.float32) for each in (low, high, point))
        )
        cells.point[lost] = 0
        return cells


Coder = Callable[[int], tuple[Header, Gop]]
"""Codes an image at a step code."""


def whole_packets(header: Header, gop: Gop, mtu: int) -> list[Packet]:
    stream = stream_id(header, Delivery(None, mtu), digest_of(gop))
    return Packetiser(header, stream, mtu, hints=False).pack_whole(gop)


def first_code(options: Options, samples: int) -> int:
    """A guess at the step code, for planes of so many samples."""
    if options.bitrate:
        return step_code(14 * (1000 * options.bitrate / samples) ** -0.8)
    return step_code(_DEFAULT_STEP * options.coarseness)


def fit(coder: Coder, code: int, options: Options) -> tuple[int, list[Packet]]:
    """The step code that meets the size asked for, searching from `code`; and its packets."""
    coded = functools.lru_cache(1)(coder)
    header, gop = coded(code)
    if not options.bitrate:
        return code, whole_packets(header, gop, options.mtu)

    def pack(fineness: float) -> tuple[list[Packet], int]:
        return (packets := whole_packets(*coded(-round(fineness)), options.mtu)), size_of(packets)

    most = budget(header, options.bitrate, 1)
    bounds = -MAX_CODE, -min(step_code(2.0 ** (BITS - header.format.depth - 4)), code)
    under, over = fit_size(pack, -code, bounds, (_CLOSE * most, most), _USUAL_FALL / OCTAVE, logarithmic=True)
    if under and (under.size >= _CLOSE_ENOUGH * most or not over):
        return -round(under.setting), under.result
    # The size jumps past the target, as that of a tiny or regular image may: cut the finer coding short.
    assert over
    header, gop = coded(code := -round(over.setting))
    with Spool([gop]) as spool:
        return code, list(allocate(header, Delivery(options.bitrate, options.mtu), spool))
