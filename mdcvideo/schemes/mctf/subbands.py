"""The coding of one subband frame: its texture by the profile that suits it, and its numbered codestreams."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mdcvideo.media.picture import Geometry, Picture
from mdcvideo.motion.coding import encode_field
from mdcvideo.motion.field import Field
from mdcvideo.rate.curve import EMPTY_CURVE, RdCurve
from mdcvideo.rate.gop import Codestream, with_base_layer
from mdcvideo.rate.size_model import estimated_curve
from mdcvideo.schemes.mctf.tools import Tools
from mdcvideo.spatial.synthetic import is_mostly_flat, prefers_haar
from mdcvideo.spatial.texture import CHROMA_GAIN, EmbeddedCodestream, Target, Texture, shifted, texture_for
from mdcvideo.stream.codestreams import MOTION_PART, codestream_number
from mdcvideo.temporal.analysis import Signal
from mdcvideo.temporal.plan import SYNTHETIC

_MOTION_SURCHARGE = 1.6
"""A factor on motion bytes in RDO: through the update step, a busy field costs bits at coarser levels too."""


class Place(NamedTuple):
    """Which codestream numbers and descriptions a subband frame gets."""

    subband_index: int = 0
    texture: int | None = 0
    """The description mask of its texture, or None if that is not sent. Likewise for its motion."""
    motion: int | None = 0


class CodedTexture(NamedTuple):
    coder: Texture
    codestreams: list[EmbeddedCodestream]

    def size_at(self, slope: float) -> int:
        return sum(each.length_at(slope) for each in self.codestreams)

    def decoded(self, slope: float, key: bool, dering: bool = True) -> Picture:
        """The picture that a decoder gets if the codestreams are cut at `slope`."""
        return self.coder.decode(
            [each.data[: each.length_at(slope)] for each in self.codestreams], key, dering
        )


@dataclass(frozen=True)
class SubbandCoder:
    """In its methods, `level` is a detail frame's temporal level, or 0 for a key frame."""

    geometry: Geometry
    gop_length: int
    tools: Tools

    def texture(self, signal: Signal, level: int, target: Target, gop: int = 0) -> CodedTexture:
        synthetic = signal.synthetic
        if not level and self.tools.synthetic and is_mostly_flat(signal.picture):
            synthetic = prefers_haar(signal.picture, signal.picture, target.step / math.sqrt(signal.weight))
        coder = texture_for(self.geometry, self.tools.profile(level, synthetic, gop))
        return CodedTexture(
            coder, coder.encode(signal.picture, not level, target._replace(weight=signal.weight))
        )

    def estimate(self, signal: Signal, level: int, place: Place) -> tuple[RdCurve, int]:
        """The likely R-D curve of a subband frame's texture, and its motion's bytes, with any copies."""
        curve, motion = EMPTY_CURVE, 0
        if place.texture is not None and signal.weight:
            coder = texture_for(self.geometry, self.tools.profile(level, signal.synthetic))
            coefficients = coder.analyse(
                shifted(signal.picture, coder.means_of(signal.picture, not level), -1)
            )
            curve = estimated_curve(coder, coefficients, signal.weight)
        if signal.field and place.motion is not None:
            motion = len(encode_field(signal.field)) * (place.motion.bit_count() or 1)
        return curve.copied((place.texture or 0).bit_count() or 1), motion

    def codestreams(
        self, signal: Signal, time: int, level: int, place: Place, target: Target
    ) -> list[Codestream]:
        """The motion and texture codestreams of one subband frame."""
        texture = None
        if place.texture is not None and signal.weight:
            texture = self.texture(signal, level, target, time // self.gop_length)
        return self.numbered(signal.field, texture, time, level, place, target.slope)

    def numbered(
        self,
        field: Field | None,
        texture: CodedTexture | None,
        time: int,
        level: int,
        place: Place,
        slope: float,
    ) -> list[Codestream]:
        """The same for a texture that is already coded, and is expected to be cut at `slope`."""
        codestreams, index = [], place.subband_index
        if texture and texture.coder.profile == self.tools.synthetic:
            index |= SYNTHETIC
        if field and place.motion is not None:
            number = codestream_number(self.gop_length, time, MOTION_PART, index)
            codestreams.append(Codestream.base_layer(number, encode_field(field), 1 + level, place.motion))
        for part, (data, rd_points) in enumerate(texture.codestreams if texture else (), MOTION_PART + 1):
            if not level and part == 1 and data:
                rd_points = with_base_layer(rd_points, slope)
            number = codestream_number(self.gop_length, time, part, index)
            codestreams.append(Codestream(number, data, rd_points, place.texture or 0))
        return codestreams

    def rd_cost(self, detail: Signal, step: float) -> float:
        """The exact Lagrangian cost D + slope x R of a detail frame, found by coding and decoding it."""
        assert detail.field
        target = Target(step, spare_passes=0)
        coded = self.texture(detail, 1, target)
        pairs = zip(detail.picture, coded.decoded(target.slope, key=False, dering=False), strict=True)
        luma, *chroma = (int(np.square(one - other, dtype=np.int64).sum()) for one, other in pairs)
        size = coded.size_at(target.slope) + len(encode_field(detail.field)) * _MOTION_SURCHARGE
        return detail.weight * (luma + CHROMA_GAIN**2 * sum(chroma)) + target.slope * size
