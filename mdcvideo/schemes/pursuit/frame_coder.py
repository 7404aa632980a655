"""Coding one frame from the loops' reference pictures. It keeps no state, so rate control may retry."""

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
from mdcvideo.schemes.pursuit.coding import encode_slice
from mdcvideo.schemes.pursuit.layout import MOTION_ONLY, PREDICTED, FrameHeader, PursuitLayout
from mdcvideo.schemes.pursuit.loops import CENTRAL, combined, likeliest_weights, predict, shares_of, stacked
from mdcvideo.schemes.pursuit.search import SearchSettings, find_atoms
from mdcvideo.spatial.texture import Target

# Tuned on QCIF at 10 frames/s and 40 to 90 kbit/s. The first two are ratios to the threshold.
_QUANTISER_STEP = 0.65
_MOTION_STEP = 0.45
_BITS_PER_ATOM = 20
"""An atom at the threshold costs about this, so the Lagrange multiplier is threshold ** 2 over it."""
_ENERGY_SHARES = {"fast": 0.15, "medium": 0.4, "slow": 1.0}
"""`SearchSettings.energy_share` for each preset."""
_COUNT_TRIES, _COUNT_REACH = 6, 1 / 3
"""For a fixed count of atoms: the most searches, and the fraction of the threshold that they go down to."""

_EFFORTS = EFFORTS | {"medium": Effort()}
"""Pictures at these rates are small, so there is time to refine motion under overlap."""


class CodedFrame(NamedTuple):
    codestreams: list[Codestream]
    loops: tuple[Picture, ...]
    """What each loop predicts the next frame from."""
    shown: Picture
    """What a decoder shows if nothing is lost."""
    thresholds: tuple[float, ...] = ()
    """For each loop, roughly the amplitude of its last atom."""
    central_share: float = 0.0
    """The number of the central loop's atoms, over the number sent in all descriptions."""


class AtomSet(NamedTuple):
    atoms: Array
    step: int
    """An index into STEPS."""
    threshold: float


class Prediction(NamedTuple):
    """A source picture, its coded motion field, and each loop's motion-compensated prediction of it."""

    picture: Picture
    time: int
    motion: bytes
    loops: tuple[Picture, ...]


@dataclass
class FrameCoder:
    layout: PursuitLayout
    preset: str
    pool: Pool
    finest: float
    """The least threshold that can still change a decoded sample."""
    shape_costs: Array
    """The bits that the search charges for each shape, beyond the mean."""

    def _repeated(self, number: int, data: bytes) -> Codestream:
        """A codestream that is repeated in every description."""
        return Codestream.base_layer(number, data, description_mask=(1 << self.layout.descriptions) - 1)

    def _frame_header(self, time: int, header: FrameHeader) -> Codestream:
        return self._repeated(self.layout.header_number(time), self.layout.write_header(header))

    def embedded(self, picture: Picture, time: int, target: Target) -> Gop:
        """A picture's embedded wavelet codestreams, to be cut by `intra_codestreams`."""
        layout, codestreams = self.layout, []
        for index, texture in enumerate(layout.textures):
            coded = texture.encode(layout.rows_of(picture, index), True, target)
            for number, each in zip(layout.intra_numbers(time, index), coded, strict=True):
                codestreams.append(Codestream(number, *each))
        return Gop(0, 1, codestreams)

    def intra_codestreams(self, embedded: Gop, size: float, time: int, kind: int) -> list[Codestream]:
        """An intra frame's header, and its codestreams cut by PCRD to `size` bytes in all."""
        pairs = zip(embedded.codestreams, embedded.lengths(size), strict=True)
        cut = {codestream.number: codestream.data[:length] for codestream, length in pairs if length}
        sizes = tuple(sum(map(len, parts)) for parts in self.layout.intra_parts(cut, time))
        return [
            self._frame_header(time, FrameHeader(kind, sizes=sizes)),
            *map(self._repeated, cut, cut.values()),
        ]

    def intra(self, codestreams: list[Codestream], time: int) -> CodedFrame:
        """Decode an intra frame's codestreams, and restart every loop from the result."""
        layout = self.layout
        sent = {codestream.number: codestream.data for codestream in codestreams}
        pairs = zip(layout.textures, layout.intra_parts(sent, time), strict=True)
        picture = stacked([texture.decode(parts, True) for texture, parts in pairs])
        return CodedFrame(codestreams, (picture,) * layout.loops, picture)

    def predict(self, picture: Picture, time: int, loops: Sequence[Picture], threshold: float) -> Prediction:
        """Search motion against the central loop's reference, and compensate every loop by that field."""
        geometry = self.layout.geometry
        step = _MOTION_STEP * threshold / (1 << PICTURE_BITS - 8)
        pyramid = build_pyramid(loops[CENTRAL][0], geometry.bits)
        field = find_motion(picture, [pyramid], step, geometry, self.layout.model, _EFFORTS[self.preset])
        tasks = [self.pool.submit(predict, loop, field, geometry) for loop in loops]
        return Prediction(picture, time, encode_field(field), tuple(task.result() for task in tasks))

    def find_above(
        self, picture: Picture, base: Picture, threshold: float, most: int = MAX_ATOMS, reach: float = 1
    ) -> AtomSet:
        """Up to `most` atoms of `picture` minus `base`, down to `reach` times the threshold.

        The quantiser's step follows the threshold.
        """
        code = int(np.abs(np.log(STEPS / (_QUANTISER_STEP * threshold))).argmin())
        rate_costs = (self.shape_costs * threshold**2 / _BITS_PER_ATOM).astype(np.int64)
        least = max(reach * threshold, self.finest)
        most = min(most, MAX_ATOMS, 2 * sum(plane.size for plane in picture))
        # Near the finest threshold a tile's whole error may lie in one sample.
        energy_share = max(_ENERGY_SHARES[self.preset], min(2 * self.finest / least, 1.0))
        settings = SearchSettings(int(STEPS[code]), most, math.ceil(least), rate_costs, energy_share)
        return AtomSet(find_atoms(picture, base, settings) if most else NO_ATOMS, code, threshold)

    def find_count(self, picture: Picture, base: Picture, guess: float, count: int) -> AtomSet:
        """Find `count` atoms. The step must suit the last one, so a bad `guess` costs a new search."""
        for _ in range(_COUNT_TRIES):
            found = self.find_above(picture, base, guess, count, _COUNT_REACH)
            if len(found.atoms) < count or not count:
                reached = guess * _COUNT_REACH if count else guess
            else:
                reached = float(np.abs(found.atoms[-(count // 4 + 1) :, AMPLITUDE]).mean()) * 0.9
            guess, tried = max(reached, self.finest), guess
            if 0.5 < guess / tried < 2:
                break
        return found._replace(threshold=guess)

    def _side(self, picture: Picture, predicted: Picture, own: Array, guess: float, count: int) -> AtomSet:
        """A side loop's atoms: its `own` share of the central loop's, and `count` more for what is left."""
        found = self.find_count(picture, add_atoms(predicted, own), guess, count)
        found.atoms[:, ROLE] = SIDE
        return found._replace(atoms=np.concatenate([own, found.atoms]))

    def _sides(
        self, prediction: Prediction, atoms: Array, counts: tuple[int, int], guesses: Sequence[float]
    ) -> list[AtomSet]:
        """Deal the central loop's atoms to the descriptions, and find each side loop's further atoms."""
        shared, tasks = atoms[: counts[0]].copy(), []
        shared[:, ROLE] = SHARED
        for side, (predicted, guess) in enumerate(zip(prediction.loops[1:], guesses, strict=True)):
            # Atoms alternate between the descriptions, and the one that gets the first alternates by frame.
            own = np.concatenate([shared, atoms[counts[0] + (side + prediction.time) % 2 :: 2]])
            tasks.append(self.pool.submit(self._side, prediction.picture, predicted, own, guess, counts[1]))
        return [task.result() for task in tasks]

    def inter(
        self, prediction: Prediction, central: AtomSet, counts: tuple[int, int], guesses: Sequence[float]
    ) -> CodedFrame:
        """Code a predicted frame. `counts` are L and S, and `guesses` the side loops' last thresholds."""
        layout = self.layout
        picture, time, motion, predicted = prediction
        sides = self._sides(prediction, central.atoms, counts, guesses) if layout.loops > 1 else []
        loops = [add_atoms(base, each.atoms) for base, each in zip(predicted, (central, *sides), strict=True)]
        shown, weights = loops[CENTRAL], (0, 0)
        if layout.combination != "off":
            weights = likeliest_weights(picture, loops)
            shown = combined(loops, shares_of(weights))
        if layout.combination == "feedback":
            loops[CENTRAL] = shown
        sent = sum(len(found.atoms) for found in sides or [central])
        codestreams = [
            self._frame_header(time, FrameHeader(PREDICTED if sent else MOTION_ONLY, weights, motion))
        ]
        for index, bands in enumerate(layout.slices if sent else ()):
            for description in layout.descriptions_of(time, index):
                found = sides[description] if sides else central
                data = encode_slice(found.atoms, (central.step, found.step), bands, bool(sides))
                number = layout.atom_number(time, index, description)
                codestreams.append(Codestream.base_layer(number, data, description_mask=1 << description))
        thresholds = tuple(found.threshold for found in (central, *sides))
        return CodedFrame(codestreams, tuple(loops), shown, thresholds, len(central.atoms) / max(sent, 1))
