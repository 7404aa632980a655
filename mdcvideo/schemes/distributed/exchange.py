"""The feedback channel of Wyner-Ziv coding: requests for syndromes, their answers, and a record of them.

The decoder of a frame is a generator that yields requests. The answers come from the encoder's buffer, from
a record in a stream, or over the network (see `interactive`).
"""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Generator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.entropy import ldpca
from mdcvideo.entropy.ldpca import LONGEST, SHORTEST
from mdcvideo.stream.bits import BitReader, Malformed

_SIZE_STEP = 6
_SIZE_BITS = 6
PLAIN = 0
"""In place of a size: send the block's own bits, as syndromes would be no shorter."""
SIZES = (PLAIN, *range(SHORTEST, LONGEST, _SIZE_STEP)[: 2**_SIZE_BITS - 2], LONGEST)
"""The lengths in bits to which a codeword may be cut. A record has each block's index into these."""
_CODES = {size: code for code, size in enumerate(SIZES)}
_CODE_BITS = np.unpackbits(np.arange(len(SIZES), dtype=np.uint8)[:, None], axis=1)[:, -_SIZE_BITS:]


@functools.cache
def size_for(bits: int) -> int:
    """The least of SIZES that is at least `bits`, or else the largest."""
    return SIZES[min(max(-((SHORTEST - bits) // _SIZE_STEP), 0) + 1, len(SIZES) - 1)]


class SyndromeRequest(NamedTuple):
    block: int
    length: int
    """The number of SPIHT decisions in the block."""
    start: int
    """How many bits of the block's codeword the decoder has."""
    size: int
    """How many it wants in all, or PLAIN."""


class Answer(NamedTuple):
    plain: bool
    """Whether `bits` are the block itself rather than more of its codeword."""
    bits: Array


Exchange = Generator[SyndromeRequest, Answer | None, None]
"""The decoding of one frame. It ends when every block is decoded, or a block fails and gets no answer."""


class Answerer(Protocol):
    def answer(self, request: SyndromeRequest) -> Answer | None: ...


def run_exchange(exchange: Exchange, answerer: Answerer) -> None:
    """Answer a decoder's requests until it stops."""
    with contextlib.suppress(StopIteration):
        request = next(exchange)
        while True:
            request = exchange.send(answerer.answer(request))


class SyndromeBuffer:
    """The encoder's buffer of one frame's blocks and their codewords. It notes how much of each is sent."""

    def __init__(self, blocks: Array, lengths: Sequence[int]) -> None:
        self.blocks, self.lengths = blocks, lengths
        self._codewords = ldpca.encode(blocks)
        self._sizes: list[int] = []

    def answer(self, request: SyndromeRequest) -> Answer | None:
        block, length, start, size = request
        if block >= len(self.blocks) or length != self.lengths[block] or size not in _CODES:
            return None
        self._sizes[block : block + 1] = [size]
        return Answer(size == PLAIN, self._sent(block, size)[start:])

    def send_unrequested(self, bits: Sequence[int]) -> None:
        """Without feedback: send at least `bits` of each codeword, or the plain block if it is no longer."""
        pairs = zip(map(size_for, bits), self.lengths, strict=True)
        self._sizes = [size if size < length else PLAIN for size, length in pairs]

    def _sent(self, block: int, size: int) -> Array:
        return self.blocks[block, : self.lengths[block]] if size == PLAIN else self._codewords[block, :size]

    def record(self) -> tuple[bytes, Array]:
        """The bits sent of each block, after a code for their number; and the byte at which each ends."""
        parts = [
            (_CODE_BITS[_CODES[size]], self._sent(block, size)) for block, size in enumerate(self._sizes)
        ]
        bits = np.concatenate([np.empty(0, np.uint8), *(each for pair in parts for each in pair)])
        ends = np.cumsum([_SIZE_BITS + len(sent) for _, sent in parts], dtype=np.int64)
        return np.packbits(bits).tobytes(), ends + 7 >> 3


class Recording:
    """Replays a `SyndromeBuffer.record`, or any prefix of one. Each block gets a single answer."""

    def __init__(self, data: bytes) -> None:
        self._reader = BitReader(data)

    def answer(self, request: SyndromeRequest) -> Answer | None:
        if request.start:
            return None
        try:
            size = SIZES[int(self._reader.take(_SIZE_BITS), 2)]
            bits = self._reader.take(size or request.length)
        except Malformed:
            return None
        return Answer(size == PLAIN, np.frombuffer(bits.encode(), np.uint8) & 1)
