"""The Wyner-Ziv decoder of `hdvc` and `mddvc` (Wang 2009, section 3.2), with concealment of losses."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.jit.pool import Pool, Task
from mdcvideo.media.picture import Geometry, Picture
from mdcvideo.media.weighted_sum import weighted_sum
from mdcvideo.motion.frame_interpolation import interpolate_frame
from mdcvideo.schemes.distributed import layout
from mdcvideo.schemes.distributed.exchange import Recording, run_exchange
from mdcvideo.schemes.distributed.hybrid_encoder import Tools
from mdcvideo.schemes.distributed.interactive import INTERACTIVE_INCREMENT, run_exchanges
from mdcvideo.schemes.distributed.key_frames import Keys, decode_keys
from mdcvideo.schemes.distributed.layout import SYNDROMES, codestream_number
from mdcvideo.schemes.distributed.rate_control import GOP_LENGTH
from mdcvideo.schemes.distributed.scheme import OPENING_GOPS, count_frames
from mdcvideo.schemes.distributed.side_information import Interpolation, KeyPair
from mdcvideo.schemes.distributed.slepian_wolf import BlockDecoder
from mdcvideo.schemes.distributed.slices import Partial, Slicer
from mdcvideo.schemes.distributed.trees import forest_for
from mdcvideo.schemes.distributed.zero_padding import Splitter
from mdcvideo.stream.depacketiser import Depacketiser

Ask = Callable[[int, int, bytes], bytes | None]
"""Sends a question about a description and a GOP, and returns the answer if one comes."""


class _KeyFrame(NamedTuple):
    parts: Keys
    """The descriptions that arrived whole, all of one width. It is empty if the frame was concealed."""
    picture: Picture
    lost: Array | None = None
    """If some slices are in no description, a flag for each slice that says so."""


class _Part(NamedTuple):
    """The decoding of one description of a Wyner-Ziv frame. `decoder` is None if its codestream is lost."""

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


class _Pending(NamedTuple):
    """An output frame: a Wyner-Ziv frame has `parts` by description, and any other a finished `picture`."""

    offset: int
    parts: dict[int, Task[_Part]]
    picture: Picture = ()


@dataclass
class HybridDecoder:
    depacketiser: Depacketiser
    splitter: Splitter
    tools: Tools
    pool: Pool
    ask: Ask | None = None
    """The feedback channel in the interactive mode; None where the stream holds the syndromes."""

    def __post_init__(self) -> None:
        self._slicer = Slicer(self.splitter.whole, self.tools.slice)

    def pictures(self, start: int) -> Iterator[Task[Picture]]:
        """Every picture from the time `start`."""
        previous: _KeyFrame | None = None
        for gop in itertools.count(max((start - 1) // GOP_LENGTH - 1, 0)):
            origin = gop * GOP_LENGTH
            last = count_frames(self.depacketiser, origin + 1, GOP_LENGTH)
            if gop and not last:
                if self.ask:
                    self._request_syndromes(self.ask, gop, [], final=True)
                return
            key_frames = self._key_frames(gop, last, previous)
            if not origin and not start:
                yield self.pool.submit(tuple, key_frames[0].picture)
            pending: Iterable[_Pending] = (
                frame
                for first, end in itertools.pairwise(key_frames)
                if origin + end >= start
                for frame in self._interval(gop, range(first, end), key_frames[first], key_frames[end])
                if origin + frame.offset >= start
            )
            if self.ask:
                self._request_syndromes(self.ask, gop, pending := list(pending), final=last < GOP_LENGTH)
            for frame in pending:
                if frame.parts:
                    yield self.pool.submit(self._merged, list(frame.parts), *frame.parts.values())
                else:
                    yield self.pool.submit(tuple, frame.picture)
            previous = key_frames[last]

    def _request_syndromes(self, ask: Ask, gop: int, pending: list[_Pending], final: bool) -> None:
        """Run a GOP's interactive exchanges. An empty question then tells the sender if it was the last."""
        for description in range(self.splitter.count):
            exchanges = {}
            for offset, parts, _ in pending:
                if description in parts and (decoder := parts[description].result().decoder):
                    exchanges[offset] = decoder.requests(INTERACTIVE_INCREMENT)
            run_exchanges(exchanges, functools.partial(ask, description, gop))
        if final:
            for description in range(self.splitter.count):
                ask(description, gop, b"")

    def _received(self, gop: int, truncated: bool = False) -> dict[int, _KeyFrame]:
        """The key frames of a GOP of which anything arrived, by rising offset."""
        codestreams = self.depacketiser.codestreams(gop)
        keys = decode_keys(self._slicer, self.splitter, codestreams, self.pool, truncated)
        return {offset: self._merged_key(parts) for offset, parts in sorted(keys.items())}

    def _merged_key(self, parts: dict[int, Partial]) -> _KeyFrame:
        """Decode each slice centrally if both descriptions have it, and else from the one that has."""
        shape = next(iter(parts.values())).picture[0].shape
        alike = {each: part for each, part in parts.items() if part.picture[0].shape == shape}
        whole = {each: part.picture for each, part in alike.items() if part.arrived.all()}
        picture = self.splitter.merge({each: part.picture for each, part in alike.items()})
        counts = np.sum([part.arrived for part in alike.values()], axis=0)
        for each, part in alike.items():
            if len(alike) > 1 and (alone := part.arrived & (counts == 1)).any():
                picture = self._slicer.patched(picture, self.splitter.merge({each: part.picture}), alone)
        return _KeyFrame(whole, picture, None if counts.all() else counts == 0)

    def _with_lost_slices(self, offset: int, arrived: dict[int, _KeyFrame]) -> _KeyFrame:
        """A key frame, with each slice that no description has copied from the nearest key frame with it."""
        parts, picture, lost = arrived[offset]
        if lost is not None:
            for each in sorted(arrived, key=lambda each: (abs(each - offset), each), reverse=True):
                other = arrived[each]
                picture = self._slicer.patched(
                    picture, other.picture, lost if other.lost is None else lost & ~other.lost
                )
        return _KeyFrame(parts, picture)

    def _opening(self, gop: int) -> Picture:
        """The picture to show before any key frame has arrived: a later one, even truncated, or grey."""
        for truncated, later in itertools.product((False, True), range(gop, gop + OPENING_GOPS)):
            if self.depacketiser.exists(later * GOP_LENGTH):
                for key in self._received(later, truncated).values():
                    return key.picture
        return Geometry.of(self.splitter.whole).blank()

    def _key_frames(self, gop: int, last: int, previous: _KeyFrame | None) -> dict[int, _KeyFrame]:
        """A GOP's key frames by rising offset, the lost ones concealed."""
        arrived = {offset: key for offset, key in self._received(gop).items() if offset <= last}
        arrived |= {0: previous} if previous else {}
        self.depacketiser.damage.lost_keys += sum(key.lost is not None for key in arrived.values())
        arrived = {offset: self._with_lost_slices(offset, arrived) for offset in arrived}
        offsets = sorted({*layout.key_offsets(last, self.tools.key_interval), *arrived})
        key_frames = {}
        for offset in offsets:
            before = max((each for each in arrived if each < offset), default=None)
            after = min((each for each in arrived if each > offset), default=None)
            self.depacketiser.damage.lost_keys += offset not in arrived and (offset > 0 or gop == 0)
            if offset in arrived:
                key_frames[offset] = arrived[offset]
            elif before is not None and after is not None:
                geometry = Geometry.of(self.splitter.whole)
                position = (offset - before) / (after - before)
                past, future = arrived[before].picture, arrived[after].picture
                key_frames[offset] = _KeyFrame({}, interpolate_frame(past, future, geometry, position))
            elif (nearest := after if before is None else before) is not None:
                key_frames[offset] = _KeyFrame({}, arrived[nearest].picture)
            else:
                key_frames[offset] = key_frames[0] if offset else _KeyFrame({}, self._opening(gop))
        return key_frames

    def _key_part(self, key: _KeyFrame, description: int, width: int) -> Picture:
        """One description of a key frame at `width`. If it is lost, it is split from the merged picture."""
        if description in key.parts:
            return self.splitter.regrid(key.parts[description], description, width)
        return self.splitter.split(key.picture, width)[description]

    def _interval(self, gop: int, interval: range, past: _KeyFrame, future: _KeyFrame) -> Iterator[_Pending]:
        """The frames after `past`, up to and including `future`.

        Syndromes need the encoder's own key frames, so only the descriptions with the most of those are used.
        """
        codestreams, splitter = self.depacketiser.codestreams(gop), self.splitter
        key_counts = [(each in past.parts) + (each in future.parts) for each in range(splitter.count)]
        chosen = [each for each, count in enumerate(key_counts) if count == max(key_counts)]
        found = {}
        for offset, each in itertools.product(interval[1:], chosen):
            data = codestreams.get(codestream_number(offset, SYNDROMES, each), b"")
            found[offset, each] = layout.read_width(splitter.widths, data)
        known = [part[0].shape[1] for part in future.parts.values()] + [width for width, _ in found.values()]
        width = next(filter(None, known), splitter.widths[-1])
        if past.picture is future.picture and not any(data for _, data in found.values()):
            yield from (_Pending(offset + 1, {}, past.picture) for offset in interval)
            return

        @functools.cache
        def key_pair(description: int, width: int) -> Task[KeyPair]:
            keys = (self._key_part(key, description, width) for key in (past, future))
            return self.pool.submit(KeyPair, *keys, Geometry.of(splitter.format(width)))

        for offset in interval[1:]:
            position, parts = (offset - interval.start) / len(interval), {}
            if self.tools.own_widths:
                width = next(filter(None, (found[offset, each][0] for each in chosen)), width)
            for each in chosen:
                (its_width, data), pair = found[offset, each], key_pair(each, width)
                parts[each] = self.pool.submit(self._decode_part, pair, position, data * (its_width == width))
            yield _Pending(offset, parts)
        yield _Pending(interval.stop, {}, future.picture)

    def _decode_part(self, pair: KeyPair, position: float, data: bytes) -> _Part:
        reference = self.tools.reference(pair.keys, position, pair.geometry)
        syndromes = layout.read_syndromes(data)
        side = Interpolation(pair, position, reference)
        if not syndromes:
            return _Part(reference, side, None)
        decoder = BlockDecoder(forest_for(pair.geometry), syndromes.quantiser, side, self.tools.refine)
        if not self.ask:
            run_exchange(decoder.requests(), Recording(syndromes.record))
        return _Part(reference, side, decoder)

    def _merged(self, descriptions: list[int], *parts: _Part) -> Picture:
        """Leave out a description that is over a bit plane behind the other, as it would only add error."""
        best = max(min(part.plane for part in parts), 0)
        pairs = zip(descriptions, parts, strict=True)
        return self.splitter.merge({each: part.picture() for each, part in pairs if part.plane <= best + 1})
