"""Turns a variable frame rate into a constant one that keeps every picture and the duration."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.media.format import Frame

_USUAL_RATES = sorted(
    [
        *map(Fraction, (1, 2, 5, 10, 12, 15, 20, 24, 25, 30, 48, 50, 60, 90, 100, 120, 144, 240)),
        *(Fraction(1000 * whole, 1001) for whole in (24, 30, 60)),
    ]
)
_GAP = 0.75
"""In frames: a picture this far behind its place makes the one before repeat. Less is the clock's jitter."""
_MAX_DELAY = 0.1
"""In seconds: how long a burst of pictures may queue for places, at a rate that counts as high enough."""
_DELAY_TO_REPORT = 0.5
_REGULAR_SHARE = 0.6
"""A stated rate is believed if this share of the pictures last one frame of it."""
_ORDINARY_RATE = 30
"""A stated rate up to this is kept even if most of its frames would be repeats."""


class Timed(NamedTuple):
    """A picture, with its start and length in seconds."""

    start: Fraction
    duration: Fraction
    frame: Frame


def is_regular(times: Sequence[float], rate: Fraction) -> bool:
    """Whether pictures at these rising times, in seconds, run at `rate`, apart from pauses."""
    if len(times) < 2:
        return True
    # Many containers round times to a millisecond.
    tolerance = max(0.1, min(0.0011 * rate, 0.5))
    one_frame = np.abs(np.diff(times) * float(rate) - 1) <= tolerance
    return bool(one_frame.mean() >= _REGULAR_SHARE) and _has_room(np.array(times), rate)


def constant_rate(times: Sequence[float], stated: Fraction) -> Fraction:
    """The frame rate for pictures at these rising times, in a file that states a rate."""
    if is_regular(times, stated) or times[-1] == times[0]:
        return stated
    seconds = np.array(times) - times[0]
    mean = (len(seconds) - 1) / float(seconds[-1])
    # Film with pulldown, or a clock that jitters: one frame for each picture.
    for rate in sorted({stated, *_USUAL_RATES}, key=lambda rate: abs(rate - mean))[:2]:
        if np.abs(seconds * float(rate) - np.arange(len(seconds))).max() < _GAP:
            return rate
    if stated <= _ORDINARY_RATE and _has_room(seconds, stated):
        return stated
    typical = 1 / float(np.median(np.diff(np.unique(seconds))))
    rates = [rate for rate in _USUAL_RATES if rate.denominator == 1 and rate >= 0.9 * min(typical, 60)]
    usual = next((rate for rate in rates if _has_room(seconds, rate)), None)
    # A camera that runs a little over 30 frames/s is not worth 48.
    own = Fraction(math.ceil(mean))
    if _has_room(seconds, own) and own >= 0.9 * typical and (usual is None or usual > 1.25 * own):
        return own
    return usual or max(own, _USUAL_RATES[-1])


def _has_room(seconds: Array, rate: Fraction) -> bool:
    """Whether no picture would wait over `_MAX_DELAY` for a frame of its own."""
    lead = seconds - np.arange(len(seconds)) / float(rate)
    return bool((np.maximum.accumulate(lead) - lead).max() <= _MAX_DELAY)


def at_constant_rate(
    pictures: Iterable[Timed],
    rate: Fraction,
    warn: Callable[[str], None],
    placed: Callable[[Fraction], None] = lambda _: None,
) -> Iterator[Frame]:
    """Each picture once, and again for as long as it is held. One whose frame is taken gets the next.

    `placed` is told by how many seconds each picture is late.
    """
    count, origin = 0, Fraction(0)
    last: Timed | None = None

    def repeats(frame: Frame, until: Fraction) -> Iterator[Frame]:
        nonlocal count
        while (until - origin) * rate - count >= _GAP:
            count += 1
            yield tuple(plane.copy() for plane in frame)

    for picture in pictures:
        if last is None:
            origin = picture.start
        else:
            yield from repeats(last.frame, picture.start)
        placed(delay := count / rate - (picture.start - origin))
        if delay > _DELAY_TO_REPORT + 1 / rate:
            warn(
                f"some of it runs faster than {float(rate):.5g} frames/s, and is slowed to keep every picture"
            )
        count += 1
        last = picture
        yield picture.frame
    if last is not None:
        yield from repeats(last.frame, last.start + last.duration)
