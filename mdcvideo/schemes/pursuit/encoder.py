"""The encoder of `pursuit`: it codes each frame within its budget, and sends each GOP once it is full."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.jit.pool import Pool
from mdcvideo.media.clip import Clip
from mdcvideo.media.picture import PICTURE_BITS, Picture, to_picture
from mdcvideo.rate import allocation
from mdcvideo.rate.bucket import LeakyBucket
from mdcvideo.rate.curve import index_of_step, step_of_index
from mdcvideo.rate.gop import Codestream, Gop
from mdcvideo.rate.packetiser import Packetiser
from mdcvideo.rate.search import settle_step
from mdcvideo.schemes.options import Options
from mdcvideo.schemes.pursuit.coding import shape_bits
from mdcvideo.schemes.pursuit.frame_coder import AtomSet, CodedFrame, FrameCoder, Prediction
from mdcvideo.schemes.pursuit.layout import CUT, REFRESH, PursuitLayout
from mdcvideo.schemes.pursuit.lookahead import Lookahead, look_ahead
from mdcvideo.schemes.pursuit.loops import CENTRAL, squared_error
from mdcvideo.schemes.pursuit.rate_control import (
    HORIZON,
    BitAllocator,
    FrameBudget,
    fit_amount,
    next_threshold,
)
from mdcvideo.schemes.pursuit.redundancy import Counts, RedundancyControl
from mdcvideo.schemes.pursuit.scene_cuts import CutDetector, detail
from mdcvideo.spatial.texture import Target
from mdcvideo.stream.header import Header
from mdcvideo.stream.packet import Packet
from mdcvideo.stream.trailer import trailer_bytes, trailers

_LEVEL = 1 << PICTURE_BITS - 8
"""One 8-bit level, in picture units."""
_DEFAULT_THRESHOLD, _COARSEST = 32 * _LEVEL, 1024 * _LEVEL
_INTRA_STEP = 0.3
"""An intra frame's step over the atoms' threshold. It is finer, as many frames are predicted from it."""
_INTRA_RANGE = 0.25, 1.5
"""The least and most that an intra frame may take, as multiples of its share of the bytes."""
_FINE_ENOUGH = 2 * _LEVEL
"""Coding an intra frame finer than this step seldom helps the frames predicted from it."""
_RESET_RATIO = 4
"""An intra frame that needs this many times the current threshold resets the rate model."""
_MIN_BYTES_PER_ATOM = 1.5
_TRIES, _SETTLED_OCTAVES = 8, 0.413
_NEAR = 0.9
"""A frame that is over its limit is reduced to between this fraction of the limit and the limit."""


class PursuitEncoder:
    def __init__(
        self,
        clip: Clip,
        header: Header,
        options: Options,
        pool: Pool,
        counts: Counts | None,
        buffer: int | None,
        shape_costs: Array | None = None,
    ) -> None:
        """`counts` fixes the atoms of each frame. `buffer` is in frames, and None lets the rate vary.

        A trainer gives `shape_costs`, in place of those under the stored priors.
        """
        layout = PursuitLayout(header)
        self._clip, self._header, self._layout = clip, header, layout
        self._delivery = options.delivery
        allocation.check_rate(header, self._delivery)
        self._finest = max(2.0 ** (PICTURE_BITS - 1 - clip.format.depth) - 1, 2.0)
        costs = shape_bits() if shape_costs is None else shape_costs
        self._coder = FrameCoder(layout, options.preset, pool, self._finest, costs)
        self._cuts = CutDetector()
        self._packetiser = Packetiser(header, 0, options.mtu, hints=False)
        self._flags = replace(options, set=None, key_interval=None)
        self._threshold = self._clamped(_DEFAULT_THRESHOLD * options.coarseness**1.25)
        self._intra_step = _INTRA_STEP * self._threshold
        self._side_thresholds: tuple[float, ...] = ()
        self._redundancy = RedundancyControl(options.redundancy, counts)
        self._pending: list[Codestream] = []
        self._sent = 0
        """The bytes of the GOP so far."""
        blank = layout.geometry.blank()
        self.last = CodedFrame([], (blank,) * layout.loops, blank)
        """The frame that was coded last."""
        self._allocator: BitAllocator | None = None
        if options.bitrate:
            frame_bytes = allocation.budget(header, options.bitrate, 1)
            depth = (buffer or math.inf) * frame_bytes
            bucket = LeakyBucket(frame_bytes, depth, credit=-trailer_bytes(header, HORIZON))
            header_bytes = allocation.size_of(self._packed([], 0))
            self._allocator = BitAllocator(bucket, layout.key_interval, header_bytes, buffer)

    def packets(self) -> Iterator[Packet]:
        gop_length, time = self._layout.gop_length, -1
        for time, _ in enumerate(self.frames()):
            if (time + 1) % gop_length == 0:
                yield from self._packed([], time)
        if (time + 1) % gop_length:
            yield from self._packed([], time)
        if not self._header.frames:
            yield from trailers(self._header, self._packetiser.stream, time + 1)

    def frames(self) -> Iterator[CodedFrame]:
        allocator = self._allocator
        buffer = allocator.buffer if allocator else None
        low_delay = bool(buffer or not allocator)
        for time, ahead in enumerate(look_ahead(self._clip, buffer or HORIZON, low_delay)):
            picture = to_picture(ahead.frame, self._clip.format.depth)
            if not time:
                content = hashlib.sha256(b"".join(map(np.ndarray.tobytes, picture))).digest()
                # These reprs are hashed, so renaming a class or field in them changes the stream's bytes.
                asked = repr((self._flags, self._redundancy.counts, buffer)).encode()
                stream = allocation.stream_id(self._header, self._delivery, content + asked)
                self._packetiser = replace(self._packetiser, stream=stream)
            if time % self._layout.gop_length == 0:
                self._pending, self._sent = [], 0
            self.last = self._code(picture, time, ahead) or self.last._replace(codestreams=[])
            if allocator:
                allocator.bucket.spend(1, size := self._size(self.last.codestreams, time))
                self._sent += size
            self._pending += self.last.codestreams
            yield self.last

    def _packed(self, codestreams: list[Codestream], time: int) -> list[Packet]:
        """The packets of the current GOP so far, with `codestreams` added."""
        index, offset = divmod(time, self._layout.gop_length)
        gop = Gop(index, offset + 1, self._pending + codestreams)
        return self._packetiser.pack_apart(gop, self._layout.group)

    def _size(self, codestreams: list[Codestream], time: int) -> int:
        """The bytes that a frame's codestreams add to the stream, framing included."""
        return allocation.size_of(self._packed(codestreams, time)) - self._sent

    def _clamped(self, threshold: float) -> float:
        return min(max(threshold, self._finest), _COARSEST)

    def _reset_threshold(self, threshold: float) -> None:
        assert self._allocator
        self._threshold = self._clamped(threshold)
        self._allocator.forget()

    def _code(self, picture: Picture, time: int, ahead: Lookahead) -> CodedFrame | None:
        """Code a frame. None means that the rate cannot afford it, so the previous one is repeated."""
        allocator = self._allocator
        if time % self._layout.key_interval == 0:
            return self._intra(picture, time, ahead, REFRESH if time else CUT)
        budget = allocator.budget(time, ahead.left, intra=False) if allocator else None
        if allocator and budget:
            self._threshold = self._clamped(allocator.threshold(self._threshold, budget.predicted))
        prediction = self._coder.predict(picture, time, self.last.loops, self._threshold)
        if self._cuts.is_cut(picture, prediction.loops[CENTRAL], self._threshold):
            return self._intra(picture, time, ahead, CUT)
        coded = self._inter_within(prediction, budget) if budget else self._inter(prediction)
        if coded:
            self._side_thresholds = coded.thresholds[1:]
            atom_bytes = sum(len(codestream.data) for codestream in coded.codestreams[1:])
            self._redundancy.observe(len(coded.codestreams[0].data), coded.central_share * atom_bytes)
        return coded

    def _intra(self, picture: Picture, time: int, ahead: Lookahead, kind: int) -> CodedFrame | None:
        coder, allocator = self._coder, self._allocator
        if allocator:
            if ahead.following:
                following = to_picture(ahead.following, self._clip.format.depth)
                (predicted,) = coder.predict(following, time, [picture], _DEFAULT_THRESHOLD).loops
                allocator.set_intra_ratio(detail(following[0]), squared_error(following[:1], predicted[:1]))
            budget = allocator.budget(time, ahead.left, intra=True)
            codestreams = self._intra_within(picture, time, kind, allocator, budget)
        else:
            embedded = coder.embedded(picture, time, Target(self._intra_step, 1, 1))
            size = embedded.curve.bytes_at(index_of_step(self._intra_step))
            codestreams = coder.intra_codestreams(embedded, size, time, kind)
        if not codestreams:
            return None
        frames = min(self._layout.key_interval, self._header.frames or self._layout.key_interval)
        self._redundancy.observe_intra(sum(len(codestream.data) for codestream in codestreams) / frames)
        return coder.intra(codestreams, time)

    def _intra_within(
        self, picture: Picture, time: int, kind: int, allocator: BitAllocator, budget: FrameBudget
    ) -> list[Codestream] | None:
        """Code an intra frame within its budget, at a step that follows the atoms' threshold.

        Until the rate model has seen a predicted frame, it takes exactly its share, and sets the threshold.
        """
        shares = _INTRA_RANGE if allocator.complexity else (1, 1)
        low, high = (min(max(budget.intra * each, budget.least), budget.most) for each in shares)
        due = max(budget.least, _INTRA_RANGE[0] * budget.intra, 2 * allocator.bucket.frame_bytes)
        copies = self._layout.descriptions

        def probe(step: float) -> tuple[tuple[Gop, float], float]:
            curve = (embedded := self._coder.embedded(picture, time, Target(step))).curve
            size = min(max(curve.bytes_at(index_of_step(step)), low / copies), high / copies)
            size = min(size, max(curve.bytes_at(index_of_step(_FINE_ENOUGH)), due / copies))
            better = step_of_index(curve.slope_index(size)) if size < curve.total else step / 4
            return (embedded, size), max(better, 1)

        (embedded, size), step = settle_step(probe, _INTRA_STEP * self._threshold, _SETTLED_OCTAVES, _TRIES)
        if not allocator.complexity or step > _RESET_RATIO * _INTRA_STEP * self._threshold:
            self._reset_threshold(step / _INTRA_STEP)

        def trial(size: int) -> tuple[list[Codestream], int]:
            codestreams = self._coder.intra_codestreams(embedded, size, time, kind)
            return codestreams, self._size(codestreams, time)

        least = min(max(budget.least, _NEAR * budget.most), budget.most)
        largest = math.ceil(min(max(size, 0), embedded.curve.total))
        codestreams = fit_amount(trial, largest, least, budget.most)
        allocator.observe_intra(time, self._size(codestreams or [], time))
        return codestreams

    def _finish(self, prediction: Prediction, central: AtomSet) -> CodedFrame:
        """Code a predicted frame, given the central loop's atoms."""
        guesses = self._side_thresholds or (central.threshold,) * (self._layout.loops - 1)
        return self._coder.inter(prediction, central, self._redundancy.split(len(central.atoms)), guesses)

    def _inter(self, prediction: Prediction) -> CodedFrame:
        """Code a predicted frame with no bit rate to meet: by a fixed threshold, or fixed counts of atoms."""
        picture, base, counts = prediction.picture, prediction.loops[CENTRAL], self._redundancy.counts
        if not counts:
            return self._finish(prediction, self._coder.find_above(picture, base, self._threshold))
        total = self._layout.descriptions * counts.central - counts.shared
        central = self._coder.find_count(picture, base, self._threshold, total)
        self._threshold = self._clamped(central.threshold)
        return self._finish(prediction, central)

    def _inter_within(self, prediction: Prediction, budget: FrameBudget) -> CodedFrame | None:
        """Code a predicted frame within its budget: adjust the threshold, or as a last resort drop atoms."""
        assert self._allocator
        picture, time, *_ = prediction
        least, most, *_ = budget
        threshold = self._threshold
        limit = max(math.ceil(most / _MIN_BYTES_PER_ATOM), 1)
        over: tuple[Prediction, AtomSet] | None = None
        for attempt in range(_TRIES):
            central = self._coder.find_above(picture, prediction.loops[CENTRAL], threshold, limit)
            coded = self._finish(prediction, central)
            size = self._size(coded.codestreams, time)
            if threshold > self._threshold and size > budget.predicted:
                self._reset_threshold(threshold)
            if threshold == self._threshold:
                self._allocator.observe(size, threshold)
            if size > most:
                over = prediction, central
            elif size >= least or not (over or threshold > self._finest):
                return coded
            affordable = self._layout.descriptions * len(prediction.motion) < most / 2
            if over and (size <= most or (attempt and affordable and len(central.atoms) < limit)):
                break
            if size > most:
                target = min(_NEAR * most, max(budget.predicted, least))
            else:
                target = min(most, 1.2 * least)
            threshold = self._clamped(next_threshold(threshold, size, target))
            if size > most:
                prediction = self._coder.predict(picture, time, self.last.loops, threshold)
        fewer = self._drop_atoms(*over, max(least, _NEAR * most), most) if over else None
        return fewer or (coded if size <= most else None)

    def _drop_atoms(
        self, prediction: Prediction, central: AtomSet, least: float, most: float
    ) -> CodedFrame | None:
        """Drop the central loop's last atoms until the frame's size is from `least` to `most`."""

        def trial(count: int) -> tuple[CodedFrame, int]:
            coded = self._finish(prediction, central._replace(atoms=central.atoms[:count]))
            return coded, self._size(coded.codestreams, prediction.time)

        return fit_amount(trial, len(central.atoms), least, most)
