"""The motion model, as `--set` keys and as a header's parameters."""

from __future__ import annotations

from dataclasses import dataclass

from mdcvideo.motion.field import MotionModel
from mdcvideo.schemes.options import one_of, setting

MODEL_LIMITS = (2, 3, 2)
_PRECISIONS = ("full", "half", "quarter")
_BLOCKS = (8, 16, 32, 64)
_OVERLAPS = (0, 8, 16)


@dataclass(frozen=True)
class MotionSettings:
    precision: str = setting("quarter", one_of(*_PRECISIONS), "precision of motion vectors, in pixels")
    smallest_block: int = setting(8, one_of(*_BLOCKS), "smallest motion block, in pixels")
    overlap: int = setting(16, one_of(*_OVERLAPS), "pixels over which motion blocks blend")

    @property
    def model(self) -> MotionModel:
        return MotionModel(
            _PRECISIONS.index(self.precision), _BLOCKS.index(self.smallest_block), self.overlap
        )


def model_parameters(model: MotionModel) -> tuple[int, int, int]:
    """For a header."""
    return 2 - model.precision, model.smallest_rank, _OVERLAPS.index(model.overlap)


def parameters_model(coarseness: int, smallest_rank: int, overlap: int) -> MotionModel:
    return MotionModel(2 - coarseness, smallest_rank, _OVERLAPS[overlap])
