"""The feedback channel: a decoder's requests, an encoder's answers, and the record of them in a file."""

from __future__ import annotations

import functools
from collections.abc import Generator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.entropy import ldpca
from mdcvideo.entropy.ldpca import LONGEST, SHORTEST
from mdcvideo.stream.bits import BitReader, Malformed

_GRAIN = 6
_SIZE_BITS = 6
PLAIN = 0
"""In place of a size: the block's own bits, where syndromes would be no shorter."""
SIZES = (PLAIN, *range(SHORTEST, LONGEST, _GRAIN)[: 2**_SIZE_BITS - 2], LONGEST)
_CODES = {size: code for code, size in enumerate(SIZES)}
_FIELDS = np.unpackbits(np.arange(len(SIZES), dtype=np.uint8)[:, None], axis=1)[:, -_SIZE_BITS:]


@functools.cache
def size_for(bits: int) -> int:
    """The shortest prefix of a codeword that may be sent and has so many bits."""
    return SIZES[min(max(-((SHORTEST - bits) // _GRAIN), 0) + 1, len(SIZES) - 1)]


class Request(NamedTuple):
    block: int
    length: int
    """The decisions in the block."""
    start: int
    """The bits of its codeword that the decoder has."""
    size: int
    """How many it wants to have, or PLAIN."""


class Answer(NamedTuple):
    plain: bool
    bits: Array


Dialogue = Generator[Request, Answer | None, None]
"""A frame's decoding. It ends when every block is decoded, or at the answer None."""


class Answerer(Protocol):
    def answer(self, request: Request) -> Answer | None: ...


def converse(dialogue: Dialogue, answerer: Answerer) -> None:
    try:
        request = next(dialogue)
        while True:
            request = dialogue.send(answerer.answer(request))
    except StopIteration:
        return


class Transmitter:
    """The encoder's buffer of one frame's blocks. It notes how much of each was asked for."""

    def __init__(self, blocks: Array, lengths: Sequence[int]) -> None:
        self.blocks = blocks
        self.lengths = lengths
        self._words = ldpca.encode(blocks)
        self.sizes: list[int] = []

    def answer(self, request: Request) -> Answer | None:
        block, length, start, size = request
        if block >= len(self.blocks) or length != self.lengths[block] or size not in _CODES:
            return None
        self.sizes[block : block + 1] = [size]
        return Answer(size == PLAIN, self._sent(block, size)[start:])

    def _sent(self, block: int, size: int) -> Array:
        return self.blocks[block, : self.lengths[block]] if size == PLAIN else self._words[block, :size]

    def record(self) -> tuple[bytes, Array]:
        """All that was sent, each block after the code of its size; and the byte at which each ends."""
        parts = [(_FIELDS[_CODES[size]], self._sent(block, size)) for block, size in enumerate(self.sizes)]
        bits = np.concatenate([np.empty(0, np.uint8), *(each for pair in parts for each in pair)])
        ends = np.cumsum([_SIZE_BITS + len(sent) for _, sent in parts], dtype=np.int64)
        return np.packbits(bits).tobytes(), ends + 7 >> 3


class Recording:
    """Answers from a record, or any prefix of one. It has one answer for each block."""

    def __init__(self, data: bytes) -> None:
        self._reader = BitReader(data)

    def answer(self, request: Request) -> Answer | None:
        if request.start:
            return None
        try:
            size = SIZES[int(self._reader.take(_SIZE_BITS), 2)]
            bits = self._reader.take(size or request.length)
        except Malformed:
            return None
        return Answer(size == PLAIN, np.frombuffer(bits.encode(), np.uint8) & 1)
