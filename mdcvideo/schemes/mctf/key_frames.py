"""A stream's key frames, with those that are lost or cut short concealed from their neighbours in time."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

from mdcvideo.jit.pool import Task
from mdcvideo.media.picture import Picture
from mdcvideo.motion.field import FUTURE, PAST
from mdcvideo.schemes.mctf.concealment import Guess, carried, carried_on, completed, merged
from mdcvideo.schemes.mctf.decoder import SubbandDecoder
from mdcvideo.stream.depacketiser import Depacketiser, chunks_of
from mdcvideo.temporal.plan import Plan
from mdcvideo.temporal.synthesis import LOST, Detail

_LOOK_AHEAD = 3
"""Key frames. A live receiver waits for them, but only after a loss."""
_SEARCH = 4096
"""The keys to look through each way while there is no picture at all."""
_STUNTED = 0.8
"""A codestream is taken to be cut short below this share of its length in the keys before."""
_FORGETTING = 0.8
_SPACING_FOR_SIDES = 8
"""With keys further apart, completing a side's keys gains only about 0.1 dB, for 45% more work."""


def _has_gaps(depacketiser: Depacketiser, gop: int) -> bool:
    """Whether a description came only in part, and parity did not make that good."""
    packets = depacketiser.packets(gop)
    if not any(depacketiser.missing_packets(gop).values()):
        return False
    if not any(packet.symbol for packet in packets):
        return True
    codestreams = depacketiser.codestreams(gop)
    payloads = [each.payload for each in packets if not each.is_parity]
    return any(chunk.offset > len(codestreams.get(chunk.codestream, b"")) for chunk in chunks_of(payloads))


def _is_side(depacketiser: Depacketiser, gop: int) -> bool:
    return (
        len({packet.description for packet in depacketiser.packets(gop)}) < depacketiser.header.descriptions
    )


def _is_shorter(lengths: Sequence[int], usual: Sequence[float]) -> bool:
    return any(length < _STUNTED * other for length, other in zip(lengths, usual, strict=False))


class _Keys:
    """Gives each key in turn."""

    def __init__(self, decoder: SubbandDecoder, plan: Plan, prefixes: bool) -> None:
        self._decoder = decoder
        self._spacing = plan.gop_length
        self._lifts = plan.lifts
        # One of several phases may be missing for good, and the others must not wait for it.
        self._patience = _SEARCH if plan.phases == 1 else _LOOK_AHEAD
        self._stand_in: Task[Picture] | None = None
        self._searched = -1
        self._sides_too = prefixes and plan.gop_length <= _SPACING_FOR_SIDES
        self._submit = decoder.pool.submit
        self._depacketiser = decoder.depacketiser
        self._previous: Task[Guess] | None = None
        self._last_lengths: list[int] = []
        self._usual_lengths: list[float] = []

    def at(self, time: int) -> Task[Picture]:
        decoder, key = self._decoder, self._decoder.key(time)
        damaged, prefix = self._diagnose(time)
        past = guess = None
        if self._previous and (damaged or prefix or not key):
            past = self._across(self._previous, time, PAST)
        # The next key would add under 0.1 dB to one that is only cut short, and a GOP to the delay.
        if (damaged and not past) or not (key or (past and self._leads_up_to(time))):
            guess = self._from_later(time, _LOOK_AHEAD)
        picture = self._merged(past, guess)
        if not key:
            self._previous = past
            self._depacketiser.damage.lost_keys += 1
            return picture or self._nearest(time)
        mended = (
            self._submit(completed, decoder.texture, decoder.parts(time)[1:], picture) if picture else key
        )
        # A side's key depends on the last one alone, so that seeking gives the same frames.
        self._previous = self._submit(Guess, mended if damaged else key)
        return mended

    def _lengths(self, time: int) -> list[int]:
        return [len(codestream) for codestream in self._decoder.parts(time)[1:]]

    def _diagnose(self, time: int) -> tuple[bool, bool]:
        """Whether a key seems cut short by lost packets, and whether by a missing description."""
        depacketiser = self._depacketiser
        gop = time // self._decoder.gop_length
        lengths = self._lengths(time)
        usual, last = self._usual_lengths, self._last_lengths
        if not usual and _has_gaps(depacketiser, gop) and depacketiser.exists(time + self._spacing):
            usual = [*self._lengths(time + self._spacing)]
        self._last_lengths = lengths
        self._usual_lengths = [
            max(a, _FORGETTING * b) for a, b in zip(lengths, usual or lengths, strict=True)
        ]
        return (
            _is_shorter(lengths, usual) and _has_gaps(depacketiser, gop),
            self._sides_too and _is_shorter(lengths, last) and _is_side(depacketiser, gop),
        )

    def _leads_up_to(self, time: int) -> bool:
        """Whether Haar's motion reaches the frame before a key, which the next key cannot better."""
        one_sided = bool(self._lifts) and not self._lifts[0].bidirectional
        return one_sided and bool(self._decoder.parts(time - (self._spacing >> len(self._lifts)))[0])

    def _across(self, guess: Task[Guess], time: int, direction: int) -> Task[Guess]:
        """From the key on one side of `time` to it, through the details that each halve the gap."""
        decoder = self._decoder
        distance = self._spacing
        counted = self._depacketiser.damage.lost_motion
        detail: Task[Detail] | Detail = LOST
        for lift in reversed(self._lifts):
            if lift.bidirectional or direction == PAST:
                distance //= 2
                detail = decoder.detail(time + (-distance if direction == PAST else distance), lift) or LOST
                guess = self._submit(carried, guess, detail, direction, distance, decoder.geometry)
        # The synthesis counts these details itself.
        self._depacketiser.damage.lost_motion = counted
        return self._submit(carried_on, guess, detail, direction, distance, decoder.geometry)

    def _from_later(self, time: int, reach: int) -> Task[Guess] | None:
        """From the first key after `time` that came, if that is within `reach` keys."""
        later = time + self._spacing
        if not reach or not self._depacketiser.exists(later):
            return None
        key = self._decoder.key(later)
        guess = self._submit(Guess, key) if key else self._from_later(later, reach - 1)
        return guess and self._across(guess, time, FUTURE)

    def _nearest(self, time: int) -> Task[Picture]:
        """For a lost key with no neighbour: the next that came, else the last, else grey."""
        if time > self._searched or not self._stand_in:
            reach = _SEARCH * self._spacing
            key, self._searched = self._first_of(range(time, time + reach, self._spacing))
            key = key or self._first_of(range(time, max(time - reach, -1), -self._spacing))[0]
            self._stand_in = key or self._stand_in or self._submit(self._decoder.geometry.blank)
        return self._stand_in

    def _first_of(self, times: range) -> tuple[Task[Picture] | None, int]:
        """The first key that came, and the time at which the search ended."""
        patience, time = self._patience, times.start
        for time in itertools.takewhile(self._depacketiser.exists, times):
            key = self._decoder.key(time)
            patience -= bool(self._depacketiser.codestreams(time // self._decoder.gop_length))
            if key or not patience:
                return key, time
        return None, time

    def _merged(self, *guesses: Task[Guess] | None) -> Task[Picture] | None:
        return self._submit(merged, *filter(None, guesses)) if any(guesses) else None


def key_frames(
    decoder: SubbandDecoder, first: int, plan: Plan, prefixes: bool = False
) -> Iterator[tuple[int, Task[Picture]]]:
    """The key frames at `first` and every period after, for a plan without a bank.

    With `prefixes`, a description alone holds only the start of some of the keys' codestreams.
    """
    keys = _Keys(decoder, plan, prefixes)
    for time in itertools.takewhile(decoder.depacketiser.exists, itertools.count(first, plan.gop_length)):
        yield time, keys.at(time)
