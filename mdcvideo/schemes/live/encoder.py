"""Encoding of one live frame: motion, residual, protection and reconstruction."""

from __future__ import annotations

import functools
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.jit.pool import SERIAL, Pool
from mdcvideo.media.format import Frame, VideoFormat
from mdcvideo.media.picture import PICTURE_BITS, Geometry, Picture, to_picture
from mdcvideo.motion.coding import encode_field
from mdcvideo.motion.field import BOTH, Field, MotionModel, still_field
from mdcvideo.motion.pyramid import Pyramid, build_pyramid
from mdcvideo.motion.search import find_motion
from mdcvideo.rate.layers import Protector
from mdcvideo.schemes.live.decoder import FrameDecoder, Reference, References
from mdcvideo.schemes.live.effort import FrameEffort, frame_effort
from mdcvideo.schemes.live.loop_filter import StrengthFit
from mdcvideo.schemes.live.rate_control import MAX_STEP, Budget, StepControl
from mdcvideo.schemes.live.structure import Structure
from mdcvideo.schemes.live.syntax import FrameHeader, FrameParts
from mdcvideo.spatial.texture import EmbeddedCodestream, Target
from mdcvideo.stream.md_fec import Layout

_MOTION_STEP = 1.25
"""A factor on the step that sets motion's Lagrangian; tuned on five clips."""
_FINEST_MOTION_STEP = 7.5
"""In 8-bit levels. A finer search would take long, and mostly fit noise."""
_MAX_MOTION_SHARE = 0.7
"""Motion that would take more of the budget than this is searched again, more coarsely."""
_SAMPLED_ROWS = 17
_LEVEL = 1 << PICTURE_BITS - 8


@dataclass
class CodedFrame:
    data: bytes
    layout: Layout
    rows: int
    """How many packets to send."""
    key: bool
    reconstruct: Callable[[], References]

    @functools.cached_property
    def references(self) -> References:
        """What a decoder that gets all of it will hold. It is worked out on first use, after sending."""
        return self.reconstruct()


class FrameEncoder:
    """Codes one frame after another. Its caller says what the receiver holds, and what the link can take."""

    def __init__(
        self,
        format: VideoFormat,
        preset: str,
        control: StepControl,
        pool: Pool = SERIAL,
        remembered: int = 0,
        key_interval: int | None = None,
    ) -> None:
        """`remembered` is for its `FrameDecoder`."""
        self._format, self._preset, self._pool = format, preset, pool
        self.decoder = FrameDecoder(Geometry.of(format), remembered, pool)
        self._structure = Structure(format.height, float(format.fps), key_interval)
        self._control = control
        self._pyramid = functools.lru_cache(maxsize=4)(_pyramid)
        self._fits = defaultdict[float, StrengthFit](StrengthFit)
        """For each kind of frame, by its factor on the step."""
        self._code_rate = 1.0
        """The share of recent frames' rows that was not parity."""

    def encode(
        self,
        frame: Frame,
        references: References | None,
        budget: Budget,
        protector: Protector,
        refresh: bool,
        hurried: bool = False,
    ) -> CodedFrame:
        """Code a frame, as a key frame if there are no `references`. `budget` includes parity and framing."""
        header, factor = self._structure.next(references is None, refresh)
        references = references or self.decoder.initial
        steady = self._control.steady_step(budget)
        picture = to_picture(frame, self._format.depth)
        step = steady and factor * steady
        room = Budget(*(self._code_rate * (size - protector.overhead(size)) for size in budget))
        effort = frame_effort(self._preset, self._format, hurried)
        field, motion = self._motion(picture, references, header, step, room.most, effort)
        prediction = self.decoder.predict(references, header, field)
        start = len(bytes(FrameParts(header, motion)))
        residual, cut, step = self._residual(
            picture, prediction, step, Budget(*(max(size - start, 0) for size in room)), effort
        )

        curve = _frame_curve(start, _gain(picture, references.previous.picture, prediction), residual)
        wanted = (start + residual.length_at(Target(step).slope)) / self._code_rate
        size = (
            min(max(wanted + protector.overhead(wanted), budget.least), budget.most)
            if steady
            else budget.most
        )
        layout, rows = protector.protect(curve, size)
        self._code_rate += ((layout.length + len(layout.table)) / (rows * layout.width) - self._code_rate) / 3
        self._control.update(budget, step / factor)

        fit = self._fits[factor] if effort.loop_filter else None
        header = header._replace(strengths=fit.strengths) if fit else header
        parts = FrameParts(header, motion, cut(layout.length - start))
        reconstruct = functools.partial(self._reconstruct, parts, references, prediction, picture, fit)
        return CodedFrame(bytes(parts), layout, rows, header.key, reconstruct)

    def _reconstruct(
        self,
        parts: FrameParts,
        references: References,
        prediction: Picture,
        source: Picture,
        fit: StrengthFit | None,
    ) -> References:
        header, _, residual = parts
        picture = prediction
        if residual:
            picture, correlations = self.decoder.reconstruct(
                prediction, header, residual, source if fit else None
            )
            if fit:
                fit.learn(correlations)
        references = references.after(header, picture)
        self._pyramid(references.previous)
        return references

    def _motion(
        self,
        picture: Picture,
        references: References,
        header: FrameHeader,
        step: float | None,
        room: float,
        effort: FrameEffort,
    ) -> tuple[Field | None, bytes]:
        if header.key:
            return None, b""
        pyramids = [self._pyramid(reference) for reference in references[: effort.references]]
        level, model = (
            max(_MOTION_STEP * (step or MAX_STEP) / _LEVEL, _FINEST_MOTION_STEP),
            MotionModel(ratio=header.ratio),
        )
        for coarser in (1, 3, 20):
            field = find_motion(
                picture, pyramids, level * coarser, self.decoder.geometry, model, effort.search, self._pool
            )._replace(directions=BOTH)
            if len(motion := encode_field(field)) <= _MAX_MOTION_SHARE * room:
                return field, motion
        field = still_field(picture[0].shape, BOTH, model)
        return field, encode_field(field)

    def _residual(
        self, picture: Picture, prediction: Picture, step: float | None, budget: Budget, effort: FrameEffort
    ) -> tuple[EmbeddedCodestream, Callable[[int], bytes], float]:
        """The coded residual, the function that cuts it, and its step: `step`, if that suits the budget."""
        coder = self.decoder.residual_coder
        coefficients, counts = coder.transform(picture, prediction)
        step = self._control.step_within(step, counts, budget)
        residual, cut = coder.encode_residual(
            coefficients, Target(step, spare_passes=effort.spare_passes), budget.most
        )
        self._control.learn_size(step, counts, residual.length_at(Target(step).slope))
        return residual, cut, step


def _pyramid(reference: Reference) -> Pyramid:
    return build_pyramid(reference.picture[0], PICTURE_BITS)


def _gain(picture: Picture, previous: Picture, prediction: Picture) -> float:
    """About how much squared error the prediction removes, against showing the previous frame again."""
    wanted = picture[0][::_SAMPLED_ROWS].astype(np.float32)
    errors = [float(np.square(wanted - each[0][::_SAMPLED_ROWS]).sum()) for each in (previous, prediction)]
    return _SAMPLED_ROWS * (errors[0] - errors[1])


def _frame_curve(start: int, gain: float, residual: EmbeddedCodestream) -> Array:
    """R-D points for the whole frame, whose first `start` bytes remove a squared error of `gain`."""
    points = residual.rd_points + np.array([start, 0])
    return np.vstack([[start, max(gain / start, points[:, 1].max(initial=1))], points])
