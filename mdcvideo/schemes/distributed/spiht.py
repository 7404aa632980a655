"""SPIHT's decisions in blocks for a Slepian-Wolf code.

A block can hold only decisions that do not hang on one another. So every decision that is ready
waits in a queue for its bit plane and kind, and a block takes the most urgent of them. Its bits
then make further decisions ready. Encoder and decoder run these same steps.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.entropy.ldpca_graph import LENGTH
from mdcvideo.jit.compile import inline, kernel, routine
from mdcvideo.schemes.distributed.trees import Forest, Trees

SIGN, SIGNIFICANCE, DESCENDANTS, GRANDCHILDREN, REFINEMENT = range(5)
"""The kinds of decision, by urgency. The two about a node's offspring are the tree bits."""
KINDS = 5
FRESH = 8
"""Added to the kind where a set has just split, so that some of its parts must be significant."""
MAX_PLANES = 20
UNSEEN = 127


class Lists(NamedTuple):
    """A node has slot 2n for the next decision on itself, and 2n + 1 for that on its offspring."""

    trees: Trees
    kinds: Array
    planes: Array
    """Of each slot's decision; -1 once it is through, and UNSEEN while a set above covers it."""
    links: Array
    queues: Array
    """Rows of (head, tail), the most urgent last; the head of an empty queue is -1."""
    magnitudes: Array
    """A raster of the bits known so far."""
    openings: Array
    """A raster: one more than the plane in which a node's descendants proved significant."""
    signs: Array
    batch: Array
    """The slots of the current block."""


@routine
def _push(lists: Lists, slot: int, kind: int, plane: int) -> None:
    lists.kinds[slot] = kind
    lists.planes[slot] = plane
    lists.links[slot] = -1
    if plane >= 0:
        queue = plane * KINDS + KINDS - 1 - kind % FRESH
        if lists.queues[queue, 0] < 0:
            lists.queues[queue, 0] = slot
        else:
            lists.links[lists.queues[queue, 1]] = slot
        lists.queues[queue, 1] = slot


@kernel
def _plant(lists: Lists, plane: int) -> None:
    first = lists.trees.first
    for root in range(first[0]):
        _push(lists, 2 * root, np.int64(SIGNIFICANCE), plane)  # type: ignore[arg-type]
        if first[root] < first[root + 1]:
            _push(lists, 2 * root + 1, np.int64(DESCENDANTS), plane)  # type: ignore[arg-type]


def new_lists(forest: Forest, planes: int) -> Lists:
    """Before the first decision, for magnitudes of at most `planes` bits."""
    count = len(forest.trees.places)
    rows, columns = forest.raster_shape
    lists = Lists(
        forest.trees,
        kinds=np.zeros(2 * count, np.uint8),
        planes=np.full(2 * count, UNSEEN, np.int8),
        links=np.empty(2 * count, np.int32),
        queues=np.full((MAX_PLANES * KINDS, 2), -1, np.int32),
        magnitudes=np.zeros(rows * columns, np.int32),
        openings=np.zeros(rows * columns, np.uint8),
        signs=np.zeros(count, np.int8),
        batch=np.zeros(LENGTH, np.int32),
    )
    _plant(lists, planes - 1)
    return lists


@routine
def gather(lists: Lists) -> int:
    """Fill the batch with the most urgent decisions; give their count."""
    count = 0
    for queue in range(MAX_PLANES * KINDS - 1, -1, -1):
        slot = lists.queues[queue, 0]
        while slot >= 0 and count < LENGTH:
            lists.batch[count] = slot
            slot = lists.links[slot]
            count += 1
        lists.queues[queue, 0] = slot
    return count


@inline
def _decide(lists: Lists, slot: int, bit: int) -> None:
    node = slot >> 1
    kind = lists.kinds[slot] % FRESH
    plane = lists.planes[slot]
    first, place = lists.trees.first, lists.trees.places[node]
    if kind == SIGN:
        lists.signs[node] = 2 * bit - 1
        kind = REFINEMENT
        plane -= 1
    elif kind == REFINEMENT or not bit:
        lists.magnitudes[place] |= bit << plane
        plane -= 1
    elif kind == SIGNIFICANCE:
        lists.magnitudes[place], kind = 1 << plane, SIGN
    else:
        deeper = int(kind == GRANDCHILDREN)
        for child in range(first[node], first[node + 1]):
            _push(lists, 2 * child + deeper, SIGNIFICANCE + deeper + FRESH, plane)
        lists.openings[place] = max(lists.openings[place], plane + 1)
        if deeper or first[first[node]] == first[first[node + 1]]:
            plane = -1
        kind = GRANDCHILDREN + FRESH
    _push(lists, slot, kind, plane)


@routine
def settle(lists: Lists, count: int, bits: Array) -> None:
    """Act on the bits of the batch."""
    for n in range(count):
        _decide(lists, lists.batch[n], bits[n])


@inline
def urgency(lists: Lists) -> int:
    """The queue that the batch begins with."""
    slot = lists.batch[0]
    return int(lists.planes[slot] * KINDS + KINDS - 1 - lists.kinds[slot] % FRESH)
