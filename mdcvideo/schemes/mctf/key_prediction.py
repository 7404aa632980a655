"""Key frames between entry points, which are predicted from the key frame before.

Unlike the lifting, this is a closed loop: the reference is the previous key frame as the decoder is expected
to have it. So coding errors do not add up along the chain, and each key frame can refine the last. If the
stream is cut elsewhere, or damaged, the difference lasts until the next entry point.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mdcvideo.media.picture import Picture
from mdcvideo.motion.coding import encode_field
from mdcvideo.motion.field import Field
from mdcvideo.motion.obmc import add_prediction
from mdcvideo.schemes.mctf.subbands import CodedTexture, SubbandCoder
from mdcvideo.spatial.texture import EmbeddedCodestream, Target
from mdcvideo.temporal.analysis import Analysis, Signal
from mdcvideo.temporal.filters import HAAR
from mdcvideo.temporal.plan import KEY_LEVEL, Lift

KEY_LIFT = Lift(HAAR, update=False)
_MOST_INHERITED, _INHERITANCE_DECAY = 0.95, 3.0
"""The share of its error that a key frame passes on in a still scene; and how fast that falls as the coarsest
detail frame grows relative to the key frame. Tuned on four clips, for which the optimum is flat."""
_COMMITMENT = 2.0
"""A reference keeps the length at which it was predicted from, if the final slope is within this factor."""


class CodedKey(NamedTuple):
    texture: CodedTexture
    field: Field | None = None
    """None if it is coded alone."""
    reference: Picture | None = None

    def committed(self, slope: float) -> CodedKey:
        """With R-D points that hold the cut at `slope`. Any other cut would spoil the key frames after it."""
        codestreams = []
        for data, rd_points in self.texture.codestreams:
            lengths, slopes = rd_points.T
            slopes = np.where(slopes >= slope, np.maximum(slopes, slope * _COMMITMENT), slopes / _COMMITMENT)
            codestreams.append(EmbeddedCodestream(data, np.column_stack([lengths, slopes])))
        return self._replace(texture=self.texture._replace(codestreams=codestreams))


@dataclass
class KeyCoder:
    coder: SubbandCoder
    analysis: Analysis

    def weighted(self, key: Signal, detail: Signal | None, followers: int, step: float) -> Signal:
        """The key frame, with the weight that it gains from the `followers` that are predicted from it.

        Each inherits the errors of the last where it needs no residual. How much that is, is judged by how
        well the GOP's coarsest `detail` frame was predicted, so as to add no delay.
        """
        if not (followers and detail and step):
            return key
        target = Target(step, spare_passes=0)
        alone, predicted = (
            self.coder.texture(signal._replace(weight=key.weight), level, target).size_at(target.slope)
            for signal, level in ((key, 0), (detail, KEY_LEVEL))
        )
        inherited = _MOST_INHERITED * math.exp(-_INHERITANCE_DECAY * predicted / max(alone, 1))
        return key._replace(weight=key.weight * sum(inherited**n for n in range(followers + 1)))

    def code(self, key: Signal, reference: Picture | None, target: Target, gop: int) -> CodedKey:
        """Code a key frame from the `reference`, or alone if there is none or that is cheaper."""
        alone = self.coder.texture(key, 0, target, gop)
        if reference is None:
            return CodedKey(alone)
        past = Signal(reference)
        search_step = target.step * (key.basis.energy / key.weight) ** 0.5
        detail = self.analysis.predict(KEY_LIFT, search_step, key, past, self.analysis.pyramid(past))
        assert detail.field
        residual = self.coder.texture(detail._replace(weight=key.weight), KEY_LEVEL, target)
        if len(encode_field(detail.field)) + residual.size_at(target.slope) < alone.size_at(target.slope):
            return CodedKey(residual, detail.field, reference)
        return CodedKey(alone)

    def decoded(self, key: CodedKey, step: float) -> Picture:
        """The picture that a decoder gets if the codestreams are cut at `step`."""
        picture = key.texture.decoded(Target(step).slope, key.field is None)
        if key.field is None or key.reference is None:
            return picture
        return add_prediction(picture, 1, key.field, [key.reference], self.coder.geometry)
