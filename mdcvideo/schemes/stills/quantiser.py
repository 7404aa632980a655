"""The uniform quantiser of the thesis's schemes, its cells, and the search for a step that meets a size."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.rate.allocation import Spool, allocate, budget, digest_of, size_of, stream_id
from mdcvideo.rate.gop import Gop
from mdcvideo.rate.packetiser import Packetiser
from mdcvideo.rate.protection import Delivery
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
_TRIES = 12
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
    header, gop = coder(code)
    if not options.bitrate:
        return code, whole_packets(header, gop, options.mtu)
    wanted = budget(header, options.bitrate, 1)
    finest = step_code(2.0 ** (BITS - header.format.depth - 4))
    over = finest - 1
    under = MAX_CODE + 1
    best = list[Packet]()
    last = None
    for attempt in range(2 * _TRIES):
        packets = whole_packets(header, gop, options.mtu)
        if (size := size_of(packets)) > wanted:
            over = code
        else:
            under, best = code, packets
        if _CLOSE * wanted <= size <= wanted or under - over <= 1:
            break
        miss = math.log2(2 * size / (wanted + _CLOSE * wanted))
        fall = (last[1] - miss) * OCTAVE / (code - last[0]) if last else _USUAL_FALL
        last = (code, miss)
        code = code + round(OCTAVE * miss / max(fall, 0.05))
        code = min(max(code, over + 1), under - 1) if attempt < _TRIES // 2 else (over + under) // 2
        header, gop = coder(code)
    if best and (size_of(best) >= _CLOSE_ENOUGH * wanted or over < finest):
        return under, best
    # The size jumps past the mark, as that of a tiny or regular image may: cut the finer coding short.
    header, gop = coder(over)
    with Spool([gop]) as spool:
        return over, list(allocate(header, Delivery(options.bitrate, options.mtu), spool))
