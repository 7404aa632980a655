"""The Lagrangian cost D + lambda R of a block's motion, and the local search that minimises it (RDO)."""

from __future__ import annotations

from typing import NamedTuple

from mdcvideo.arrays import Array
from mdcvideo.jit.compile import inline, routine
from mdcvideo.motion.block_matching import Match, mismatch, sampled_sad
from mdcvideo.motion.coding import BIT, cheapest, estimated_cost
from mdcvideo.motion.field import MAX_CANDIDATES, Block, Field, Motion, canonical_motion, motion_in
from mdcvideo.motion.obmc_error import ObmcError, overlapped_mismatch

NEVER = 1 << 60
INTRA_BITS_COST = 20 * BIT
SAD, TRANSFORMED, OVERLAPPED = range(3)
"""The distortion measures, fastest first. The last two are `coding_cost`, without and with OBMC."""
PAST_ONLY, FUTURE_ONLY = (1, 0), (0, 1)
"""The factors by which a search step moves the past and the future vector."""


class Effort(NamedTuple):
    """How thorough a motion search is. Thresholds are R-D costs, expressed in bits."""

    early_exit: int = 24
    """A block that costs less than this is searched no further."""
    split: int = 50
    """A block that costs less than this is not split."""
    min_log2_size: int = 0
    last_split: int = 0
    """Blocks of up to this log2_size are split only if their best motion beats all their candidates."""
    steps: int = 2
    """The most iterations of `descend` by coding cost. By SAD it takes four times as many."""
    joint: int = 0
    """Whether the first pass refines the two vectors of a bidirectional block together."""
    rounds: int = 1
    """How many times the field is refined under OBMC."""
    resplit: int = 0
    """That refinement tries splitting blocks that cost at least this; with 0 it splits none."""
    narrow: int = 0
    """Whether to use the 8-pixel overlap, which is faster, without trying the 16-pixel one."""
    merges: int = MAX_CANDIDATES
    """How many of a block's candidates are tried."""
    half_pixel_from: int = 0
    """Below this log2_size, a search that starts from a neighbour's motion takes only the finest steps."""
    any_reference_from: int = 0
    """Below this log2_size, a block searches only the references that its parent or best candidate uses."""
    mirrored_from: int = 0
    """From this log2_size, each one-sided motion is also tried in both references."""


EFFORTS = {
    "fast": Effort(
        early_exit=90,
        split=150,
        min_log2_size=1,
        last_split=2,
        steps=1,
        rounds=0,
        narrow=1,
        merges=3,
        half_pixel_from=3,
        any_reference_from=3,
        mirrored_from=3,
    ),
    "medium": Effort(early_exit=30, split=60, steps=1, rounds=0, merges=3, mirrored_from=2),
    "slow": Effort(early_exit=8, split=24, steps=4, joint=1, rounds=2, resplit=40),
}
"""The effort of each preset. Refining under OBMC saves about 2% of the bits, and takes over 50% longer."""


DECODER_EFFORT = Effort(early_exit=30, split=60, steps=1, rounds=0)
"""For searches that the decoder runs too. It is part of the format, so it must not follow a preset."""


class Search(NamedTuple):
    match: Match
    obmc_error: ObmcError
    field: Field
    lagrangian: int
    """The cost of 1 / BIT of a bit, in the units of `coding_cost`."""
    sad_lagrangian: int
    """The same, in 16ths of a unit of SAD."""
    effort: Effort


class Trial(NamedTuple):
    cost: int
    motion: Motion


class Node(NamedTuple):
    """A block under search, and the candidates that its motion would be coded from."""

    block: Block
    found: Array
    candidate_count: int


@inline
def better(one: Trial, other: Trial) -> Trial:
    return other if other.cost < one.cost else one


@inline
def exceeds(search: Search, cost: int, bits: int) -> bool:
    """Whether an R-D cost is at least that of `bits` bits."""
    return cost >= bits * BIT * search.lagrangian


@inline
def split_cost(search: Search, log2_size: int) -> int:
    """The R-D cost of the flags that splitting a block adds."""
    return (BIT + 2 * int(log2_size > 1)) * search.lagrangian


@inline
def judge(search: Search, block: Block, motion: Motion, bits: int, measure: int, best: Trial) -> Trial:
    """The better of `best` and `motion`, whose estimated rate is `bits` / BIT bits."""
    cost = bits * search.sad_lagrangian >> 4 if measure == SAD else bits * search.lagrangian
    if cost >= best.cost:
        return best
    if measure == OVERLAPPED:
        cost += overlapped_mismatch(search.match, search.obmc_error, block, motion, best.cost - cost)
    elif measure == TRANSFORMED:
        cost += mismatch(search.match, block, motion, best.cost - cost)
    else:
        cost += sampled_sad(search.match, block, motion, best.cost - cost)
    return better(best, Trial(cost, motion))


@routine
def attempt(search: Search, node: Node, motion: Motion, measure: int, best: Trial) -> Trial:
    """The better of `best` and `motion`, coded from its cheapest candidate."""
    model = search.field.model
    bits = cheapest(motion, node.found, node.candidate_count, model)[0] if motion.mode else INTRA_BITS_COST
    return judge(search, node.block, motion, bits, measure, best)


@routine
def descend(search: Search, node: Node, best: Trial, move: tuple[int, int], step: int, measure: int) -> Trial:
    """Small diamond search around `best`, `step` quarter pixels at a time."""
    model = search.field.model
    index = cheapest(best.motion, node.found, node.candidate_count, model)[1]
    base, came_from = motion_in(node.found, index), -1
    for _ in range(4 * search.effort.steps if measure == SAD else search.effort.steps):
        skipped, came_from = came_from, -1
        for way in range(4):
            if way in (skipped, came_from):
                continue
            x, y = step * (1, -1, 0, 0)[way], step * (0, 0, 1, -1)[way]
            mode, past_x, past_y, future_x, future_y = best.motion
            past_x, past_y = past_x + move[0] * x, past_y + move[0] * y
            future_x, future_y = future_x + move[1] * x, future_y + move[1] * y
            motion = canonical_motion(model.ratio, mode, past_x, past_y, future_x, future_y)
            bits = estimated_cost(motion, base, index, model)
            trial = judge(search, node.block, motion, bits, measure, best)
            if trial.cost < best.cost:
                best, came_from = trial, way ^ 1
        if came_from < 0:
            break
    return best
