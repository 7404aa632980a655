"""The codestreams of the Wyner-Ziv schemes: their numbers, and the fields that begin them.

In `hdvc` and `mddvc`, GOP n holds frames 16n + 1 to 16n + 16, so that it has the key frame that ends each
of its key intervals. The first GOP has frame 0 as well.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mdcvideo.rate.gop import Codestream
from mdcvideo.schemes.distributed.rate_control import COARSEST_STEP, GOP_LENGTH
from mdcvideo.schemes.distributed.slepian_wolf import BlockEncoder, PlaneQuantiser
from mdcvideo.schemes.distributed.spiht import MAX_PLANES
from mdcvideo.spatial.texture import RESOLUTIONS
from mdcvideo.stream.bits import Malformed, read_varint, varints
from mdcvideo.stream.codestreams import FIRST_CODESTREAM

H264_KEY, WAVELET_KEY, SYNDROMES = 0, 1, 1 + RESOLUTIONS
"""The kinds of codestream. A wavelet key frame has one for each resolution."""


def codestream_number(offset: int, kind: int, description: int, slice_index: int = 0) -> int:
    row = (2 * slice_index + description) * (SYNDROMES + 1) + kind
    return FIRST_CODESTREAM + row * (GOP_LENGTH + 1) + offset


def kind_of(number: int) -> int:
    return (number - FIRST_CODESTREAM) // (GOP_LENGTH + 1) % (SYNDROMES + 1)


def holder_of_width(number: int) -> int:
    """The codestream that starts with this one's width: itself, or its wavelet key frame's coarsest."""
    kind = kind_of(number)
    return number - (kind - WAVELET_KEY) * (GOP_LENGTH + 1) if WAVELET_KEY < kind < SYNDROMES else number


def key_offsets(last: int, key_interval: int) -> list[int]:
    """The offsets of the key frames from 0 to `last`. The last frame is always a key frame."""
    return [*range(0, last, key_interval), last]


def with_width(widths: range, width: int, data: bytes) -> bytes:
    """Prefix a description's width, coded as its difference from the largest of `widths`."""
    return varints(widths[-1] - width) + data


def read_width(widths: range, data: bytes) -> tuple[int, bytes]:
    """Undo `with_width`. Returns (0, b"") if the codestream is lost or its width is invalid."""
    try:
        narrowing, at = read_varint(data, 0)
    except Malformed:
        return 0, b""
    return (widths[-1] - narrowing, data[at:]) if narrowing < len(widths) else (0, b"")


def with_length(data: bytes) -> bytes:
    return varints(len(data)) + data


def read_length(data: bytes) -> tuple[bytes, bool]:
    """Undo `with_length`. Returns the data, and whether it is complete."""
    try:
        length, at = read_varint(data, 0)
    except Malformed:
        return b"", False
    return data[at:], 0 < length == len(data) - at


class Syndromes(NamedTuple):
    quantiser: PlaneQuantiser
    record: bytes


def syndrome_codestream(number: int, description: int, prefix: bytes, encoder: BlockEncoder) -> Codestream:
    """The record of what `encoder` sent, as a codestream of `description` that can be cut after any block."""
    prefix += varints(encoder.quantiser.step) + bytes([encoder.quantiser.planes])
    record, ends = encoder.buffer.record()
    if not record:
        return Codestream.base_layer(number, prefix, 0, 1 << description)
    rd_points = np.column_stack([len(prefix) + ends, encoder.thresholds()[: len(ends)] ** 2])
    return Codestream(number, prefix + record, rd_points, 1 << description)


def without_record(data: bytes) -> bytes:
    """Cut a syndrome codestream of `hdvc` or `mddvc` to its width, step and count of bit planes."""
    try:
        return data[: read_varint(data, read_varint(data, 0)[1])[1] + 1]
    except Malformed:
        return b""


def read_syndromes(data: bytes) -> Syndromes | None:
    """Parse a syndrome codestream, after any width. None if it is lost or its quantiser is out of range."""
    try:
        step, at = read_varint(data, 0)
        planes = data[at]
    except (Malformed, IndexError):
        return None
    valid = 1 <= step <= COARSEST_STEP and planes <= MAX_PLANES and step << planes <= 1 << 23
    return Syndromes(PlaneQuantiser(step, planes), data[at + 1 :]) if valid else None
