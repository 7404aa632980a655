"""SPIHT (set partitioning in hierarchical trees), reordered into blocks for a Slepian-Wolf code.

A block is decoded all at once, so it can hold only decisions that do not depend on one another. Each
decision whose inputs are known waits in a queue for its bit plane and kind, and a block takes those of
highest priority. The block's bits then add further decisions to the queues. Encoder and decoder run the
same steps.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.entropy.ldpca_graph import LENGTH
from mdcvideo.jit.compile import inline, kernel, routine
from mdcvideo.schemes.distributed.trees import Forest, Trees

SIGN, SIGNIFICANCE, DESCENDANTS, GRANDCHILDREN, REFINEMENT = range(5)
"""The kinds of decision, highest priority first. DESCENDANTS and GRANDCHILDREN test SPIHT's sets D and L."""
KINDS = 5
JUST_SPLIT = 8
"""A flag added to the kind when a set has just split, since one of its parts must then be significant."""
MAX_PLANES = 20
IN_SET = 127


class Lists(NamedTuple):
    """SPIHT's state. Node n has slot 2n for its own next decision, and 2n + 1 for that on its descendants."""

    trees: Trees
    kinds: Array
    planes: Array
    """The bit plane of each slot's decision; -1 when it has no more, and IN_SET until its set splits."""
    links: Array
    """The next slot in the same queue, or -1."""
    queues: Array
    """Rows of (head, tail), by rising priority. The head of an empty queue is -1."""
    magnitudes: Array
    """A raster of the magnitudes' bits that are known so far."""
    split_planes: Array
    """A raster: 1 + the plane in which a node's descendants became significant, or 0."""
    signs: Array
    batch: Array
    """The slots of the current block."""


@routine
def _push(lists: Lists, slot: int, kind: int, plane: int) -> None:
    lists.kinds[slot] = kind
    lists.planes[slot] = plane
    lists.links[slot] = -1
    if plane >= 0:
        queue = plane * KINDS + KINDS - 1 - kind % JUST_SPLIT
        if lists.queues[queue, 0] < 0:
            lists.queues[queue, 0] = slot
        else:
            lists.links[lists.queues[queue, 1]] = slot
        lists.queues[queue, 1] = slot


@kernel
def _push_roots(lists: Lists, plane: int) -> None:
    first = lists.trees.first
    for root in range(first[0]):
        _push(lists, 2 * root, np.int64(SIGNIFICANCE), plane)  # type: ignore[arg-type]
        if first[root] < first[root + 1]:
            _push(lists, 2 * root + 1, np.int64(DESCENDANTS), plane)  # type: ignore[arg-type]


def new_lists(forest: Forest, planes: int) -> Lists:
    """The state before the first decision, for magnitudes of at most `planes` bits."""
    count = len(forest.trees.places)
    rows, columns = forest.raster_shape
    lists = Lists(
        forest.trees,
        kinds=np.zeros(2 * count, np.uint8),
        planes=np.full(2 * count, IN_SET, np.int8),
        links=np.empty(2 * count, np.int32),
        queues=np.full((MAX_PLANES * KINDS, 2), -1, np.int32),
        magnitudes=np.zeros(rows * columns, np.int32),
        split_planes=np.zeros(rows * columns, np.uint8),
        signs=np.zeros(count, np.int8),
        batch=np.zeros(LENGTH, np.int32),
    )
    _push_roots(lists, planes - 1)
    return lists


@routine
def next_block(lists: Lists) -> int:
    """Fill the batch with the decisions of highest priority. Returns their count."""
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
    """Apply one decision's bit, and queue the decisions that follow from it."""
    node = slot >> 1
    kind = lists.kinds[slot] % JUST_SPLIT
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
            _push(lists, 2 * child + deeper, SIGNIFICANCE + deeper + JUST_SPLIT, plane)
        lists.split_planes[place] = max(lists.split_planes[place], plane + 1)
        if deeper or first[first[node]] == first[first[node + 1]]:
            plane = -1
        kind = GRANDCHILDREN + JUST_SPLIT
    _push(lists, slot, kind, plane)


@routine
def apply_block(lists: Lists, count: int, bits: Array) -> None:
    """Apply the bits of the current block."""
    for n in range(count):
        _decide(lists, lists.batch[n], bits[n])


@inline
def priority(lists: Lists) -> int:
    """The index of the queue that the current block's first decision came from."""
    slot = lists.batch[0]
    return int(lists.planes[slot] * KINDS + KINDS - 1 - lists.kinds[slot] % JUST_SPLIT)
