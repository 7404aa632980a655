"""How much work the encoder spends on a live frame. The decoder needs to know none of it."""

from __future__ import annotations

from typing import NamedTuple

from mdcvideo.media.format import VideoFormat
from mdcvideo.motion.rd_cost import EFFORTS, Effort

_LARGE_PICTURE = 600_000
"""In pixels. From here on small blocks gain little, and two cores need the time."""


class FrameEffort(NamedTuple):
    search: Effort
    spare_passes: int = 2
    """Passes coded beyond the step, for the bytes that the forecast of the size leaves over."""
    loop_filter: bool = True
    references: int = 2


# In a closed loop the 8-pixel overlap alone saves 1.5% of the bits, as well as time.
_SLOW, _MEDIUM = (FrameEffort(EFFORTS[preset]._replace(narrow=1)) for preset in ("slow", "medium"))
_QUICK = FrameEffort(EFFORTS["fast"]._replace(last_split=1))
_LARGE = _QUICK._replace(spare_passes=1, references=1)
_FAST = FrameEffort(_QUICK.search._replace(merges=2), spare_passes=0, loop_filter=False, references=1)


def frame_effort(preset: str, format: VideoFormat, hurried: bool) -> FrameEffort:
    """A sender is `hurried` when it has less time than its preset needs."""
    large = format.width * format.height >= _LARGE_PICTURE
    if preset == "fast" or (hurried and large):
        return _FAST
    if hurried:
        return _QUICK
    if preset == "slow":
        return _SLOW
    return _LARGE if large else _MEDIUM
