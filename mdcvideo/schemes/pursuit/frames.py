"""Coding one frame from the loops' last pictures. Nothing here has state, so rate control may try again."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.jit.pool import Pool
from mdcvideo.media.picture import PICTURE_BITS, Picture
from mdcvideo.motion.coding import encode_field
from mdcvideo.motion.pyramid import build_pyramid
from mdcvideo.motion.rd_cost import EFFORTS, Effort
from mdcvideo.motion.search import find_motion
from mdcvideo.rate.gop import Codestream, Gop
from mdcvideo.schemes.pursuit.atoms import (
    AMPLITUDE,
    MAX_ATOMS,
    NO_ATOMS,
    ROLE,
    SHARED,
    SIDE,
    STEPS,
    add_atoms,
)
from mdcvideo.schemes.pursuit.coding import encode_slice, shape_bits
from mdcvideo.schemes.pursuit.layout import BARE, PREDICTED, Head, Layout
from mdcvideo.schemes.pursuit.loops import CENTRAL, combined, likeliest_weights, predict, shares_of, stacked
from mdcvideo.schemes.pursuit.search import StopRule, find_atoms
from mdcvideo.spatial.texture import Target

# Tuned on QCIF at 10 frames/s and 40 to 90 kbit/s. The first two are ratios to the threshold.
_QUANTISER_STEP = 0.65
_MOTION_STEP = 0.45
_BITS_AN_ATOM = 20
_HOPES = {"fast": 0.15, "medium": 0.4, "slow": 1.0}
_TRIES_FOR_A_COUNT, _REACH = 6, 1 / 3

_EFFORTS = EFFORTS | {"medium": Effort()}
"""Pictures at these rates are small, so there is time to refine motion under overlap."""


class Coded(NamedTuple):
    codestreams: list[Codestream]
    loops: tuple[Picture, ...]
    """What each loop predicts the next frame from."""
    shown: Picture
    """What a decoder shows that has everything."""
    thresholds: tuple[float, ...] = ()
    """Of each loop, about the size of its last atom."""
    central_share: float = 0.0
    """The central loop's atoms, over all that are sent."""


class Found(NamedTuple):
    atoms: Array
    step: int
    """An index into STEPS."""
    threshold: float


class Prediction(NamedTuple):
    picture: Picture
    time: int
    motion: bytes
    loops: tuple[Picture, ...]


@dataclass
class FrameCoder:
    layout: Layout
    preset: str
    pool: Pool
    finest: float
    """The least threshold that can still change a decoded sample."""

    def _everywhere(self, number: int, data: bytes) -> Codestream:
        return Codestream.base_layer(number, data, description_mask=(1 << self.layout.descriptions) - 1)

    def _head(self, time: int, head: Head) -> Codestream:
        return self._everywhere(self.layout.head_codestream(time), self.layout.write_head(head))

    def embedded(self, picture: Picture, time: int, target: Target) -> Gop:
        """A picture's intra codestreams, to be cut by `intra`."""
        layout, codestreams = self.layout, []
        for index, texture in enumerate(layout.textures):
            coded = texture.encode(layout.rows_of(picture, index), True, target)
            codestreams += [
                Codestream(n, *each)
                for n, each in zip(layout.intra_codestreams(time, index), coded, strict=True)
            ]
        return Gop(0, 1, codestreams)

    def intra_codestreams(self, embedded: Gop, size: float, time: int, kind: int) -> list[Codestream]:
        pairs = zip(embedded.codestreams, embedded.lengths(size), strict=True)
        cut = {codestream.number: codestream.data[:length] for codestream, length in pairs if length}
        sizes = tuple(
            sum(len(cut.get(number, b"")) for number in self.layout.intra_codestreams(time, index))
            for index in range(len(self.layout.slices))
        )
        return [self._head(time, Head(kind, sizes=sizes)), *map(self._everywhere, cut, cut.values())]

    def intra(self, codestreams: list[Codestream], time: int) -> Coded:
        layout = self.layout
        sent = {codestream.number: codestream.data for codestream in codestreams}
        picture = stacked(
            [
                texture.decode(
                    [sent.get(number, b"") for number in layout.intra_codestreams(time, index)], True
                )
                for index, texture in enumerate(layout.textures)
            ]
        )
        return Coded(codestreams, (picture,) * layout.loops, picture)

    def predict(self, picture: Picture, time: int, loops: Sequence[Picture], threshold: float) -> Prediction:
        """Motion is sought in the central loop alone, and all three follow it."""
        geometry = self.layout.geometry
        step = _MOTION_STEP * threshold / (1 << PICTURE_BITS - 8)
        pyramid = build_pyramid(loops[CENTRAL][0], geometry.bits)
        field = find_motion(picture, [pyramid], step, geometry, self.layout.model, _EFFORTS[self.preset])
        tasks = [self.pool.submit(predict, loop, field, geometry) for loop in loops]
        return Prediction(picture, time, encode_field(field), tuple(task.result() for task in tasks))

    def above(
        self, picture: Picture, base: Picture, threshold: float, most: int = MAX_ATOMS, reach: float = 1
    ) -> Found:
        """At `most` so many atoms, quantised for a threshold, and none below `reach` times that."""
        code = int(np.abs(np.log(STEPS / (_QUANTISER_STEP * threshold))).argmin())
        prices = (shape_bits() * threshold**2 / _BITS_AN_ATOM).astype(np.int64)
        least = max(reach * threshold, self.finest)
        most = min(most, MAX_ATOMS, 2 * sum(plane.size for plane in picture))
        # Near the finest threshold a tile's whole error may lie in one sample.
        hope = max(_HOPES[self.preset], min(2 * self.finest / least, 1.0))
        aim = StopRule(int(STEPS[code]), most, math.ceil(least), prices, hope)
        return Found(find_atoms(picture, base, aim) if most else NO_ATOMS, code, threshold)

    def counted(self, picture: Picture, base: Picture, guess: float, count: int) -> Found:
        """`count` atoms. The step must suit the last of them, so a bad guess costs a new search."""
        for _ in range(_TRIES_FOR_A_COUNT):
            found = self.above(picture, base, guess, count, _REACH)
            if len(found.atoms) < count or not count:
                reached = guess * _REACH if count else guess
            else:
                reached = float(np.abs(found.atoms[-(count // 4 + 1) :, AMPLITUDE]).mean()) * 0.9
            guess, tried = max(reached, self.finest), guess
            if 0.5 < guess / tried < 2:
                break
        return found._replace(threshold=guess)

    def _side(self, picture: Picture, predicted: Picture, own: Array, guess: float, count: int) -> Found:
        found = self.counted(picture, add_atoms(predicted, own), guess, count)
        found.atoms[:, ROLE] = SIDE
        return found._replace(atoms=np.concatenate([own, found.atoms]))

    def _sides(
        self, prediction: Prediction, atoms: Array, counts: tuple[int, int], guesses: Sequence[float]
    ) -> list[Found]:
        shared, tasks = atoms[: counts[0]].copy(), []
        shared[:, ROLE] = SHARED
        for side, (predicted, guess) in enumerate(zip(prediction.loops[1:], guesses, strict=True)):
            # The larger of each pair goes to each description in turn.
            own = np.concatenate([shared, atoms[counts[0] + (side + prediction.time) % 2 :: 2]])
            tasks.append(self.pool.submit(self._side, prediction.picture, predicted, own, guess, counts[1]))
        return [task.result() for task in tasks]

    def inter(
        self, prediction: Prediction, central: Found, counts: tuple[int, int], guesses: Sequence[float]
    ) -> Coded:
        """`counts` are L and S, and `guesses` the side loops' last thresholds."""
        layout = self.layout
        picture, time, motion, predicted = prediction
        sides = self._sides(prediction, central.atoms, counts, guesses) if layout.loops > 1 else []
        loops = [
            add_atoms(*pair) for pair in zip(predicted, (f.atoms for f in (central, *sides)), strict=True)
        ]
        shown, weights = loops[CENTRAL], (0, 0)
        if layout.combination != "off":
            weights = likeliest_weights(picture, loops)
            shown = combined(loops, shares_of(weights))
        if layout.combination == "feedback":
            loops[CENTRAL] = shown
        sent = sum(len(found.atoms) for found in sides or [central])
        codestreams = [self._head(time, Head(PREDICTED if sent else BARE, weights, motion))]
        for index, bands in enumerate(layout.slices if sent else ()):
            for description in layout.description_mask(time, index):
                found = sides[description] if sides else central
                data = encode_slice(found.atoms, (central.step, found.step), bands, bool(sides))
                codestreams.append(
                    Codestream.base_layer(
                        layout.atom_codestream(time, index, description), data, 0, 1 << description
                    )
                )
        thresholds = tuple(found.threshold for found in (central, *sides))
        return Coded(codestreams, tuple(loops), shown, thresholds, len(central.atoms) / max(sent, 1))
