"""The codestreams of the Wyner-Ziv schemes: their numbers, and the few fields that begin them.

A GOP holds the frames after its first, up to and including the next GOP's first. So it
has the key frames that close its GOPs, and the first GOP has frame 0 as well.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mdcvideo.rate.gop import Codestream
from mdcvideo.schemes.distributed.rate_control import COARSEST_STEP, GOP_LENGTH
from mdcvideo.schemes.distributed.slepian_wolf import BlockEncoder, Quantiser
from mdcvideo.schemes.distributed.spiht import MAX_PLANES
from mdcvideo.spatial.texture import RESOLUTIONS
from mdcvideo.stream.bits import Malformed, read_varint, varints
from mdcvideo.stream.codestreams import FIRST_CODESTREAM

H264_KEY, WAVELET_KEY, SYNDROMES = 0, 1, 1 + RESOLUTIONS
"""The kinds of codestream. A wavelet key frame has one for each resolution."""


def codestream_number(offset: int, kind: int, description: int) -> int:
    return FIRST_CODESTREAM + (description * (SYNDROMES + 1) + kind) * (GOP_LENGTH + 1) + offset


def key_offsets(last: int, key_interval: int) -> list[int]:
    """The key frames from 0 to a `last` frame, which is always one."""
    return [*range(0, last, key_interval), last]


def with_width(widths: range, width: int, data: bytes) -> bytes:
    return varints(widths[-1] - width) + data


def read_width(widths: range, data: bytes) -> tuple[int, bytes]:
    """A codestream's width, and the rest of it; which is empty if the codestream is lost or makes no sense."""
    try:
        narrowing, at = read_varint(data, 0)
    except Malformed:
        return 0, b""
    return (widths[-1] - narrowing, data[at:]) if narrowing < len(widths) else (0, b"")


def with_length(data: bytes) -> bytes:
    return varints(len(data)) + data


def read_length(data: bytes) -> tuple[bytes, bool]:
    """What follows a length, and whether all of it came."""
    try:
        length, at = read_varint(data, 0)
    except Malformed:
        return b"", False
    return data[at:], 0 < length == len(data) - at


class Syndromes(NamedTuple):
    quantiser: Quantiser
    record: bytes


def syndrome_codestream(number: int, carrier: int, lead: bytes, encoder: BlockEncoder) -> Codestream:
    """What an encoder has sent, as a codestream that can be cut after any block."""
    lead += varints(encoder.quantiser.step) + bytes([encoder.quantiser.planes])
    record, ends = encoder.transmitter.record()
    rd_points = np.column_stack([len(lead) + ends, encoder.thresholds()[: len(ends)] ** 2])
    return (
        Codestream(number, lead + record, rd_points, 1 << carrier)
        if record
        else Codestream.base_layer(number, lead, 0, 1 << carrier)
    )


def without_record(data: bytes) -> bytes:
    """A hybrid scheme's codestream of syndromes, up to where they begin."""
    try:
        return data[: read_varint(data, read_varint(data, 0)[1])[1] + 1]
    except Malformed:
        return b""


def read_syndromes(data: bytes) -> Syndromes | None:
    try:
        step, at = read_varint(data, 0)
    except Malformed:
        return None
    if (
        at == len(data)
        or not 1 <= step <= COARSEST_STEP
        or data[at] > MAX_PLANES
        or step << data[at] > 1 << 23
    ):
        return None
    return Syndromes(Quantiser(step, data[at]), data[at + 1 :])
