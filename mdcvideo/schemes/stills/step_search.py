"""Rate control of `shifted` and `synthesis`: the search for the quantiser step that meets a size."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable

from mdcvideo.rate.allocation import Spool, allocate, budget, digest_of, size_of, stream_id
from mdcvideo.rate.gop import Gop
from mdcvideo.rate.packetiser import Packetiser
from mdcvideo.rate.protection import Delivery
from mdcvideo.rate.search import fit_size
from mdcvideo.schemes.options import Options
from mdcvideo.schemes.stills.quantiser import BITS
from mdcvideo.stream.header import Header
from mdcvideo.stream.packet import Packet

OCTAVE = 256
"""A header stores the step as a logarithmic code. This many codes double the step."""
_UNIT_CODE = 12 * OCTAVE
MAX_CODE = _UNIT_CODE + 15 * OCTAVE
_DEFAULT_STEP = 12
_CLOSE, _CLOSE_ENOUGH = 0.995, 0.98
"""Shares of the wanted size: at which the search stops, and which is still accepted."""
_SIZE_SLOPE = 0.7
"""The typical fall in log2(size) when the step doubles."""


def step_code(step: float) -> int:
    return min(max(round(OCTAVE * math.log2(step)) + _UNIT_CODE, 0), MAX_CODE)


def code_step(code: int) -> float:
    return float(2 ** ((code - _UNIT_CODE) / OCTAVE))


StepCoder = Callable[[int], tuple[Header, Gop]]
"""Codes an image at a step code."""


def whole_packets(header: Header, gop: Gop, mtu: int) -> list[Packet]:
    stream = stream_id(header, Delivery(None, mtu), digest_of(gop))
    return Packetiser(header, stream, mtu, hints=False).pack_whole(gop)


def initial_code(options: Options, samples: int) -> int:
    """The step code for `--quality`; or for `--bpp`, an estimate for planes of so many samples."""
    if options.bitrate:
        return step_code(14 * (1000 * options.bitrate / samples) ** -0.8)
    return step_code(_DEFAULT_STEP * options.coarseness)


def fit(coder: StepCoder, code: int, options: Options) -> tuple[int, list[Packet]]:
    """The step code that meets the size asked for, searching from `code`; and its packets."""
    coded = functools.lru_cache(1)(coder)
    header, gop = coded(code)
    if not options.bitrate:
        return code, whole_packets(header, gop, options.mtu)

    def pack(fineness: float) -> tuple[list[Packet], int]:
        return (packets := whole_packets(*coded(-round(fineness)), options.mtu)), size_of(packets)

    most = budget(header, options.bitrate, 1)
    bounds = -MAX_CODE, -min(step_code(2.0 ** (BITS - header.format.depth - 4)), code)
    under, over = fit_size(pack, -code, bounds, (_CLOSE * most, most), _SIZE_SLOPE / OCTAVE, logarithmic=True)
    if under and (under.size >= _CLOSE_ENOUGH * most or not over):
        return -round(under.setting), under.result
    # No step comes close, as can happen with a tiny or regular image. Truncate the next finer coding instead.
    assert over
    header, gop = coded(code := -round(over.setting))
    with Spool([gop]) as spool:
        return code, list(allocate(header, Delivery(options.bitrate, options.mtu), spool))
