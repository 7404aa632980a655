"""Forward error correction (FEC): parity over blocks of payloads, by the RaptorQ erasure code (RFC 6330)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import raptorq

MAX_SOURCES = 1024
MAX_BLOCK_BYTES = 1 << 22
"""Within these, RaptorQ makes one source block with no sub-blocks."""
ALIGNMENT = 8
_SMALLEST_SYMBOL = 64
_ID_BYTES = 4
_SPARE_SYMBOLS = 8


def protect(payloads: Sequence[bytes], count: int) -> list[bytes]:
    """`count` parity payloads, each as long as the longest of those that they protect."""
    size = max(-(-max(map(len, payloads)) // ALIGNMENT) * ALIGNMENT, _SMALLEST_SYMBOL)
    block = b"".join(payload.ljust(size, b"\0") for payload in payloads)
    symbols = raptorq.Encoder.with_defaults(block, size).get_encoded_packets(count)
    return [symbol[_ID_BYTES:] for symbol in symbols[len(payloads) :]]


def recover(symbols: Mapping[int, bytes], sources: int) -> list[bytes]:
    """The missing source payloads of a block, zero-padded; none if too few arrived.

    `symbols` maps each encoding symbol id to its payload. Ids below `sources` are source payloads.
    """
    missing = [number for number in range(min(sources, MAX_SOURCES)) if number not in symbols]
    if not missing or len(symbols) < sources or sources > MAX_SOURCES:
        return []
    size = len(symbols[max(symbols)])
    if size % ALIGNMENT or size < _SMALLEST_SYMBOL or size * sources > MAX_BLOCK_BYTES:
        return []
    decoder = raptorq.Decoder.with_defaults(size * sources, size)
    for number, payload in sorted(symbols.items())[: sources + _SPARE_SYMBOLS]:
        if len(payload) > size or number >= 1 << 24:
            continue
        if block := decoder.decode(number.to_bytes(_ID_BYTES) + payload.ljust(size, b"\0")):
            return [block[lost * size : (lost + 1) * size] for lost in missing]
    return []
