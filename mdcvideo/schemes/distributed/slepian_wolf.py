"""Slepian-Wolf SPIHT: a picture to blocks of decisions, and back from syndromes and side information."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.entropy import ldpca
from mdcvideo.entropy.ldpca_graph import LENGTH
from mdcvideo.jit.compile import kernel
from mdcvideo.jit.views import local
from mdcvideo.media.picture import Picture
from mdcvideo.schemes.distributed import correlation, soft_input, spiht
from mdcvideo.schemes.distributed.exchange import PLAIN, Dialogue, Request, Transmitter, size_for
from mdcvideo.schemes.distributed.soft_input import (
    Hints,
    Soft,
    describe,
    entropy_of,
    foresee,
    hint,
    note_misses,
    observe,
)
from mdcvideo.schemes.distributed.spiht import FRESH, KINDS, SIGN, Lists, gather, settle, urgency
from mdcvideo.schemes.distributed.trees import Forest

_BLOCKS_A_CALL = 128
FIRST_EXCESS, INCREMENT = 24, 12
"""The bits asked for beyond a block's entropy, and then at each failure.

That takes four requests a block. Starting low and going by 6 bits takes twelve, and saves 2%.
"""
_USUAL_EXCESS = 56
_SAFE_OVERHEAD, _SAFER_A_PLANE = 42, 12
"""Bits added without feedback: more in the higher planes, where a failure loses more."""
_REFINED_PLANES = 3
"""Motion is searched again before each of the last so many planes."""


class Quantiser(NamedTuple):
    step: int
    planes: int
    """The bits of the largest magnitude."""


class SideInformation(Protocol):
    def guess(self, decoded: Picture | None) -> tuple[Picture, Picture]:
        """A guess at the picture, helped by a rough decoding if there is one, and how far off it may be."""


@kernel
def _magnitudes(first: Array, values: Array, step: int, reach: Array) -> int:
    """Three rows, the last two zeros at first: the bits set in each node, its descendants and their own."""
    largest, count, leaves = 0, values.shape[0], 0
    reciprocal = np.uint32(((1 << 32) - 1) // step)
    for node in range(count):
        reach[0, node] = np.uint64(np.uint32(abs(values[node]))) * reciprocal >> np.uint64(32)
    while first[leaves] < count:
        leaves += 1
    for node in range(leaves - 1, -1, -1):
        children = further = 0
        for child in range(first[node], first[node + 1]):
            children, further = children | reach[0, child], further | reach[1, child]
        reach[1, node], reach[2, node] = children | further, further
    for root in range(first[0]):
        largest |= reach[0, root] | reach[1, root]
    return largest


@kernel
def _partition(
    lists: Lists,
    source: tuple[Array, Array],
    soft: Soft,
    rated: bool,
    results: tuple[Array, Array],
) -> int:
    """Fill rows of bits, and of (length, urgency, information if `rated`). Gives how many."""
    values, reach = source
    blocks, facts = results
    bits = local(np.uint8, LENGTH)
    for block in range(blocks.shape[0]):
        count = gather(lists)
        if not count:
            return block
        for n in range(count):
            slot = lists.batch[n]
            node, kind = slot >> 1, lists.kinds[slot] % FRESH
            magnitude = reach[(kind - 1) * (slot & 1), node] >> lists.planes[slot] & 1
            blocks[block, n] = bits[n] = int(values[node] > 0) if kind == SIGN else magnitude
        facts[block, 0], facts[block, 1] = count, urgency(lists)
        if rated:
            describe(lists, count, soft.contexts)
            foresee(soft, count)
            facts[block, 2] = observe(soft, count, bits)
        settle(lists, count, bits)
    return int(blocks.shape[0])


class BlockEncoder:
    """A picture's decisions down to `step`, ready to be asked for."""

    def __init__(self, forest: Forest, picture: Picture, step: int, rated: bool = False) -> None:
        values = forest.nodes(forest.raster(picture))
        reach = np.zeros((3, len(values)), np.int32)
        self.quantiser = Quantiser(step, _magnitudes(forest.trees.first, values, step, reach).bit_length())
        lists = spiht.new_lists(forest, self.quantiser.planes)
        self.soft = soft_input.new_soft(blind=True)
        parts, count = [], _BLOCKS_A_CALL
        while count == _BLOCKS_A_CALL:
            results = np.zeros((count, LENGTH), np.uint8), np.zeros((count, 3), np.int64)
            count = _partition(lists, (values, reach), self.soft, rated, results)
            parts.append([each[:count] for each in results])
        blocks, facts = map(np.concatenate, zip(*parts, strict=True))
        lengths, self._urgencies, self.information = facts.T
        self.transmitter = Transmitter(blocks, lengths.tolist())

    def send_unasked(self, margin: float) -> None:
        """With no feedback, send `margin` times what each block holds for one with no side information."""
        bits = margin * self.information + _SAFE_OVERHEAD + _SAFER_A_PLANE * (self._urgencies // KINDS)
        sizes = map(size_for, bits.astype(np.int64).tolist())
        pairs = zip(sizes, self.transmitter.lengths, strict=True)
        self.transmitter.sizes = [size if size < length else PLAIN for size, length in pairs]

    def confirm(self, block: int, bits: Array) -> bool:
        return np.array_equal(bits, self.transmitter.blocks[block])

    def thresholds(self) -> Array:
        """For each block, a threshold that falls steadily through the planes, to rank it among others'."""
        urgencies = np.minimum.accumulate(self._urgencies)
        before, after = (np.searchsorted(-urgencies, -urgencies, side) for side in ("left", "right"))
        done = (np.arange(len(urgencies)) - before) / (after - before)
        return np.asarray(self.quantiser.step * 2 ** ((urgencies + 1 - done) / KINDS))


@kernel
def _advance(
    lists: Lists, models: tuple[Soft, Soft], hints: Hints, count: int, bits: Array
) -> tuple[int, int]:
    """Take in a block, and gather the next. Gives its length and its first plane."""
    informed, blind = models
    observe(informed, count, bits)
    observe(blind, count, bits)
    note_misses(lists, count, hints, bits)
    settle(lists, count, bits)
    return gather(lists), urgency(lists) // KINDS


@kernel
def _weigh(lists: Lists, models: tuple[Soft, Soft], hints: Hints, count: int) -> int:
    """Work out both sets of odds for the batch. Gives its entropy."""
    informed, blind = models
    describe(lists, count, blind.contexts)
    for n in range(count):
        for column in range(blind.contexts.shape[1]):
            informed.contexts[n, column] = blind.contexts[n, column]
    hint(lists, count, hints, informed.contexts)
    foresee(blind, count)
    foresee(informed, count)
    return entropy_of(informed, count)


class BlockDecoder:
    """Decodes one picture. Whatever its dialogue has not settled is left to the side information."""

    def __init__(self, forest: Forest, quantiser: Quantiser, side: SideInformation, refine: bool) -> None:
        self.forest, self.quantiser, self.side, self.refine = forest, quantiser, side, refine
        self.plane = quantiser.planes
        """The one being decoded; -1 once all are."""
        self.models = soft_input.new_soft(blind=False), soft_input.new_soft(blind=True)
        self._lists = lists = spiht.new_lists(forest, quantiser.planes)
        hints = np.zeros(len(lists.kinds), np.int8), np.zeros(len(lists.openings), np.uint8)
        self._hints = Hints(self._model(None), *hints)

    def _model(self, decoded: Picture | None) -> correlation.Laplacian:
        return correlation.laplacian(self.forest, *self.side.guess(decoded), self.quantiser.step)

    def _improve(self) -> None:
        if self.refine:
            self._hints = self._hints._replace(model=self._model(self._estimate()))

    def _estimate(self) -> Picture:
        values = np.empty(len(self._lists.signs), np.int32)
        correlation.reconstruct(self._lists, self._hints.model, np.zeros(len(values), np.int8), values)
        return self.forest.picture(values)

    def picture(self) -> Picture:
        if self.plane < self.quantiser.planes - 1:
            self._improve()
        return self._estimate()

    def dialogue(
        self, increment: int = INCREMENT, confirm: Callable[[int, Array], bool] | None = None
    ) -> Dialogue:
        """Ask for each block in growing prefixes. An encoder can `confirm` what a CRC lets through."""
        block, count, bits = 0, 0, np.zeros(LENGTH, np.uint8)
        while True:
            count, plane = _advance(self._lists, self.models, self._hints, count, bits)
            if not count:
                self.plane = -1
                return
            if block and plane < min(self.plane, _REFINED_PLANES):
                self._improve()
            self.plane = plane
            entropy = _weigh(self._lists, self.models, self._hints, count)
            size = size_for(entropy + FIRST_EXCESS)
            size = size if entropy + _USUAL_EXCESS < count else PLAIN
            word, found = bits[:0], None
            while found is None:
                answer = (yield Request(block, count, len(word), size)) if len(word) < ldpca.LONGEST else None
                if answer is None or (answer.plain and len(answer.bits) != count) or not len(answer.bits):
                    found = ldpca.decode(word, self.models[1].odds)
                    if found is None:
                        return
                elif answer.plain:
                    found = np.concatenate([answer.bits, np.zeros(LENGTH - count, np.uint8)])
                else:
                    word = np.concatenate([word, answer.bits])
                    found = ldpca.decode(word, self.models[0].odds)
                    size = size_for(len(word) + increment)
                    found = found if found is None or not confirm or confirm(block, found) else None
            block, bits = block + 1, found
