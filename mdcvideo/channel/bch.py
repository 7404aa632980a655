"""Binary BCH codes of length 127.

`galois` builds the field and the codes. Its decoder takes milliseconds for each word, and a second
of video has a thousand, so Berlekamp-Massey and the Chien search run here on all words at once.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Bits = NDArray[np.uint8]

LENGTH = 127


@functools.cache
def library_code(message_bits: int) -> Any:
    import galois

    # Compiling the arithmetic would take far longer than the little that is done with it.
    return galois.BCH(
        LENGTH,
        message_bits,
        field=galois.GF(2, compile="python-calculate"),
        extension_field=galois.GF(LENGTH + 1, compile="python-calculate"),
    )


def _times(bits: Bits, matrix: Bits) -> Bits:
    """For each row of bits, the exclusive or of the matrix's rows that it picks."""
    product = np.zeros((matrix.shape[1], len(bits)), np.uint8)
    for column, row in zip(np.ascontiguousarray(bits.T), matrix, strict=True):
        product ^= np.outer(row, column)
    return product.T


@dataclass(frozen=True)
class Code:
    """Systematic: a word is its message and then its parity."""

    generator: Bits
    corrects: int
    powers: Bits
    """Of the field's primitive element, from 0 to 126."""
    products: Bits

    def encode(self, messages: Bits) -> Bits:
        """A row of bits for each."""
        return np.unpackbits(_times(messages, np.packbits(self.generator, axis=1)), axis=1, count=LENGTH)

    def decode(self, words: Bits) -> Bits:
        """The messages. Where a word is near none of the code's, its own first bits."""
        words, degrees = words.copy(), np.arange(LENGTH)[::-1]
        if self.corrects:
            checks = self.powers[np.outer(degrees, np.arange(1, 2 * self.corrects + 1)) % LENGTH]
            syndromes = _times(words, checks)
            damaged = np.flatnonzero(syndromes.any(axis=1))
            locators, counts = self._locators(syndromes[damaged])
            values = np.zeros((len(damaged), LENGTH), np.uint8)
            for power in range(self.corrects + 1):
                values ^= self.products[:, self.powers[-power * degrees % LENGTH]][locators[:, power]]
            errors = values == 0
            words[damaged] ^= errors & ((errors.sum(axis=1) == counts) & (counts <= self.corrects))[:, None]
        return words[:, : len(self.generator)]

    def _locators(self, syndromes: Bits) -> tuple[Bits, NDArray[np.int64]]:
        """Each word's error-locator polynomial, lowest power first, and the errors that it stands for."""
        words, steps = syndromes.shape
        locators = np.zeros((words, steps + 1), np.uint8)
        locators[:, 0] = 1
        earlier = locators
        scales = np.ones((words, 1), np.uint8)
        counts = np.zeros((words, 1), np.int64)
        for step in range(steps):
            terms = self.products[locators[:, : step + 1], syndromes[:, step::-1]]
            misses = np.bitwise_xor.reduce(terms, axis=1, keepdims=True)
            shifted = np.roll(earlier, 1, axis=1)
            longer = (misses != 0) & (2 * counts <= step)
            earlier = np.where(longer, locators, shifted)
            locators = self.products[scales, locators] ^ self.products[misses, shifted]
            scales = np.where(longer, misses, scales)
            counts = np.where(longer, step + 1 - counts, counts)
        return locators, counts[:, 0]


@functools.cache
def bch(message_bits: int) -> Code:
    """BCH(127, `message_bits`); with 127, no code at all."""
    if message_bits == LENGTH:
        nothing = np.zeros(0, np.uint8)
        return Code(np.eye(LENGTH, dtype=np.uint8), 0, nothing, nothing)
    code = library_code(message_bits)
    powers = np.array(code.alpha ** np.arange(LENGTH), np.uint8)
    products = np.zeros((LENGTH + 1, LENGTH + 1), np.uint8)
    exponents = np.arange(LENGTH)
    products[np.ix_(powers, powers)] = powers[np.add.outer(exponents, exponents) % LENGTH]
    return Code(np.array(code.G, np.uint8), code.t, powers, products)
