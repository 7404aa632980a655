"""Forward error correction (FEC): parity over blocks of payloads, by a Reed-Solomon erasure code.

Version 1 streams have RaptorQ parity (RFC 6330) instead, which is only ever decoded.
"""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TypeVar

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.errors import MdcWarning
from mdcvideo.stream import reed_solomon
from mdcvideo.stream.reed_solomon import MAX_SYMBOLS

_Item = TypeVar("_Item")

_RAPTORQ_MAX_SOURCES, _RAPTORQ_MAX_BYTES = 1024, 1 << 22
"""Within these, RaptorQ makes one source block with no sub-blocks."""
_RAPTORQ_ALIGNMENT, _RAPTORQ_SMALLEST_SYMBOL = 8, 64
_RAPTORQ_ID_BYTES = 4
_RAPTORQ_SPARE_SYMBOLS = 8


def block_count(sources: int, parity_for: Callable[[int], int]) -> int:
    """The fewest blocks that hold `sources` payloads, if a block of k has `parity_for(k)` parity payloads."""
    for blocks in range(-(-sources // MAX_SYMBOLS) or 1, sources):
        largest = -(-sources // blocks)
        if largest + parity_for(largest) <= MAX_SYMBOLS:
            return blocks
    return sources


def interleaved(blocks: Iterable[Sequence[_Item]]) -> list[_Item]:
    """One of each block in turn, so that a burst of loss is shared among them."""
    return [item for turn in itertools.zip_longest(*blocks) for item in turn if item is not None]


def protect(payloads: Sequence[bytes], count: int) -> list[bytes]:
    """`count` parity payloads, or as many as the block has room for, each as long as the longest payload."""
    numbers = range(len(payloads), min(len(payloads) + count, MAX_SYMBOLS))
    if not numbers:
        return []
    return list(map(bytes, reed_solomon.parity(_rows(payloads, max(map(len, payloads))), numbers)))


def recover(symbols: Mapping[int, bytes], sources: int) -> list[bytes]:
    """The missing source payloads of a block, zero-padded; none if too few arrived.

    `symbols` maps each symbol's number to its payload. Those below `sources` are source payloads.
    """
    if not (missing := _recoverable(symbols, sources)):
        return []
    size = len(symbols[max(symbols)])
    numbers = sorted(n for n, data in symbols.items() if n < MAX_SYMBOLS and len(data) <= size)[:sources]
    if len(numbers) < sources or not size:
        return []
    block = reed_solomon.recover(_rows([symbols[n] for n in numbers], size), numbers)
    return [bytes(block[lost]) for lost in missing]


def recover_raptorq(symbols: Mapping[int, bytes], sources: int) -> list[bytes]:
    """Like `recover`, for a block of a version 1 stream."""
    if sources > _RAPTORQ_MAX_SOURCES or not (missing := _recoverable(symbols, sources)):
        return []
    size = len(symbols[max(symbols)])
    if size % _RAPTORQ_ALIGNMENT or size < _RAPTORQ_SMALLEST_SYMBOL or size * sources > _RAPTORQ_MAX_BYTES:
        return []
    try:
        import raptorq
    except ImportError:
        message = "this stream's parity could give back lost packets, but that needs the raptorq package"
        warnings.warn(f"{message}, which is not installed", MdcWarning, stacklevel=1)
        return []
    decoder = raptorq.Decoder.with_defaults(size * sources, size)
    for number, payload in sorted(symbols.items())[: sources + _RAPTORQ_SPARE_SYMBOLS]:
        if len(payload) > size or number >= 1 << 24:
            continue
        if block := decoder.decode(number.to_bytes(_RAPTORQ_ID_BYTES) + payload.ljust(size, b"\0")):
            return [block[lost * size : (lost + 1) * size] for lost in missing]
    return []


def _recoverable(symbols: Mapping[int, bytes], sources: int) -> list[int]:
    """The numbers of the missing sources, if enough symbols arrived to recover them."""
    return [number for number in range(sources) if number not in symbols] if len(symbols) >= sources else []


def _rows(payloads: Sequence[bytes], size: int) -> Array:
    padded = b"".join(payload.ljust(size, b"\0") for payload in payloads)
    return np.frombuffer(padded, np.uint8).reshape(len(payloads), size)
