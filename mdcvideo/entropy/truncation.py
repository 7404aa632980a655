"""What a decoder makes of a prefix of a codestream, worked out by the encoder without decoding it.

The encoder notes the range coder's interval at a *checkpoint* after each change to a coefficient, and after
each pass. A decoder gets past a checkpoint if all that could follow its prefix lies within that interval.
"""

from __future__ import annotations

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.entropy.range_coder import RangeCoder
from mdcvideo.entropy.state import BitPlaneState
from mdcvideo.jit.compile import inline

END_OF_PASS = -1
_POSITION, _LOW, _RANGE, _COEFFICIENT, _VALUE = range(5)
_WINDOW_BYTES = 4


def room_for(count: int) -> Array:
    """An array for `BitPlaneState.checkpoints`."""
    return np.empty((count, _VALUE + 1), np.int64)


@inline
def note_checkpoint(coder: RangeCoder, state: BitPlaneState, coefficient: int, value: int) -> None:
    """Note, if there is room, the plane that a coefficient has reached.

    At END_OF_PASS the `value` is how many passes are left out if this one is incomplete.
    """
    rows, n, registers = state.checkpoints, state.progress.checkpoints, coder.registers
    if n < rows.shape[0]:
        rows[n, _POSITION], rows[n, _LOW], rows[n, _RANGE] = (
            registers.position,
            registers.low,
            registers.range,
        )
        rows[n, _COEFFICIENT], rows[n, _VALUE] = coefficient, value
        state.progress.checkpoints = n + 1


@inline
def _is_passed(rows: Array, n: int, data: Array, length: int) -> bool:
    """Whether the first `length` bytes of `data` take a decoder past checkpoint `n`."""
    position = rows[n, _POSITION]
    missing = position + _WINDOW_BYTES - length
    if not 0 < missing <= _WINDOW_BYTES:
        return bool(missing <= 0)
    window = 0
    for at in range(position, position + _WINDOW_BYTES):
        window = window << 8 | (data[at] if at < data.shape[0] else 0)
    slack = (1 << 8 * missing) - 1
    least = (window - rows[n, _LOW] & (1 << 8 * _WINDOW_BYTES) - 1) - (window & slack)
    return bool(least >= 0 and least + slack < rows[n, _RANGE])


@inline
def roll_back(state: BitPlaneState, data: Array, length: int) -> bool:
    """Make the encoder's state that of a decoder of the first `length` bytes.

    It fails, and spoils the state, if that decoder would stop before the first checkpoint or after the last.
    """
    rows, noted = state.checkpoints, state.progress.checkpoints
    n = count = 0
    while n < noted and _is_passed(rows, n, data, length):
        if rows[n, _COEFFICIENT] != END_OF_PASS:
            state.planes[rows[n, _COEFFICIENT], 0] = rows[n, _VALUE]
            count = max(count, rows[n, _COEFFICIENT] + 1)
        n += 1
    if not n:
        return False
    while n < noted and rows[n, _COEFFICIENT] != END_OF_PASS:
        n += 1
    if n == noted:
        return False
    state.progress.count, state.progress.left_out = count, rows[n, _VALUE]
    for coefficient in range(count):
        state.lower_bounds[coefficient] &= -1 << state.planes[coefficient, 0]
    return True
