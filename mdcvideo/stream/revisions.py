"""The revisions of the stream format, and the coding tools that each added to a family of schemes.

A stream states its revision, and is decoded with the tools of that revision alone. A released row never
changes; a better tool is a new name in a new row.
"""

from __future__ import annotations

import enum


class Tool(enum.Flag):
    LEVEL_PRIORS = enum.auto()
    """Key frames, fine detail frames and coarse ones each have their own priors."""
    SYNTHETIC_FRAMES = enum.auto()
    """A subband frame may be marked as text or graphics."""
    TURNED_KEYS = enum.auto()
    """Every other key frame is turned, so that its noise differs from its neighbours'."""
    AVERAGES_ON_EARLIER_FRAME = enum.auto()
    """A motion-compensated average is aligned with its earlier frame (Petrisor 2009, eq. 2.50 and 2.51)."""
    DENOISING = enum.auto()
    """The decoder filters quantisation noise along motion."""
    OPENING_APART = enum.auto()
    """A bank's opening band has a subband index that means nothing else."""
    CENTRED_KEYS = enum.auto()
    """A key frame's planes are coded around their means."""


REVISIONS: dict[int, dict[str, Tool]] = {
    1: {
        "tunable": Tool.LEVEL_PRIORS | Tool.SYNTHETIC_FRAMES | Tool.TURNED_KEYS,
        "banks": Tool.AVERAGES_ON_EARLIER_FRAME | Tool.DENOISING,
    },
    2: {"tunable": Tool.CENTRED_KEYS, "banks": Tool.CENTRED_KEYS | Tool.LEVEL_PRIORS | Tool.OPENING_APART},
}
LATEST_REVISION = max(REVISIONS)


def tools_of(family: str, revision: int = LATEST_REVISION) -> Tool:
    tools = Tool(0)
    for number, added in REVISIONS.items():
        if number <= revision:
            tools |= added.get(family, Tool(0))
    return tools
