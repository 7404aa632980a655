"""The key frames of an MCTF stream: detects those that are lost or truncated, and has them concealed."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

from mdcvideo.jit.pool import Task
from mdcvideo.media.picture import Picture
from mdcvideo.motion.field import FUTURE, PAST
from mdcvideo.schemes.mctf.concealment import Estimate, blend, complete_key, predict, project
from mdcvideo.schemes.mctf.decoder import SubbandDecoder, picture_of
from mdcvideo.schemes.mctf.key_prediction import KEY_LIFT
from mdcvideo.spatial.texture import Decoded
from mdcvideo.stream.depacketiser import Depacketiser, chunks_of
from mdcvideo.stream.layered import blocks_in
from mdcvideo.temporal.plan import HIGH
from mdcvideo.temporal.restoration import restored_keys
from mdcvideo.temporal.steps import LOST, Detail
from mdcvideo.temporal.synthesis import Synthesis

_LOOK_AHEAD = 3
"""How many later key frames concealment may use. A live receiver waits for them, but only after a loss."""
_MAX_SEARCH = 4096
"""How many key frames to search in each direction for a substitute, when there is no neighbour to use."""
_TRUNCATED_SHARE = 0.8
"""A codestream counts as truncated below this share of its length in earlier key frames."""
_FORGETTING = 0.8
"""The decay, for each key frame, of the running maximum of those lengths."""
_SPACING_FOR_SIDES = 8
"""With key frames further apart, completing those of a side gains only about 0.1 dB, for 45% more work."""


def _has_gaps(depacketiser: Depacketiser, gop: int) -> bool:
    """Whether a description lost some packets of this GOP that FEC did not recover."""
    packets = depacketiser.packets(gop)
    if not any(depacketiser.missing_packets(gop).values()):
        return False
    if blocks := blocks_in(packets):
        return not all(block.is_whole for block in blocks)
    if not any(packet.symbol for packet in packets):
        return True
    codestreams = depacketiser.codestreams(gop)
    payloads = [each.payload for each in packets if each.has_chunks]
    return any(chunk.offset > len(codestreams.get(chunk.codestream, b"")) for chunk in chunks_of(payloads))


def _is_side(depacketiser: Depacketiser, gop: int) -> bool:
    """Whether a whole description of this GOP is missing."""
    arrived = {packet.description for packet in depacketiser.packets(gop)}
    return len(arrived) < depacketiser.header.descriptions


def _is_shorter(lengths: Sequence[int], usual: Sequence[float]) -> bool:
    return any(length < _TRUNCATED_SHARE * other for length, other in zip(lengths, usual, strict=False))


class _KeyFrames:
    """Decodes or conceals key frames. `at` must be called for each in order, as it keeps the last."""

    def __init__(self, decoder: SubbandDecoder, prefixes: bool) -> None:
        self._decoder, plan = decoder, decoder.plan
        self._spacing = plan.gop_length
        self._key_gops = plan.key_gops
        self._reference: Task[Picture] | None = None
        self._lifts = plan.lifts
        # In `split`, one phase may never arrive, and a long search for it would stall the other.
        self._max_misses = _MAX_SEARCH if plan.phases == 1 else _LOOK_AHEAD
        self._substitute: Task[Picture] | None = None
        self._searched = -1
        self._complete_sides = prefixes and plan.gop_length <= _SPACING_FOR_SIDES
        self._submit = decoder.pool.submit
        self._depacketiser = decoder.depacketiser
        self._previous: Task[Estimate] | None = None
        self._last_lengths: list[int] = []
        self._usual_lengths: list[float] = []

    def at(self, time: int) -> Task[Decoded]:
        """The key frame. It has a step only if it was coded alone with the 9/7, and is not concealed."""
        decoder, key = self._decoder, None
        if not (picture := self._predicted(time)):
            key = decoder.key_with_step(time)
            received = self._submit(picture_of, key) if key else None
            picture = self._concealed(time, received)
            if picture is not received or decoder.texture(time).profile == decoder.tools.synthetic:
                key = None
        self._reference = picture
        return key or self._submit(Decoded, picture)

    def _predicted(self, time: int) -> Task[Picture] | None:
        """The key frame, if it is predicted from the one before and its motion arrived."""
        if not (time // self._spacing % self._key_gops and self._decoder.parts(time, HIGH)[0]):
            return None
        assert self._reference
        detail = self._decoder.detail(time, KEY_LIFT, HIGH)
        synthesis = Synthesis(self._decoder.geometry, self._decoder.pool)
        picture = self._submit(synthesis.undo_prediction, detail, self._reference, None)
        self._previous = self._submit(Estimate, picture)
        return picture

    def _concealed(self, time: int, key: Task[Picture] | None) -> Task[Picture]:
        """The `key` frame as it was received, unless it is lost or truncated."""
        decoder = self._decoder
        damaged, prefix = self._truncation(time)
        past = future = None
        if self._previous and (damaged or prefix or not key):
            past = self._propagate(self._previous, time, PAST)
        # For a key frame that is only truncated, the next one would add under 0.1 dB and a GOP of delay.
        if (damaged and not past) or not (key or (past and self._motion_reaches(time))):
            future = self._from_later(time, _LOOK_AHEAD)
        picture = self._submit(blend, *filter(None, (past, future))) if past or future else None
        if not key:
            self._previous = past
            self._depacketiser.damage.lost_keys += 1
            return picture or self._nearest(time)
        repaired = key
        if picture:
            repaired = self._submit(complete_key, decoder.texture(time), decoder.parts(time)[1:], picture)
        # In side decoding, keep the key frame as received. The next then depends on this one alone, and
        # seeking gives the same frames as decoding from the start.
        self._previous = self._submit(Estimate, repaired if damaged else key)
        return repaired

    def _lengths(self, time: int) -> list[int]:
        return [len(codestream) for codestream in self._decoder.parts(time)[1:]]

    def _truncation(self, time: int) -> tuple[bool, bool]:
        """Whether a key frame seems truncated by lost packets, and whether by a missing description."""
        depacketiser = self._depacketiser
        gop = time // self._decoder.gop_length
        lengths = self._lengths(time)
        usual, last = self._usual_lengths, self._last_lengths
        if not usual and _has_gaps(depacketiser, gop) and depacketiser.exists(time + self._spacing):
            usual = [*self._lengths(time + self._spacing)]
        self._last_lengths = lengths
        pairs = zip(lengths, usual or lengths, strict=True)
        self._usual_lengths = [max(length, _FORGETTING * earlier) for length, earlier in pairs]
        by_loss = _is_shorter(lengths, usual) and _has_gaps(depacketiser, gop)
        return by_loss, self._complete_sides and _is_shorter(lengths, last) and _is_side(depacketiser, gop)

    def _motion_reaches(self, time: int) -> bool:
        """With Haar: whether the frame just before `time` has its motion. The next key then adds nothing."""
        one_sided = bool(self._lifts) and not self._lifts[0].bidirectional
        return one_sided and bool(self._decoder.parts(time - (self._spacing >> len(self._lifts)))[0])

    def _propagate(self, estimate: Task[Estimate], time: int, direction: int) -> Task[Estimate]:
        """Bring the key frame in `direction` to `time`, through detail frames that each halve the gap."""
        decoder = self._decoder
        distance = self._spacing
        counted = self._depacketiser.damage.lost_motion
        detail: Task[Detail] | Detail = LOST
        for lift in reversed(self._lifts):
            if lift.bidirectional or direction == PAST:
                distance //= 2
                detail = decoder.detail(time + (-distance if direction == PAST else distance), lift) or LOST
                estimate = self._submit(predict, estimate, detail, direction, distance, decoder.geometry)
        # The synthesis will fetch these detail frames too, so do not count their losses twice.
        self._depacketiser.damage.lost_motion = counted
        return self._submit(project, estimate, detail, direction, distance, decoder.geometry)

    def _from_later(self, time: int, reach: int) -> Task[Estimate] | None:
        """An estimate from the first later key frame that arrived, if that is within `reach` key frames."""
        later = time + self._spacing
        if not reach or not self._depacketiser.exists(later):
            return None
        key = self._decoder.key(later)
        estimate = self._submit(Estimate, key) if key else self._from_later(later, reach - 1)
        return estimate and self._propagate(estimate, time, FUTURE)

    def _nearest(self, time: int) -> Task[Picture]:
        """A substitute for a lost key frame with no neighbour: the next that arrived, the last, or grey."""
        if time > self._searched or not self._substitute:
            reach = _MAX_SEARCH * self._spacing
            key, self._searched = self._first_of(range(time, time + reach, self._spacing))
            key = key or self._first_of(range(time, max(time - reach, -1), -self._spacing))[0]
            self._substitute = key or self._substitute or self._submit(self._decoder.geometry.blank)
        return self._substitute

    def _first_of(self, times: range) -> tuple[Task[Picture] | None, int]:
        """The first key frame at these times that arrived, and the time at which the search ended."""
        misses_left, time = self._max_misses, times.start
        for time in itertools.takewhile(self._depacketiser.exists, times):
            key = self._decoder.key(time)
            misses_left -= bool(self._depacketiser.codestreams(time // self._decoder.gop_length))
            if key or not misses_left:
                return key, time
        return None, time


def key_frames(
    decoder: SubbandDecoder, first: int, prefixes: bool = False, neighbours: int = 0
) -> Iterator[tuple[int, Task[Picture]]]:
    """The key frames at `first` and every GOP length after, for a plan without a redundant bank.

    `prefixes` says that one description alone holds only a prefix of some key-frame codestreams. Each
    key frame is restored from this many `neighbours`.
    """
    keys, plan = _KeyFrames(decoder, prefixes), decoder.plan
    earliest = max(first - plan.gop_length, 0) if neighbours else first
    entry = earliest - earliest // plan.gop_length % plan.key_gops * plan.gop_length
    times = itertools.takewhile(decoder.depacketiser.exists, itertools.count(entry, plan.gop_length))
    decoded = ((time, keys.at(time)) for time in times)
    restored = restored_keys(decoded, neighbours, decoder.geometry, decoder.pool)
    return ((time, key) for time, key in restored if time >= first)
