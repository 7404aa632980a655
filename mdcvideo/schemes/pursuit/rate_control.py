"""One-pass rate control: a byte budget for each frame, and the atom threshold that should meet it."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

from mdcvideo.rate.bucket import LeakyBucket
from mdcvideo.rate.search import fit_size

Result = TypeVar("Result")

HORIZON = 100
"""A debt or a saving is spread over this many frames at most."""
_MIN_RATIO, _DEFAULT_RATIO, _MAX_RATIO, _RATIO_PER_GAIN = 3.0, 12.0, 24.0, 2.2
"""See `set_intra_ratio`. Tuned on QCIF at 10 frames/s and 40 to 90 kbit/s, as are the rest."""
_MIN_SHARE = 0.3
"""A frame must leave each later frame at least this fraction of the average frame's bytes."""
_UNDER, _OVER = 0.02, 0.007
"""The fractions by which the whole clip may fall short of its rate, or exceed it."""
_SIZE_POWER = 1.7
"""The rate model: a predicted frame's bytes are complexity * threshold ** -_SIZE_POWER."""
_MEMORY = 12
"""The frames over which the complexity is averaged."""
_HARD = 1.25
"""A frame is hard if its complexity is over this many times the average."""
_LARGEST_MOVE = 1.4
"""The largest factor by which the threshold changes from one frame to the next."""
_LARGEST_FRAME = 3
"""The most bytes for a predicted frame, in average frames. It limits the first motion after a still."""


class FrameBudget(NamedTuple):
    """The budget of one frame, in bytes with framing."""

    least: float
    most: float
    predicted: float
    """What a predicted frame should take on average."""
    intra: float
    """What an intra frame should take."""


@dataclass
class BitAllocator:
    bucket: LeakyBucket
    key_interval: int
    header: int
    """The bytes that repeating the stream header costs."""
    buffer: int | None
    """At a constant rate, the largest debt or saving, in average frames; otherwise None."""
    intra_ratio: float = _DEFAULT_RATIO
    """An intra frame's bytes over a predicted frame's."""
    last_intra: int = 0
    intra_size: float = 0.0
    complexity: float = 0.0
    """The recent average of bytes * threshold ** _SIZE_POWER; 0 before any predicted frame."""
    _seen: int = 0
    _hard_run: int = 0

    def budget(self, time: int, left: int | None, intra: bool) -> FrameBudget:
        """The budget of the frame at `time`, which is the first of `left` known frames.

        If `left` is None any frame may be the last, so only an intra frame may run up a debt.
        """
        span, frame_bytes = left or self.buffer or 1, self.bucket.frame_bytes
        whole = frame_bytes * (time + 1)
        # The frames, this one included, over which a debt must be repaid.
        remaining = left or max((time if intra else self.last_intra) + span - time, 1)
        due = self.bucket.available(1)
        reserve = max(_MIN_SHARE * frame_bytes, self.header / 14)
        most = due + (remaining - 1) * (frame_bytes - reserve) - self.header * (remaining > 1)
        most += min(_OVER * whole, frame_bytes) * (remaining == 1)
        least = due - self.buffer * frame_bytes if self.buffer else 0
        if left in (1, None):
            least = max(least, due - _UNDER * whole)
        total = self.bucket.available(span)
        intras = (time + span - 1) // self.key_interval - time // self.key_interval
        intra_bytes = self.intra_ratio * (total / (span + (self.intra_ratio - 1) * (intras + intra)))
        predicted = (total - intras * min(self.intra_size, intra_bytes)) / max(span - intras, 1)
        if not intra:
            most = min(most, max(_LARGEST_FRAME * max(predicted, frame_bytes) + self.header, 2 * least))
        return FrameBudget(least, most, predicted, intra_bytes)

    def set_intra_ratio(self, detail: float, error: float) -> None:
        """Give an intra frame more bytes the better it predicts the frame after it.

        `detail` is that frame's squared error under flat blocks, and `error` under prediction.
        """
        gain = math.sqrt(detail / max(error, 1))
        self.intra_ratio = min(max(_RATIO_PER_GAIN * gain, _MIN_RATIO), _MAX_RATIO)

    def observe_intra(self, time: int, size: int) -> None:
        self.last_intra, self.intra_size = time, size

    def forget(self) -> None:
        """Discard the complexity, as earlier frames no longer predict later ones."""
        self.complexity = self._seen = 0

    def observe(self, size: int, threshold: float) -> None:
        """Update the complexity from a predicted frame's size."""
        self._seen += 1
        observed = size * threshold**_SIZE_POWER
        self._hard_run = self._hard_run + 1 if observed > _HARD * self.complexity else 0
        # Adapt faster in a run of hard frames, or they would use up the bytes of later frames.
        memory = min(self._seen, self.buffer or _MEMORY, max(_MEMORY / max(self._hard_run, 1) ** 2, 1))
        self.complexity += (observed - self.complexity) / memory

    def threshold(self, last: float, size: float) -> float:
        """The threshold that should give `size` bytes, limited to a small change from `last`."""
        wanted = (self.complexity / max(size, 1)) ** (1 / _SIZE_POWER) if self._seen else last
        return float(min(max(wanted, last / _LARGEST_MOVE), last * _LARGEST_MOVE))


def next_threshold(threshold: float, size: float, wanted: float) -> float:
    """The threshold to retry with, after `threshold` gave `size` bytes in place of `wanted`."""
    return threshold * math.exp(min(max(math.log(max(size, 1) / max(wanted, 1)) / _SIZE_POWER, -1.5), 1.5))


def fit_amount(
    trial: Callable[[int], tuple[Result, int]], high: int, least: float, most: float
) -> Result | None:
    """Search `trial(0)` to `trial(high)`, whose sizes grow, for a size from `least` to `most`.

    Failing that, returns the largest result below; or None if all are too large.
    """
    slope = max(most, 1) / max(high, 1)
    under, _ = fit_size(lambda amount: trial(round(amount)), high, (0, high), (least, most), slope)
    return under.result if under else None
