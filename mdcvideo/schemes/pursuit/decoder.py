"""The decoder: it runs all the loops on what arrived, and keeps count of how far each has drifted."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.jit.pool import Pool
from mdcvideo.media.picture import Picture
from mdcvideo.motion.coding import decode_field
from mdcvideo.motion.field import PAST
from mdcvideo.schemes.pursuit.atoms import NO_ATOMS, OWN, ROLE, SHARED, add_atoms, energy
from mdcvideo.schemes.pursuit.coding import Slice, decode_slice
from mdcvideo.schemes.pursuit.concealment import Drift, borrows, filled
from mdcvideo.schemes.pursuit.layout import BARE, CUT, REFRESH, Head, Layout
from mdcvideo.schemes.pursuit.loops import CENTRAL, NO_WEIGHT, combined, predict, shares_of, stacked
from mdcvideo.stream.depacketiser import Depacketiser

Codestreams = Mapping[int, bytes]
_LOST = Slice(NO_ATOMS, False)
_LONGEST_SEARCH = 1000
"""The most frames that are looked through for a first picture, where the stream's own is lost."""


def _of_role(atoms: Array, role: int) -> Array:
    return np.asarray(atoms[atoms[:, ROLE] == role])


class Decoder:
    def __init__(self, depacketiser: Depacketiser, layout: Layout, pool: Pool) -> None:
        self._depacketiser, self._layout, self._pool = depacketiser, layout, pool
        self._shown: Picture | None = None
        self._loops: list[Picture] = []
        self._drift = Drift()
        self._weights = NO_WEIGHT, NO_WEIGHT
        self._usual = [(0, 0)] * len(layout.slices)
        """Of each slice when it last came whole: the energy of its own atoms, and of all."""

    def pictures(self, start: int) -> Iterator[Picture]:
        for time in itertools.takewhile(self._depacketiser.exists, itertools.count(self._entry(start))):
            if time < start and not (self._shown or self._codestreams(time)):
                continue
            self._decode(time)
            assert self._shown
            if time >= start:
                yield self._shown

    def _codestreams(self, time: int) -> Codestreams:
        return self._depacketiser.codestreams(time // self._layout.gop_length)

    def _head(self, time: int) -> Head | None:
        return self._layout.read_head(self._codestreams(time).get(self._layout.head_codestream(time), b""))

    def _intra_parts(self, time: int) -> list[list[bytes]]:
        codestreams = self._codestreams(time)
        slices = range(len(self._layout.slices))
        return [
            [codestreams.get(number, b"") for number in self._layout.intra_codestreams(time, n)]
            for n in slices
        ]

    def _entry(self, start: int) -> int:
        """The last periodic intra frame that came whole: nothing before it matters."""
        for time in range(start - start % self._layout.key_interval, 0, -self._layout.key_interval):
            head = self._head(time)
            if head and head.sizes == tuple(sum(map(len, parts)) for parts in self._intra_parts(time)):
                return time
        return 0

    def _decode(self, time: int) -> None:
        head, parts = self._head(time), self._intra_parts(time)
        if head.kind >= REFRESH if head else any(map(any, parts)):
            self._restart(self._intra(time, head, parts))
            return
        if not self._shown:
            self._restart(self._first_picture(time))
        self._inter(time, head)

    def _restart(self, picture: Picture) -> None:
        self._shown = picture
        self._loops = [picture] * self._layout.loops
        self._drift = Drift()
        self._weights = (NO_WEIGHT, NO_WEIGHT)
        self._usual = [(0, 0)] * len(self._usual)

    def _slices(self, parts: Sequence[Sequence[bytes]]) -> list[Picture | None]:
        pairs = zip(self._layout.textures, parts, strict=True)
        tasks = [self._pool.submit(texture.decode, own, True) if own[0] else None for texture, own in pairs]
        return [task.result() if task else None for task in tasks]

    def _intra(self, time: int, head: Head | None, parts: list[list[bytes]]) -> Picture:
        """A slice is taken from the frame before if it is lost, or within a scene if most of it is."""
        layout = self._layout
        slices = self._slices(parts)
        damaged = False
        for index, own in enumerate(parts):
            came = sum(map(len, own))
            size = head.sizes[index] if head else None
            if came == size:
                slices[index] = slices[index] or layout.textures[index].decode(own, True)
                continue
            damaged |= bool(head) or not own[0]
            if self._shown and (not own[0] or (head and head.kind != CUT and 2 * came < (size or 0))):
                slices[index] = layout.rows_of(self._shown, index)
        if not any(slices):
            return self._first_picture(time)
        self._depacketiser.damage.lost_keys += damaged
        return stacked(filled(slices, layout))

    def _first_picture(self, time: int) -> Picture:
        """The next intra frame, in place of one that is lost with nothing before it."""
        self._depacketiser.damage.lost_keys += 1
        for later in itertools.takewhile(self._depacketiser.exists, range(time + 1, time + _LONGEST_SEARCH)):
            if any(slices := self._slices(self._intra_parts(later))):
                return stacked(filled(slices, self._layout))
        return self._layout.geometry.blank()

    def _received(self, time: int) -> list[list[Slice]]:
        """For each slice, what came from each description that carries it."""
        layout, codestreams = self._layout, self._codestreams(time)
        return [
            [
                decode_slice(data, bands, layout.loops > 1)
                if (data := codestreams.get(layout.atom_codestream(time, index, description)))
                else _LOST
                for description in layout.description_mask(time, index)
            ]
            for index, bands in enumerate(layout.slices)
        ]

    def _inter(self, time: int, head: Head | None) -> None:
        layout, geometry = self._layout, self._layout.geometry
        received = [] if head and head.kind == BARE else self._received(time)
        field = decode_field(head.motion, geometry.shapes[0], PAST, layout.model) if head else None
        self._depacketiser.damage.lost_motion += not field
        if not head and all(each is _LOST for pair in received for each in pair):
            return
        self._weights = head.weights if head else self._weights
        if layout.loops > 1:
            atoms = self._dealt(received)
        else:
            atoms = [np.concatenate([NO_ATOMS, *(only.atoms for (only,) in received)])]
        submit = self._pool.submit
        pairs = zip(self._loops, atoms, strict=True)
        tasks = [submit(add_atoms, submit(predict, loop, field, geometry), own) for loop, own in pairs]
        self._loops = [task.result() for task in tasks]
        self._shown = self._combined() if layout.loops > 1 else self._loops[CENTRAL]

    def _dealt(self, received: list[list[Slice]]) -> list[Array]:
        """Each loop's atoms. What a loop lacks is added to its drift."""
        central = [NO_ATOMS]
        sides = [[NO_ATOMS], [NO_ATOMS]]
        lacking = [0, 0, 0]
        counts = [sum(len(pair[side].atoms) for pair in received) for side in range(2)]
        for index, pair in enumerate(received):
            central.append(max((_of_role(each.atoms, SHARED) for each in pair), key=len))
            central += [_of_role(each.atoms, OWN) for each in pair]
            if whole := next((each for each in pair if each.complete), None):
                self._usual[index] = energy(_of_role(whole.atoms, OWN)), energy(whole.atoms)
            for side, (mine, other) in enumerate((pair, pair[::-1])):
                copies = not mine.complete and len(other.atoms) > len(mine.atoms) and borrows(counts, side)
                sides[side].append((other if copies else mine).atoms)
                if not mine.complete:
                    own, everything = self._usual[index]
                    lacking[CENTRAL] += max(own - energy(_of_role(mine.atoms, OWN)), 1)
                    lacking[1 + side] += max(everything - energy(mine.atoms), 1)
            if not whole:
                lacking[CENTRAL] += self._usual[index][1] // 2
        self._drift.add(lacking)
        return [np.concatenate(each) for each in (central, *sides)]

    def _combined(self) -> Picture:
        combination = self._layout.combination
        shares = shares_of(self._weights)
        shown = self._loops[CENTRAL] if combination == "off" else combined(self._loops, shares)
        if combination == "feedback":
            self._loops[CENTRAL] = shown
            self._drift.feed_back(shares)
        return combined(self._loops, self._drift.shares()) if any(self._drift.errors) else shown
