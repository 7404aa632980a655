"""Binary BCH codes of length 127: forward error correction (FEC) of bit errors.

`galois` builds the field and the codes. Its decoder takes milliseconds for each codeword, and a second of
video has a thousand, so Berlekamp-Massey and the Chien search run here on all codewords at once.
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

    # Compiling the field arithmetic would take far longer than the few operations that are needed.
    field, extension = (galois.GF(order, compile="python-calculate") for order in (2, LENGTH + 1))
    return galois.BCH(LENGTH, message_bits, field=field, extension_field=extension)


def _xor_product(bits: Bits, matrix: Bits) -> Bits:
    """A matrix product in characteristic 2: each row of `bits` selects rows of `matrix` to XOR."""
    product = np.zeros((matrix.shape[1], len(bits)), np.uint8)
    for column, row in zip(np.ascontiguousarray(bits.T), matrix, strict=True):
        product ^= np.outer(row, column)
    return product.T


@dataclass(frozen=True)
class BchCode:
    """A systematic code: each codeword is its message followed by its parity."""

    generator: Bits
    corrects: int
    """t, the number of bit errors that it corrects in a codeword."""
    powers: Bits
    """The primitive element of GF(128) to the powers 0 to 126."""
    products: Bits
    """The multiplication table of GF(128)."""

    def encode(self, messages: Bits) -> Bits:
        """Messages (n, k) to codewords (n, 127)."""
        packed = _xor_product(messages, np.packbits(self.generator, axis=1))
        return np.unpackbits(packed, axis=1, count=LENGTH)

    def decode(self, words: Bits) -> tuple[Bits, NDArray[np.bool_]]:
        """Received words (n, 127) to messages (n, k), and whether decoding failed for each.

        A word that fails gives its first k bits. One that lies near a wrong codeword is miscorrected.
        """
        words, degrees, failed = words.copy(), np.arange(LENGTH)[::-1], np.zeros(len(words), bool)
        if self.corrects:
            checks = self.powers[np.outer(degrees, np.arange(1, 2 * self.corrects + 1)) % LENGTH]
            syndromes = _xor_product(words, checks)
            damaged = np.flatnonzero(syndromes.any(axis=1))
            locators, counts = self._locators(syndromes[damaged])
            values = np.zeros((len(damaged), LENGTH), np.uint8)
            for power in range(self.corrects + 1):
                values ^= self.products[:, self.powers[-power * degrees % LENGTH]][locators[:, power]]
            errors = values == 0
            failed[damaged] = (errors.sum(axis=1) != counts) | (counts > self.corrects)
            words[damaged] ^= errors & ~failed[damaged, None]
        return words[:, : len(self.generator)], failed

    def _locators(self, syndromes: Bits) -> tuple[Bits, NDArray[np.int64]]:
        """Berlekamp-Massey: each word's error-locator polynomial, lowest power first, and its error count."""
        words, steps = syndromes.shape
        locators = np.zeros((words, steps + 1), np.uint8)
        locators[:, 0] = 1
        previous = locators
        scales = np.ones((words, 1), np.uint8)
        counts = np.zeros((words, 1), np.int64)
        for step in range(steps):
            terms = self.products[locators[:, : step + 1], syndromes[:, step::-1]]
            discrepancies = np.bitwise_xor.reduce(terms, axis=1, keepdims=True)
            shifted = np.roll(previous, 1, axis=1)
            longer = (discrepancies != 0) & (2 * counts <= step)
            previous = np.where(longer, locators, shifted)
            locators = self.products[scales, locators] ^ self.products[discrepancies, shifted]
            scales = np.where(longer, discrepancies, scales)
            counts = np.where(longer, step + 1 - counts, counts)
        return locators, counts[:, 0]


@functools.cache
def bch(message_bits: int) -> BchCode:
    """BCH(127, `message_bits`). With 127 message bits it is the identity: no parity and no correction."""
    if message_bits == LENGTH:
        nothing = np.zeros(0, np.uint8)
        return BchCode(np.eye(LENGTH, dtype=np.uint8), 0, nothing, nothing)
    code = library_code(message_bits)
    powers = np.array(code.alpha ** np.arange(LENGTH), np.uint8)
    products = np.zeros((LENGTH + 1, LENGTH + 1), np.uint8)
    exponents = np.arange(LENGTH)
    products[np.ix_(powers, powers)] = powers[np.add.outer(exponents, exponents) % LENGTH]
    return BchCode(np.array(code.G, np.uint8), code.t, powers, products)
