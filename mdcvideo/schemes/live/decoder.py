"""Decoding of one live frame. The encoder runs the same code, so both hold the same references."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.jit.pool import SERIAL, Pool
from mdcvideo.media.picture import Geometry, Picture
from mdcvideo.motion.coding import decode_field
from mdcvideo.motion.field import BOTH, CELL, Field, MotionModel
from mdcvideo.motion.obmc import add_prediction
from mdcvideo.motion.obmc_window import ramp
from mdcvideo.schemes.live.loop_filter import reconstructed
from mdcvideo.schemes.live.syntax import STRIPE_UNIT, FrameHeader, FrameParts
from mdcvideo.spatial.residual import ResidualCoder
from mdcvideo.stream.bits import Malformed

_FADE_ROWS = 8
"""The prediction fades out over this many luma rows beside a stripe, as a hard edge would cost bits."""


@dataclass(eq=False)
class Reference:
    """A reconstructed picture, which never changes."""

    picture: Picture


class References(NamedTuple):
    """All that a decoder remembers. `previous` is also the picture on the screen."""

    previous: Reference
    older: Reference

    def after(self, header: FrameHeader, picture: Picture) -> References:
        latest = Reference(picture)
        if header.refreshes:
            return References(latest, latest)
        return References(latest, self.older if header.keeps_older else self.previous)


class FrameDecoder:
    def __init__(self, geometry: Geometry, remembered: int = 0, pool: Pool = SERIAL) -> None:
        """A sender decodes its latest frames again after a loss. It is quicker if they are `remembered`."""
        self.geometry, self._pool = geometry, pool
        self.residual_coder = ResidualCoder(geometry, pool)
        self._decode_residual = functools.lru_cache(remembered)(self.residual_coder.decode_residual)
        grey = Reference(geometry.blank())
        self.initial = References(grey, grey)

    def decode(self, references: References, data: bytes) -> References:
        """The references after any prefix of a frame. A frame without its motion changes nothing."""
        try:
            header, motion, residual = FrameParts.parse(data)
        except Malformed:
            return references
        field = None
        if not header.key:
            field = decode_field(motion, self.geometry.shapes[0], BOTH, MotionModel(ratio=header.ratio))
            if field is None:
                return references
        picture = self.predict(references, header, field)
        return references.after(
            header, self.reconstruct(picture, header, residual)[0] if residual else picture
        )

    def reconstruct(
        self, prediction: Picture, header: FrameHeader, residual: bytes, source: Picture | None = None
    ) -> tuple[Picture, Array]:
        """Decode the residual, and give what `loop_filter.reconstructed` does."""
        decoded = self._decode_residual(residual)
        return reconstructed(prediction, decoded, header, self.geometry, self._pool, source)

    def predict(self, references: References, header: FrameHeader, field: Field | None) -> Picture:
        """The prediction of a frame, which has no `field` if it is a key frame.

        A stripe makes this gradual decoding refresh (GDR). Rows above it are predicted only from the rows
        above it, which earlier stripes have cleaned. If `header.stripe` has no height, it only marks that
        boundary.
        """
        grey = self.initial.previous.picture
        if field is None:
            return grey
        pictures = [reference.picture for reference in references]
        prediction = add_prediction(grey, 1, field, pictures, self.geometry, self._pool)
        if not header.stripe:
            return prediction
        top, bottom = (min(STRIPE_UNIT * each, self.geometry.shapes[0][0]) for each in header.stripe)
        if top:
            above = [self._rows(picture, 0, top) for picture in (grey, *pictures)]
            clean_field = field._replace(cells=field.cells[: -(-top // CELL)])
            clean = add_prediction(above[0], 1, clean_field, above[1:], self.geometry, self._pool)
            for plane, rows in zip(prediction, clean, strict=True):
                plane[: len(rows)] = rows
        if bottom > top:
            self._clear_stripe(prediction, top, bottom)
        return prediction

    def _rows(self, picture: Picture, top: int, bottom: int) -> Picture:
        shifts = [down for down, _ in self.geometry.subsampling]
        return tuple(
            plane[-(-top >> down) : -(-bottom >> down)] for plane, down in zip(picture, shifts, strict=True)
        )

    def _clear_stripe(self, prediction: Picture, top: int, bottom: int) -> None:
        for plane in self._rows(prediction, top, bottom):
            plane[:] = 0
        above = [plane[::-1] for plane in self._rows(prediction, max(top - _FADE_ROWS, 0), top)]
        for plane in (*above, *self._rows(prediction, bottom, bottom + _FADE_ROWS)):
            weights = [ramp(row - len(plane) // 2, len(plane)) for row in range(len(plane))]
            plane[:] = plane * np.array(weights, np.int32)[:, None] // ramp(0, 0)
