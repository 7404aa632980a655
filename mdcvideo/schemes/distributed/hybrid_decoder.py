"""The decoder of `hdvc` and `mddvc` (Wang 2009, 3.2), and what it does about losses."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from mdcvideo.jit.pool import Pool, Task
from mdcvideo.media.picture import Geometry, Picture
from mdcvideo.media.weighted_sum import weighted_sum
from mdcvideo.motion.frame_interpolation import interpolate_frame
from mdcvideo.schemes.distributed import layout
from mdcvideo.schemes.distributed.exchange import Recording, converse
from mdcvideo.schemes.distributed.hybrid_encoder import Tools
from mdcvideo.schemes.distributed.interactive import LIVE_INCREMENT, interrogate
from mdcvideo.schemes.distributed.key_frames import Keys, decode_keys
from mdcvideo.schemes.distributed.layout import SYNDROMES, codestream_number
from mdcvideo.schemes.distributed.padding import Splitter
from mdcvideo.schemes.distributed.rate_control import GOP_LENGTH
from mdcvideo.schemes.distributed.side_information import Interpolation, Span
from mdcvideo.schemes.distributed.slepian_wolf import BlockDecoder
from mdcvideo.schemes.distributed.trees import forest_for
from mdcvideo.stream.depacketiser import Depacketiser

_LOOK_AHEAD = 4
"""The GOPs searched for a picture to open with."""
Ask = Callable[[int, int, bytes], bytes | None]


class _Anchor(NamedTuple):
    """A key frame."""

    parts: Keys
    """The descriptions that came, all of one width."""
    picture: Picture


class _Attempt(NamedTuple):
    """One description of a Wyner-Ziv frame."""

    reference: Picture
    side: Interpolation
    decoder: BlockDecoder | None

    @property
    def plane(self) -> float:
        """The first bit plane that is not wholly decoded."""
        return self.decoder.plane if self.decoder else math.inf

    def picture(self) -> Picture:
        residual = self.decoder.picture() if self.decoder else self.side.guess(None)[0]
        return weighted_sum([(1, residual), (1, self.reference)])


class _Plan(NamedTuple):
    """A frame: by description, the attempts to decode it; or, with none, its picture."""

    offset: int
    attempts: dict[int, Task[_Attempt]]
    picture: Picture = ()


@dataclass
class HybridDecoder:
    depacketiser: Depacketiser
    splitter: Splitter
    tools: Tools
    pool: Pool
    ask: Ask | None = None
    """The way to a sender that has kept its syndromes."""

    def pictures(self, start: int) -> Iterator[Task[Picture]]:
        """Every picture from the time `start`."""
        previous: _Anchor | None = None
        for gop in itertools.count(max((start - 1) // GOP_LENGTH - 1, 0)):
            origin = gop * GOP_LENGTH
            last = sum(
                1
                for _ in itertools.takewhile(
                    self.depacketiser.exists, range(origin + 1, origin + GOP_LENGTH + 1)
                )
            )
            if gop and not last:
                if self.ask:
                    self._interrogate(self.ask, gop, [], final=True)
                return
            anchors = self._anchors(gop, last, previous)
            if not origin and not start:
                yield self.pool.submit(tuple, anchors[0].picture)
            plans: Iterable[_Plan] = (
                plan
                for first, end in itertools.pairwise(anchors)
                if origin + end >= start
                for plan in self._plans(gop, range(first, end), anchors[first], anchors[end])
                if origin + plan.offset >= start
            )
            if self.ask:
                self._interrogate(self.ask, gop, plans := list(plans), final=last < GOP_LENGTH)
            for plan in plans:
                if plan.attempts:
                    yield self.pool.submit(self._merged, list(plan.attempts), *plan.attempts.values())
                else:
                    yield self.pool.submit(tuple, plan.picture)
            previous = anchors[last]

    def _interrogate(self, ask: Ask, gop: int, plans: list[_Plan], final: bool) -> None:
        for description in range(self.splitter.count):
            attempts = {
                plan.offset: plan.attempts[description].result()
                for plan in plans
                if description in plan.attempts
            }
            dialogues = {
                offset: each.decoder.dialogue(LIVE_INCREMENT)
                for offset, each in attempts.items()
                if each.decoder
            }
            interrogate(dialogues, functools.partial(ask, description, gop))
        for description in range(self.splitter.count * final):
            ask(description, gop, b"")

    def _received(self, gop: int, partial: bool = False) -> dict[int, _Anchor]:
        anchors = {}
        keys = decode_keys(self.splitter, self.depacketiser.codestreams(gop), self.pool, partial)
        for offset, parts in sorted(keys.items()):
            shape = next(iter(parts.values()))[0].shape
            alike = {description: part for description, part in parts.items() if part[0].shape == shape}
            anchors[offset] = _Anchor(alike, self.splitter.merge(alike))
        return anchors

    def _opening(self, gop: int) -> Picture:
        """Something to show where no key frame has come yet."""
        for partial, later in itertools.product((False, True), range(gop, gop + _LOOK_AHEAD)):
            if self.depacketiser.exists(later * GOP_LENGTH):
                for anchor in self._received(later, partial).values():
                    return anchor.picture
        return Geometry.of(self.splitter.whole).blank()

    def _anchors(self, gop: int, last: int, previous: _Anchor | None) -> dict[int, _Anchor]:
        """A GOP's key frames by rising offset, the lost ones concealed."""
        came = {offset: anchor for offset, anchor in self._received(gop).items() if offset <= last}
        came |= {0: previous} if previous else {}
        offsets = sorted({*layout.key_offsets(last, self.tools.key_interval), *came})
        anchors = {}
        for offset in offsets:
            before = max((each for each in came if each < offset), default=None)
            after = min((each for each in came if each > offset), default=None)
            self.depacketiser.damage.lost_keys += offset not in came and (offset > 0 or gop == 0)
            if offset in came:
                anchors[offset] = came[offset]
            elif before is not None and after is not None:
                geometry = Geometry.of(self.splitter.whole)
                position = (offset - before) / (after - before)
                anchors[offset] = _Anchor(
                    {}, interpolate_frame(came[before].picture, came[after].picture, geometry, position)
                )
            elif (nearest := after if before is None else before) is not None:
                anchors[offset] = _Anchor({}, came[nearest].picture)
            else:
                anchors[offset] = anchors[0] if offset else _Anchor({}, self._opening(gop))
        return anchors

    def _key(self, anchor: _Anchor, description: int, width: int) -> Picture:
        if description in anchor.parts:
            return self.splitter.regrid(anchor.parts[description], description, width)
        return self.splitter.split(anchor.picture, width)[description]

    def _plans(self, gop: int, interval: range, past: _Anchor, future: _Anchor) -> Iterator[_Plan]:
        """The frames after a GOP's first, from the descriptions that have the most of its key frames."""
        codestreams = self.depacketiser.codestreams(gop)
        splitter = self.splitter
        submit = self.pool.submit
        having = {each: (each in past.parts) + (each in future.parts) for each in range(splitter.count)}
        chosen = [each for each, count in having.items() if count == max(having.values())]
        found = {
            (offset, each): layout.read_width(
                splitter.widths, codestreams.get(codestream_number(offset, SYNDROMES, each), b"")
            )
            for offset in interval[1:]
            for each in chosen
        }
        known = [part[0].shape[1] for part in future.parts.values()] + [width for width, _ in found.values()]
        width = next(filter(None, known), splitter.widths[-1])
        if past.picture is future.picture and not any(data for _, data in found.values()):
            yield from (_Plan(offset + 1, {}, past.picture) for offset in interval)
            return
        geometry = Geometry.of(splitter.format(width))
        spans = {
            each: submit(Span, self._key(past, each, width), self._key(future, each, width), geometry)
            for each in chosen * bool(found)
        }
        for offset in interval[1:]:
            attempts = {
                each: submit(
                    self._attempt,
                    span,
                    (offset - interval.start) / len(interval),
                    data * (its_width == width),
                )
                for each, span in spans.items()
                for its_width, data in [found[offset, each]]
            }
            yield _Plan(offset, attempts)
        yield _Plan(interval.stop, {}, future.picture)

    def _attempt(self, span: Span, position: float, data: bytes) -> _Attempt:
        reference = self.tools.reference(span.keys, position, span.geometry)
        syndromes = layout.read_syndromes(data)
        side = Interpolation(span, position, reference)
        if not syndromes:
            return _Attempt(reference, side, None)
        decoder = BlockDecoder(forest_for(span.geometry), syndromes.quantiser, side, self.tools.refine)
        if not self.ask:
            converse(decoder.dialogue(), Recording(syndromes.record))
        return _Attempt(reference, side, decoder)

    def _merged(self, descriptions: list[int], *attempts: _Attempt) -> Picture:
        """A description that stopped far short of the other would only spoil it."""
        best = max(min(attempt.plane for attempt in attempts), 0)
        pairs = zip(descriptions, attempts, strict=True)
        return self.splitter.merge(
            {each: attempt.picture() for each, attempt in pairs if attempt.plane <= best + 1}
        )
