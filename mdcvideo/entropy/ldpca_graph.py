"""The Tanner graph of the LDPCA code, built with integers only so that it is the same on every machine.

The checks are divided into accumulation periods, and the running sum of their syndrome bits is sent. Two
sums give the parity of all the checks between them, which act as one merged check. So a low rate has a few
long checks, and each further bit splits one in two. A bit has at most one edge in each accumulation period,
so merging checks never cancels an edge.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mdcvideo.arrays import Array

LENGTH = 396
PERIODS = 12
_SPAN = LENGTH // PERIODS
_DEGREES = (2, 3, 3, 10, 2, 3, 3, 2, 3, 5, 2)
"""The degrees of successive bit nodes, repeating. Tuned on binary symmetric sources of 2 to 20% crossover."""
_CYCLE_COSTS = {2: 1, 4: 8, 8: 64, 16: 512}
"""The penalty for a 4-cycle that remains when each accumulation period is split into this many checks."""
_LOAD_COST = 48
_SEED = 1
"""The first random seed that gives an invertible parity-check matrix."""


class Graph(NamedTuple):
    bits: Array
    """The bit at each edge, check by check."""
    ends: Array
    """For each check, the edge after its last."""
    turns: Array
    """For each check, the index of its running sum in the transmission order."""


def _random_numbers(state: int) -> Iterator[int]:
    """Lehmer's generator."""
    while True:
        state = state * 48271 % 0x7FFFFFFF
        yield state


def _turns() -> Array:
    """The transmission order: the end of each accumulation period, then the middle of its longest check."""
    order, runs = [_SPAN - 1], [(0, _SPAN)]
    while len(order) < _SPAN:
        start, end = max(runs, key=lambda run: run[1] - run[0])
        runs.remove((start, end))
        middle = (start + end) // 2
        runs += [(start, middle), (middle, end)]
        order.append(middle - 1)
    return np.add.outer(np.arange(PERIODS), PERIODS * np.argsort(order)).ravel()


def _connect(turns: Array) -> list[list[int]]:
    """Each bit's checks, chosen greedily to keep the check degrees even and to create few 4-cycles."""
    numbers = _random_numbers(_SEED)
    jitter = np.array([next(numbers) % 1024 for _ in range(2 * LENGTH)], np.int64)
    levels = np.arange(len(_CYCLE_COSTS))
    costs = np.array(list(_CYCLE_COSTS.values()), np.int64)[:, None]
    sent = np.array([turns < PERIODS * count for count in _CYCLE_COSTS])
    merged = sent.cumsum(axis=1) - sent
    joined = np.zeros((len(levels), merged.max() + 1, merged.max() + 1), np.int64)
    load = np.zeros(LENGTH, np.int64)
    checks = [list[int]() for _ in range(LENGTH)]
    for bit in sorted(range(LENGTH), key=lambda bit: _DEGREES[bit % len(_DEGREES)]):
        cost = _LOAD_COST * load
        for _ in range(_DEGREES[bit % len(_DEGREES)]):
            check = int(np.argmin(1024 * cost + jitter[next(numbers) % LENGTH :][:LENGTH]))
            cost += (costs * joined[levels, merged[:, check]])[levels[:, None], merged].sum(axis=0)
            cost[check - check % _SPAN :][:_SPAN] = 1 << 40
            checks[bit].append(check)
        load[checks[bit]] += 1
        own = merged[:, checks[bit]]
        joined[levels[:, None, None], own[:, :, None], own[:, None, :]] += 1
    return checks


@functools.cache
def graph() -> Graph:
    turns = _turns()
    edges = np.array(sorted((check, bit) for bit, own in enumerate(_connect(turns)) for check in own))
    ends = np.bincount(edges[:, 0], minlength=LENGTH).cumsum()
    return Graph(edges[:, 1].astype(np.int16), ends.astype(np.int16), turns.astype(np.int16))


@functools.cache
def inverse() -> Array:
    """The matrix over GF(2) that maps all the running sums, in transmission order, to the bits."""
    bits, ends, turns = (part.tolist() for part in graph())
    rows, running = [], 0
    for start, end, turn in zip([0, *ends], ends, turns, strict=False):
        running ^= sum(1 << bit for bit in bits[start:end])
        rows.append(running | 1 << LENGTH + turn)
    for bit in range(LENGTH):
        mask = 1 << bit
        pivot = rows.pop(next(n for n in range(bit, LENGTH) if rows[n] & mask))
        rows = [row ^ pivot if row & mask else row for row in rows]
        rows.insert(bit, pivot)
    packed = b"".join((row >> LENGTH).to_bytes(LENGTH + 7 >> 3, "little") for row in rows)
    return np.unpackbits(np.frombuffer(packed, np.uint8).reshape(LENGTH, -1), 1, LENGTH, "little")
