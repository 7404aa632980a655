"""Slepian-Wolf SPIHT: SPIHT's decisions are sent as syndromes of an LDPC-accumulate (LDPCA) code.

The encoder cuts a picture's decisions into blocks. The decoder recovers each block by belief propagation,
from a prefix of its codeword and the side information, and requests a longer prefix if that fails.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.entropy import ldpca
from mdcvideo.entropy.ldpca_graph import LENGTH
from mdcvideo.entropy.mixer import Priors
from mdcvideo.jit.compile import kernel
from mdcvideo.jit.views import local
from mdcvideo.media.picture import Picture
from mdcvideo.schemes.distributed import correlation, soft_input, spiht
from mdcvideo.schemes.distributed.exchange import (
    PLAIN,
    Exchange,
    SyndromeBuffer,
    SyndromeRequest,
    run_exchange,
    size_for,
)
from mdcvideo.schemes.distributed.soft_input import SideState, SoftModel, adapt, compute_odds, set_contexts
from mdcvideo.schemes.distributed.spiht import JUST_SPLIT, KINDS, SIGN, Lists
from mdcvideo.schemes.distributed.trees import Forest

_BLOCKS_PER_CALL = 128
FIRST_EXCESS, INCREMENT = 24, 12
"""The first request is for a block's entropy plus FIRST_EXCESS bits, and each failure adds INCREMENT.

That takes four requests a block. Starting low and adding 6 bits takes twelve, and saves 2%.
"""
_USUAL_EXCESS = 56
"""The bits beyond its entropy that a block usually needs. If that saves nothing, it is sent plain."""
_RESERVE, _RESERVE_PER_PLANE = 42, 12
"""Bits added to each block without feedback; more in higher planes, where a failure loses more."""
_REFINED_PLANES = 3
"""The side information is refined before each of this many lowest bit planes."""


_Confirm = Callable[[int, Array], bool]
_Models = tuple[SoftModel, SoftModel]
"""The informed model, then the blind one."""


class PlaneQuantiser(NamedTuple):
    step: int
    planes: int
    """The bit length of the largest quantised magnitude."""


class SideInformation(Protocol):
    def guess(self, decoded: Picture | None) -> tuple[Picture, Picture]:
        """An estimate of the picture, and its spread. A partly `decoded` picture may improve it."""


@kernel
def _magnitudes(first: Array, values: Array, step: int, magnitudes: Array) -> int:
    """Fill `magnitudes`, zeros of (3, nodes). Returns the bitwise OR of all quantised magnitudes.

    Row 0 gets each node's quantised magnitude, row 1 the OR over its descendants (SPIHT's set D), and row 2
    the OR over those below its children (set L).
    """
    largest, count, leaves = 0, values.shape[0], 0
    reciprocal = np.uint32(((1 << 32) - 1) // step)
    for node in range(count):
        magnitudes[0, node] = np.uint64(np.uint32(abs(values[node]))) * reciprocal >> np.uint64(32)
    while first[leaves] < count:
        leaves += 1
    for node in range(leaves - 1, -1, -1):
        children = further = 0
        for child in range(first[node], first[node + 1]):
            children, further = children | magnitudes[0, child], further | magnitudes[1, child]
        magnitudes[1, node], magnitudes[2, node] = children | further, further
    for root in range(first[0]):
        largest |= magnitudes[0, root] | magnitudes[1, root]
    return largest


@kernel
def _partition(
    lists: Lists, source: tuple[Array, Array], soft: SoftModel, rated: bool, results: tuple[Array, Array]
) -> int:
    """Run SPIHT until it ends or `results` are full. Returns the number of blocks.

    For each block, `results` get a row of bits, and a row of (length, priority, information in bits).
    The information is computed only if `rated`.
    """
    values, magnitudes = source
    blocks, stats = results
    bits = local(np.uint8, LENGTH)
    for block in range(blocks.shape[0]):
        count = spiht.next_block(lists)
        if not count:
            return block
        for n in range(count):
            slot = lists.batch[n]
            node, kind = slot >> 1, lists.kinds[slot] % JUST_SPLIT
            magnitude = magnitudes[(kind - 1) * (slot & 1), node] >> lists.planes[slot] & 1
            blocks[block, n] = bits[n] = int(values[node] > 0) if kind == SIGN else magnitude
        stats[block, 0], stats[block, 1] = count, spiht.priority(lists)
        if rated:
            set_contexts(lists, count, soft.contexts)
            compute_odds(soft, count)
            stats[block, 2] = adapt(soft, count, bits)
        spiht.apply_block(lists, count, bits)
    return int(blocks.shape[0])


class BlockEncoder:
    """Buffers a picture's SPIHT decisions down to `step`. Sending without feedback needs `rated`."""

    def __init__(self, forest: Forest, picture: Picture, step: int, rated: bool = False) -> None:
        self._forest = forest
        values = forest.nodes(forest.raster(picture))
        magnitudes = np.zeros((3, len(values)), np.int32)
        planes = _magnitudes(forest.trees.first, values, step, magnitudes).bit_length()
        self.quantiser = PlaneQuantiser(step, planes)
        lists = spiht.new_lists(forest, planes)
        soft = soft_input.new_model(blind=True, priors="blind")
        parts, count = [], _BLOCKS_PER_CALL
        while count == _BLOCKS_PER_CALL:
            results = np.zeros((count, LENGTH), np.uint8), np.zeros((count, 3), np.int64)
            count = _partition(lists, (values, magnitudes), soft, rated, results)
            parts.append([each[:count] for each in results])
        blocks, stats = map(np.concatenate, zip(*parts, strict=True))
        lengths, self._priorities, self.information = stats.T
        self.buffer = SyndromeBuffer(blocks, lengths.tolist())

    def send_without_feedback(self, margin: float) -> None:
        """Send `margin` times each block's information under the blind model, plus a reserve."""
        bits = margin * self.information + _RESERVE + _RESERVE_PER_PLANE * (self._priorities // KINDS)
        self.buffer.send_unrequested(bits.astype(np.int64).tolist())

    def simulate_feedback(
        self, side: SideInformation, refine: bool, increment: int = INCREMENT
    ) -> BlockDecoder:
        """Run a decoder here, and send what it requests. Returns that decoder.

        Its guess at each block is checked against the source's bits, which a remote decoder cannot do.
        So where a wrong block passes the CRC, the record still gets enough syndromes for the right one.
        """

        def confirm(block: int, bits: Array) -> bool:
            return np.array_equal(bits, self.buffer.blocks[block])

        decoder = BlockDecoder(self._forest, self.quantiser, side, refine)
        run_exchange(decoder.requests(increment, confirm), self.buffer)
        return decoder

    def thresholds(self) -> Array:
        """Each block's threshold, interpolated between bit planes. Its square is the block's R-D slope."""
        priorities = np.minimum.accumulate(self._priorities)
        before, after = (np.searchsorted(-priorities, -priorities, side) for side in ("left", "right"))
        done = (np.arange(len(priorities)) - before) / (after - before)
        return np.asarray(self.quantiser.step * 2 ** ((priorities + 1 - done) / KINDS))


@kernel
def _advance(lists: Lists, models: _Models, state: SideState, count: int, bits: Array) -> tuple[int, int]:
    """Apply a decoded block, and form the next. Returns that one's length and highest bit plane."""
    informed, blind = models
    adapt(informed, count, bits)
    adapt(blind, count, bits)
    soft_input.mark_misses(lists, count, state, bits)
    spiht.apply_block(lists, count, bits)
    return spiht.next_block(lists), spiht.priority(lists) // KINDS


@kernel
def _soft_inputs(lists: Lists, models: _Models, state: SideState, count: int) -> int:
    """Compute both models' log-odds for the current block. Returns its entropy under the informed one."""
    informed, blind = models
    set_contexts(lists, count, blind.contexts)
    for n in range(count):
        for column in range(blind.contexts.shape[1]):
            informed.contexts[n, column] = blind.contexts[n, column]
    soft_input.set_side_contexts(lists, count, state, informed.contexts)
    compute_odds(blind, count)
    compute_odds(informed, count)
    return soft_input.entropy_of(informed, count)


class BlockDecoder:
    """Decodes one picture. Bits that are not decoded are estimated from the side information."""

    def __init__(
        self,
        forest: Forest,
        quantiser: PlaneQuantiser,
        side: SideInformation,
        refine: bool,
        priors: tuple[Priors, Priors] = ("informed", "blind"),
    ) -> None:
        self.forest, self.quantiser, self.side, self.refine = forest, quantiser, side, refine
        self.plane = quantiser.planes
        """The bit plane being decoded; -1 once all are done."""
        self.models = (
            soft_input.new_model(blind=False, priors=priors[0]),
            soft_input.new_model(blind=True, priors=priors[1]),
        )
        self._lists = lists = spiht.new_lists(forest, quantiser.planes)
        state = np.zeros(len(lists.kinds), np.int8), np.zeros(len(lists.split_planes), np.uint8)
        self._side_state = SideState(self._model(None), *state)

    def _model(self, decoded: Picture | None) -> correlation.Laplacian:
        return correlation.laplacian(self.forest, *self.side.guess(decoded), self.quantiser.step)

    def _refine_model(self) -> None:
        if self.refine:
            self._side_state = self._side_state._replace(model=self._model(self._reconstruct()))

    def _reconstruct(self, trust: int = 0) -> Picture:
        model = self._side_state.model.narrowed(trust)
        values = np.empty(len(self._lists.signs), np.int32)
        correlation.reconstruct(self._lists, model, np.zeros(len(values), np.int8), values)
        return self.forest.picture(values)

    def picture(self, trust: int = 0) -> Picture:
        """More `trust` keeps it nearer to the side information; see `Laplacian.narrowed`."""
        if self.plane < self.quantiser.planes - 1:
            self._refine_model()
        return self._reconstruct(trust)

    def requests(self, increment: int = INCREMENT, confirm: _Confirm | None = None) -> Exchange:
        """Request ever longer prefixes of each block's codeword, until the block decodes and passes its CRC.

        Simulated feedback gives `confirm`, which also rejects a block that differs from the source's.
        """
        block, count, bits = 0, 0, np.zeros(LENGTH, np.uint8)
        while True:
            count, plane = _advance(self._lists, self.models, self._side_state, count, bits)
            if not count:
                self.plane = -1
                return
            if block and plane < min(self.plane, _REFINED_PLANES):
                self._refine_model()
            self.plane = plane
            entropy = _soft_inputs(self._lists, self.models, self._side_state, count)
            size = size_for(entropy + FIRST_EXCESS)
            size = size if entropy + _USUAL_EXCESS < count else PLAIN
            word, found = bits[:0], None
            while found is None:
                request = SyndromeRequest(block, count, len(word), size)
                answer = (yield request) if len(word) < ldpca.LONGEST else None
                if answer is None or (answer.plain and len(answer.bits) != count) or not len(answer.bits):
                    # No more bits will come. The side information may be what misleads, so try without it.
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
