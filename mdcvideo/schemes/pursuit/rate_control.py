"""One-pass rate control: an account of bytes, and the threshold that should balance it."""

from __future__ import annotations

import itertools
import math
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

from mdcvideo.media.clip import Clip
from mdcvideo.media.format import Frame
from mdcvideo.rate.bucket import LeakyBucket
from mdcvideo.rate.search import fit_size

Trial = TypeVar("Trial")

HORIZON = 100
"""A debt or a saving is spread over this many frames at most."""
_READ_AHEAD = 48
_LEAST_READ_AHEAD = 8
_READ_AHEAD_BYTES = 1 << 27
_LEAST_WORTH, _USUAL_WORTH, _MOST_WORTH, _WORTH_A_GAIN = 3.0, 12.0, 24.0, 2.2
"""See `intra_worth`. Tuned on QCIF at 10 frames/s and 40 to 90 kbit/s, as are the rest."""
_LEFT_FOR_EACH = 0.3
"""No frame may leave those after it less than this share of their bytes."""
_UNDER, _OVER = 0.02, 0.007
_ELASTICITY = 1.7
"""A predicted frame's bytes go as the threshold to minus this power."""
_MEMORY = 12
_HARDER = 1.25
_LARGEST_MOVE = 1.4
_LARGEST_FRAME = 3
"""Of predicted frames, beside the average one. It checks the first motion after a still."""


class Outlook(NamedTuple):
    frame: Frame
    left: int | None
    """The frames that are known to be left with this one, up to a limit; None where any may be the last."""
    following: Frame | None


def outlooks(clip: Clip, reach: int, live: bool) -> Iterator[Outlook]:
    """The frames, with what can be known of those after. Nothing is read ahead of a `live` one."""
    count, depth = clip.frame_count, 1 if live else 2
    if not (count or live):
        depth = min(max(_READ_AHEAD_BYTES // clip.format.frame_bytes, _LEAST_READ_AHEAD), _READ_AHEAD)
    frames, waiting = iter(clip), deque[Frame]()
    for time in itertools.count():
        waiting.extend(itertools.islice(frames, depth - len(waiting)))
        if not waiting:
            return
        left = min(max(count - time, 1), reach) if count else None if live else len(waiting)
        yield Outlook(waiting.popleft(), left, waiting[0] if waiting else None)


def intra_worth(detail: float, error: float) -> float:
    """An intra frame's bytes in predicted frames: more where prediction will carry it further.

    `detail` is the next frame's squared error under flat blocks, and `error` under prediction from this one.
    """
    return min(max(_WORTH_A_GAIN * math.sqrt(detail / max(error, 1)), _LEAST_WORTH), _MOST_WORTH)


class Allowance(NamedTuple):
    """For one frame, in bytes on the wire."""

    least: float
    most: float
    predicted: float
    """What a predicted frame should take on average."""
    intra: float
    span: int
    """The frames over which the account should balance."""


@dataclass
class Account:
    bucket: LeakyBucket
    key_interval: int
    header: int
    """What it costs to send the header once more."""
    buffer: int | None
    """At a constant rate, the most frames' worth that may be owed or saved."""
    worth: float = _USUAL_WORTH
    last_intra: int = 0
    intra_size: float = 0.0
    complexity: float = 0.0
    """Of late, bytes times the threshold to the power of the elasticity."""
    _seen: int = 0
    _harder: int = 0

    def allowance(self, time: int, left: int | None, intra: bool) -> Allowance:
        """Where `left` is None any frame may be the last, so only an intra frame runs up a debt."""
        span, frame_bytes = left or self.buffer or 1, self.bucket.frame_bytes
        whole = frame_bytes * (time + 1)
        payers = left or max((time if intra else self.last_intra) + span - time, 1)
        due = self.bucket.available(1)
        kept = max(_LEFT_FOR_EACH * frame_bytes, self.header / 14)
        most = due + (payers - 1) * (frame_bytes - kept) - self.header * (payers > 1)
        most += min(_OVER * whole, frame_bytes) * (payers == 1)
        least = due - self.buffer * frame_bytes if self.buffer else 0
        if left in (1, None):
            least = max(least, due - _UNDER * whole)
        total = self.bucket.available(span)
        later = (time + span - 1) // self.key_interval - time // self.key_interval
        share = total / (span + (self.worth - 1) * (later + intra))
        predicted = (total - later * min(self.intra_size, self.worth * share)) / max(span - later, 1)
        if not intra:
            most = min(most, max(_LARGEST_FRAME * max(predicted, frame_bytes) + self.header, 2 * least))
        return Allowance(least, most, predicted, self.worth * share, span)

    def forget(self) -> None:
        """What earlier frames took says nothing of those to come."""
        self.complexity = self._seen = 0

    def observe(self, size: int, threshold: float) -> None:
        """Learn from a predicted frame."""
        self._seen += 1
        observed = size * threshold**_ELASTICITY
        self._harder = self._harder + 1 if observed > _HARDER * self.complexity else 0
        # A run of hard frames is a trend, and lagging behind it would starve the frames to come.
        memory = min(self._seen, self.buffer or _MEMORY, max(_MEMORY / max(self._harder, 1) ** 2, 1))
        self.complexity += (observed - self.complexity) / memory

    def threshold(self, last: float, size: float) -> float:
        """For predicted frames of about `size` bytes."""
        wanted = (self.complexity / max(size, 1)) ** (1 / _ELASTICITY) if self._seen else last
        return float(min(max(wanted, last / _LARGEST_MOVE), last * _LARGEST_MOVE))


def next_threshold(threshold: float, size: float, wanted: float) -> float:
    """After a frame missed its allowance."""
    return threshold * math.exp(min(max(math.log(max(size, 1) / max(wanted, 1)) / _ELASTICITY, -1.5), 1.5))


def fitted(trial: Callable[[int], tuple[Trial, int]], high: int, least: float, most: float) -> Trial | None:
    """Of the growing trials from 0 to `high`, one of size `least` to `most`, or the nearest below."""
    under, _ = fit_size(
        lambda amount: trial(round(amount)), high, (0, high), (least, most), max(most, 1) / max(high, 1)
    )
    return under.result if under else None
