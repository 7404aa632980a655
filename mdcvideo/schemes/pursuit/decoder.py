"""The decoder of `pursuit`: it runs every prediction loop on what arrived, and estimates each one's drift."""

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
from mdcvideo.schemes.pursuit.concealment import Drift, fill_lost_slices, should_copy_atoms
from mdcvideo.schemes.pursuit.layout import CUT, MOTION_ONLY, REFRESH, FrameHeader, PursuitLayout
from mdcvideo.schemes.pursuit.loops import CENTRAL, ZERO_WEIGHT, combined, predict, shares_of, stacked
from mdcvideo.stream.depacketiser import Depacketiser

Codestreams = Mapping[int, bytes]
_LOST = Slice(NO_ATOMS, False)
_LONGEST_SEARCH = 1000
"""If the first intra frame is lost, this many frames are searched for another."""


def _of_role(atoms: Array, role: int) -> Array:
    return np.asarray(atoms[atoms[:, ROLE] == role])


class PursuitDecoder:
    def __init__(self, depacketiser: Depacketiser, pool: Pool) -> None:
        self._depacketiser, self._layout, self._pool = depacketiser, PursuitLayout(depacketiser.header), pool
        self._shown: Picture | None = None
        self._loops: list[Picture] = []
        self._drift = Drift()
        self._weights = ZERO_WEIGHT, ZERO_WEIGHT
        self._energies = [(0, 0)] * len(self._layout.slices)
        """For each slice when it last arrived complete: the energy of its OWN atoms, and of all its atoms."""

    def pictures(self, start: int) -> Iterator[Picture]:
        for time in itertools.takewhile(self._depacketiser.exists, itertools.count(self._entry_point(start))):
            if time < start and not (self._shown or self._codestreams(time)):
                continue
            self._decode(time)
            assert self._shown
            if time >= start:
                yield self._shown

    def _codestreams(self, time: int) -> Codestreams:
        return self._depacketiser.codestreams(time // self._layout.gop_length)

    def _frame_header(self, time: int) -> FrameHeader | None:
        return self._layout.read_header(self._codestreams(time).get(self._layout.header_number(time), b""))

    def _intra_parts(self, time: int) -> list[list[bytes]]:
        return self._layout.intra_parts(self._codestreams(time), time)

    def _entry_point(self, start: int) -> int:
        """Where to begin decoding: the last periodic intra frame up to `start` that arrived complete."""
        for time in range(start - start % self._layout.key_interval, 0, -self._layout.key_interval):
            header = self._frame_header(time)
            if header and header.sizes == tuple(sum(map(len, parts)) for parts in self._intra_parts(time)):
                return time
        return 0

    def _decode(self, time: int) -> None:
        header, parts = self._frame_header(time), self._intra_parts(time)
        if header.kind >= REFRESH if header else any(map(any, parts)):
            self._restart(self._intra(time, header, parts))
            return
        if not self._shown:
            self._restart(self._first_picture(time))
        self._inter(time, header)

    def _restart(self, picture: Picture) -> None:
        """Reset every loop to an intra picture."""
        self._shown = picture
        self._loops = [picture] * self._layout.loops
        self._drift = Drift()
        self._weights = (ZERO_WEIGHT, ZERO_WEIGHT)
        self._energies = [(0, 0)] * len(self._energies)

    def _slices(self, parts: Sequence[Sequence[bytes]]) -> list[Picture | None]:
        pairs = zip(self._layout.textures, parts, strict=True)
        tasks = [self._pool.submit(texture.decode, own, True) if own[0] else None for texture, own in pairs]
        return [task.result() if task else None for task in tasks]

    def _intra(self, time: int, header: FrameHeader | None, parts: list[list[bytes]]) -> Picture:
        """Decode an intra frame, concealing damaged slices from the previous frame.

        A slice is concealed if it is lost or, except at a scene cut, if less than half of it arrived.
        """
        layout = self._layout
        slices = self._slices(parts)
        damaged = False
        for index, own in enumerate(parts):
            arrived = sum(map(len, own))
            size = header.sizes[index] if header else None
            if arrived == size:
                slices[index] = slices[index] or layout.textures[index].decode(own, True)
                continue
            damaged |= bool(header) or not own[0]
            if self._shown and (not own[0] or (header and header.kind != CUT and 2 * arrived < (size or 0))):
                slices[index] = layout.rows_of(self._shown, index)
        if not any(slices):
            return self._first_picture(time)
        self._depacketiser.damage.lost_keys += damaged
        return stacked(fill_lost_slices(slices, layout))

    def _first_picture(self, time: int) -> Picture:
        """The next intra frame, to replace a lost one that has no picture before it."""
        self._depacketiser.damage.lost_keys += 1
        for later in itertools.takewhile(self._depacketiser.exists, range(time + 1, time + _LONGEST_SEARCH)):
            if any(slices := self._slices(self._intra_parts(later))):
                return stacked(fill_lost_slices(slices, self._layout))
        return self._layout.geometry.blank()

    def _received(self, time: int, index: int) -> list[Slice]:
        """What arrived of a slice's atoms, from each description that carries them."""
        layout, codestreams = self._layout, self._codestreams(time)
        numbers = (layout.atom_number(time, index, each) for each in layout.descriptions_of(time, index))
        bands, roles = layout.slices[index], layout.loops > 1
        return [decode_slice(data, bands, roles) if data else _LOST for data in map(codestreams.get, numbers)]

    def _inter(self, time: int, header: FrameHeader | None) -> None:
        layout, geometry = self._layout, self._layout.geometry
        slices = 0 if header and header.kind == MOTION_ONLY else len(layout.slices)
        received = [self._received(time, index) for index in range(slices)]
        field = decode_field(header.motion, geometry.shapes[0], PAST, layout.model) if header else None
        self._depacketiser.damage.lost_motion += not field
        if not header and all(each is _LOST for pair in received for each in pair):
            return
        self._weights = header.weights if header else self._weights
        if layout.loops > 1:
            atoms = self._atoms_by_loop(received)
        else:
            atoms = [np.concatenate([NO_ATOMS, *(only.atoms for (only,) in received)])]
        submit = self._pool.submit
        pairs = zip(self._loops, atoms, strict=True)
        tasks = [submit(add_atoms, submit(predict, loop, field, geometry), own) for loop, own in pairs]
        self._loops = [task.result() for task in tasks]
        self._shown = self._combined() if layout.loops > 1 else self._loops[CENTRAL]

    def _atoms_by_loop(self, received: list[list[Slice]]) -> list[Array]:
        """The atoms for each of the three loops. The estimated energy of lost atoms adds to its drift."""
        central = [NO_ATOMS]
        sides = [[NO_ATOMS], [NO_ATOMS]]
        missed = [0, 0, 0]
        counts = [sum(len(pair[side].atoms) for pair in received) for side in range(2)]
        for index, pair in enumerate(received):
            central.append(max((_of_role(each.atoms, SHARED) for each in pair), key=len))
            central += [_of_role(each.atoms, OWN) for each in pair]
            if whole := next((each for each in pair if each.complete), None):
                self._energies[index] = energy(_of_role(whole.atoms, OWN)), energy(whole.atoms)
            for side, (mine, other) in enumerate((pair, pair[::-1])):
                copies = (
                    not mine.complete
                    and len(other.atoms) > len(mine.atoms)
                    and should_copy_atoms(counts, side)
                )
                sides[side].append((other if copies else mine).atoms)
                if not mine.complete:
                    own, everything = self._energies[index]
                    missed[CENTRAL] += max(own - energy(_of_role(mine.atoms, OWN)), 1)
                    missed[1 + side] += max(everything - energy(mine.atoms), 1)
            if not whole:
                missed[CENTRAL] += self._energies[index][1] // 2
        self._drift.add(missed)
        return [np.concatenate(each) for each in (central, *sides)]

    def _combined(self) -> Picture:
        """The picture to show: the encoder's blend of the loops or, after a loss, a blend by their drift."""
        combination = self._layout.combination
        shares = shares_of(self._weights)
        shown = self._loops[CENTRAL] if combination == "off" else combined(self._loops, shares)
        if combination == "feedback":
            self._loops[CENTRAL] = shown
            self._drift.feed_back(shares)
        return combined(self._loops, self._drift.shares()) if any(self._drift.errors) else shown
