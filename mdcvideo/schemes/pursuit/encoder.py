"""The encoder: frame by frame, each within its allowance, and a GOP's packets as soon as it is full."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mdcvideo.jit.pool import Pool
from mdcvideo.media.clip import Clip
from mdcvideo.media.picture import PICTURE_BITS, Picture, to_picture
from mdcvideo.rate.allocation import budget, check_rate, size_of, stream_id
from mdcvideo.rate.bucket import LeakyBucket
from mdcvideo.rate.curve import index_of_step, step_of_index
from mdcvideo.rate.gop import Codestream, Gop
from mdcvideo.rate.packetiser import Packetiser
from mdcvideo.rate.search import settle_step
from mdcvideo.schemes.options import Options
from mdcvideo.schemes.pursuit.cuts import CutDetector, detail
from mdcvideo.schemes.pursuit.frames import Coded, Found, FrameCoder, Prediction
from mdcvideo.schemes.pursuit.layout import CUT, REFRESH, Layout
from mdcvideo.schemes.pursuit.loops import CENTRAL, distance
from mdcvideo.schemes.pursuit.rate_control import (
    HORIZON,
    Account,
    Allowance,
    Outlook,
    fitted,
    intra_worth,
    next_threshold,
    outlooks,
)
from mdcvideo.schemes.pursuit.sharing import Counts, Sharing
from mdcvideo.spatial.texture import Target
from mdcvideo.stream.header import Header
from mdcvideo.stream.packet import Packet
from mdcvideo.stream.trailer import trailer_bytes, trailers

_LEVEL = 1 << PICTURE_BITS - 8
_DEFAULT_THRESHOLD, _COARSEST = 32 * _LEVEL, 1024 * _LEVEL
_INTRA_STEP = 0.3
"""An intra frame's last threshold, over the atoms'. It is finer, as many frames inherit from it."""
_INTRA_RANGE = 0.25, 1.5
"""How far an intra frame may stray from its share of the bytes."""
_FINE_ENOUGH = 2 * _LEVEL
"""Beyond this step an intra frame's extra bytes are seldom inherited."""
_SURPRISE = 4
"""A frame that needs a threshold this many times the usual one shows that the scene has changed."""
_FEWEST_BYTES_AN_ATOM = 1.5
_TRIES, _SETTLED_OCTAVES = 8, 0.413
_NEAR = 0.9
"""A frame that must be cut down keeps this share of the most that it may take."""


class Encoder:
    def __init__(
        self,
        clip: Clip,
        header: Header,
        layout: Layout,
        options: Options,
        pool: Pool,
        counts: Counts | None,
        buffer: int | None,
    ) -> None:
        """`counts` fixes the atoms of each frame. `buffer` is in frames, and None lets the rate vary."""
        self._clip, self._header, self._layout = clip, header, layout
        self._delivery = options.delivery
        check_rate(header, self._delivery)
        self._finest = max(2.0 ** (PICTURE_BITS - 1 - clip.format.depth) - 1, 2.0)
        self._coder = FrameCoder(layout, options.preset, pool, self._finest)
        self._cuts = CutDetector()
        self._packetiser = Packetiser(header, 0, options.mtu, hints=False)
        self._flags = replace(options, set=None)
        self._threshold = self._limited(_DEFAULT_THRESHOLD * options.coarseness**1.25)
        self._intra_step = _INTRA_STEP * self._threshold
        self._guesses: tuple[float, ...] = ()
        self._sharing = Sharing(options.redundancy, counts)
        self._waiting: list[Codestream] = []
        self._sent = 0
        """The bytes of the GOP so far."""
        blank = layout.geometry.blank()
        self.last = Coded([], (blank,) * layout.loops, blank)
        """The frame that was coded last."""
        self._account: Account | None = None
        if options.bitrate:
            frame_bytes = budget(header, options.bitrate, 1)
            bucket = LeakyBucket(
                frame_bytes, (buffer or math.inf) * frame_bytes, -trailer_bytes(header, HORIZON)
            )
            self._account = Account(bucket, layout.key_interval, size_of(self._packed([], 0)), buffer)

    def packets(self) -> Iterator[Packet]:
        gop_length, time = self._layout.gop_length, -1
        for time, _ in enumerate(self.frames()):
            if (time + 1) % gop_length == 0:
                yield from self._packed([], time)
        if (time + 1) % gop_length:
            yield from self._packed([], time)
        if not self._header.frames:
            yield from trailers(self._header, self._packetiser.stream, time + 1)

    def frames(self) -> Iterator[Coded]:
        account = self._account
        buffer = account.buffer if account else None
        for time, outlook in enumerate(outlooks(self._clip, buffer or HORIZON, bool(buffer or not account))):
            picture = to_picture(outlook.frame, self._clip.format.depth)
            if not time:
                content = hashlib.sha256(b"".join(map(np.ndarray.tobytes, picture))).digest()
                asked = repr((self._flags, self._sharing.counts, buffer)).encode()
                stream = stream_id(self._header, self._delivery, content + asked)
                self._packetiser = replace(self._packetiser, stream=stream)
            if time % self._layout.gop_length == 0:
                self._waiting, self._sent = [], 0
            self.last = self._code(picture, time, outlook) or self.last._replace(codestreams=[])
            if account:
                account.bucket.spend(1, size := self._size(self.last.codestreams, time))
                self._sent += size
            self._waiting += self.last.codestreams
            yield self.last

    def _packed(self, codestreams: list[Codestream], time: int) -> list[Packet]:
        index, place = divmod(time, self._layout.gop_length)
        return self._packetiser.pack_apart(
            Gop(index, place + 1, self._waiting + codestreams), self._layout.group
        )

    def _size(self, codestreams: list[Codestream], time: int) -> int:
        """What a frame's codestreams add to the files."""
        return size_of(self._packed(codestreams, time)) - self._sent

    def _limited(self, threshold: float) -> float:
        return min(max(threshold, self._finest), _COARSEST)

    def _start_from(self, threshold: float) -> None:
        assert self._account
        self._threshold = self._limited(threshold)
        self._account.forget()

    def _code(self, picture: Picture, time: int, outlook: Outlook) -> Coded | None:
        """None where the rate cannot afford the frame, and the last one is shown again."""
        account = self._account
        if time % self._layout.key_interval == 0:
            return self._intra(picture, time, outlook, REFRESH if time else CUT)
        allowance = account.allowance(time, outlook.left, False) if account else None
        if account and allowance:
            self._threshold = self._limited(account.threshold(self._threshold, allowance.predicted))
        prediction = self._coder.predict(picture, time, self.last.loops, self._threshold)
        if self._cuts.is_cut(picture, prediction.loops[CENTRAL], self._threshold):
            return self._intra(picture, time, outlook, CUT)
        coded = self._within(prediction, allowance) if allowance else self._inter(prediction)
        if coded:
            self._guesses = coded.thresholds[1:]
            atom_bytes = sum(len(codestream.data) for codestream in coded.codestreams[1:])
            self._sharing.observe(len(coded.codestreams[0].data), coded.central_share * atom_bytes)
        return coded

    def _intra(self, picture: Picture, time: int, outlook: Outlook, kind: int) -> Coded | None:
        coder, account = self._coder, self._account
        if account:
            if outlook.following:
                following = to_picture(outlook.following, self._clip.format.depth)
                (predicted,) = coder.predict(following, time, [picture], _DEFAULT_THRESHOLD).loops
                account.worth = intra_worth(detail(following[0]), distance(following[:1], predicted[:1]))
            codestreams = self._intra_within(
                picture, time, kind, account, account.allowance(time, outlook.left, True)
            )
        else:
            embedded = coder.embedded(picture, time, Target(self._intra_step, 1, 1))
            codestreams = coder.intra_codestreams(
                embedded, embedded.curve.bytes_at(index_of_step(self._intra_step)), time, kind
            )
        if not codestreams:
            return None
        frames = min(self._layout.key_interval, self._header.frames or self._layout.key_interval)
        self._sharing.intra = sum(len(codestream.data) for codestream in codestreams) / frames
        return coder.intra(codestreams, time)

    def _intra_within(
        self, picture: Picture, time: int, kind: int, account: Account, allowance: Allowance
    ) -> list[Codestream] | None:
        """Until a predicted frame has settled the threshold, an intra frame takes its share and sets it."""
        shares = _INTRA_RANGE if account.complexity else (1, 1)
        low, high = (min(max(allowance.intra * each, allowance.least), allowance.most) for each in shares)
        due = max(allowance.least, _INTRA_RANGE[0] * allowance.intra, 2 * account.bucket.frame_bytes)
        copies = self._layout.descriptions

        def probe(step: float) -> tuple[tuple[Gop, float], float]:
            curve = (embedded := self._coder.embedded(picture, time, Target(step))).curve
            size = min(max(curve.bytes_at(index_of_step(step)), low / copies), high / copies)
            size = min(size, max(curve.bytes_at(index_of_step(_FINE_ENOUGH)), due / copies))
            better = step_of_index(curve.slope_index(size)) if size < curve.total else step / 4
            return (embedded, size), max(better, 1)

        (embedded, size), step = settle_step(probe, _INTRA_STEP * self._threshold, _SETTLED_OCTAVES, _TRIES)
        if not account.complexity or step > _SURPRISE * _INTRA_STEP * self._threshold:
            self._start_from(step / _INTRA_STEP)

        def trial(size: int) -> tuple[list[Codestream], int]:
            codestreams = self._coder.intra_codestreams(embedded, size, time, kind)
            return codestreams, self._size(codestreams, time)

        least = min(max(allowance.least, _NEAR * allowance.most), allowance.most)
        codestreams = fitted(trial, math.ceil(min(max(size, 0), embedded.curve.total)), least, allowance.most)
        account.last_intra = time
        account.intra_size = self._size(codestreams or [], time)
        return codestreams

    def _finish(self, prediction: Prediction, central: Found) -> Coded:
        guesses = self._guesses or (central.threshold,) * (self._layout.loops - 1)
        return self._coder.inter(prediction, central, self._sharing.split(len(central.atoms)), guesses)

    def _inter(self, prediction: Prediction) -> Coded:
        picture = prediction.picture
        base = prediction.loops[CENTRAL]
        counts = self._sharing.counts
        if not counts:
            return self._finish(prediction, self._coder.above(picture, base, self._threshold))
        total = self._layout.descriptions * counts.central - counts.shared
        central = self._coder.counted(picture, base, self._threshold, total)
        self._threshold = self._limited(central.threshold)
        return self._finish(prediction, central)

    def _within(self, prediction: Prediction, allowance: Allowance) -> Coded | None:
        """Move the threshold if the frame misses its allowance, and as a last resort drop atoms."""
        assert self._account
        picture, time, *_ = prediction
        least, most, *_ = allowance
        threshold = self._threshold
        limit = max(math.ceil(most / _FEWEST_BYTES_AN_ATOM), 1)
        over: tuple[Prediction, Found] | None = None
        for attempt in range(_TRIES):
            central = self._coder.above(picture, prediction.loops[CENTRAL], threshold, limit)
            coded = self._finish(prediction, central)
            size = self._size(coded.codestreams, time)
            if threshold > self._threshold and size > allowance.predicted:
                self._start_from(threshold)
            if threshold == self._threshold:
                self._account.observe(size, threshold)
            if size > most:
                over = prediction, central
            elif size >= least or not (over or threshold > self._finest):
                return coded
            affordable = self._layout.descriptions * len(prediction.motion) < most / 2
            if over and (size <= most or (attempt and affordable and len(central.atoms) < limit)):
                break
            aim = (
                min(_NEAR * most, max(allowance.predicted, least)) if size > most else min(most, 1.2 * least)
            )
            threshold = self._limited(next_threshold(threshold, size, aim))
            if size > most:
                prediction = self._coder.predict(picture, time, self.last.loops, threshold)
        fewer = self._with_fewer(*over, max(least, _NEAR * most), most) if over else None
        return fewer or (coded if size <= most else None)

    def _with_fewer(self, prediction: Prediction, central: Found, least: float, most: float) -> Coded | None:
        def trial(count: int) -> tuple[Coded, int]:
            coded = self._finish(prediction, central._replace(atoms=central.atoms[:count]))
            return coded, self._size(coded.codestreams, prediction.time)

        return fitted(trial, len(central.atoms), least, most)
