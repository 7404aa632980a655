"""The prediction structure: anchor frames, each frame's references, and the refresh stripe."""

from __future__ import annotations

from mdcvideo.schemes.live.syntax import STRIPE_UNIT, FrameHeader

STEP_PATTERN = (0.8, 1.2, 1.1, 1.2)
"""Factors on the step. The first frame is the anchor: it is finer, as the others keep it as a reference."""
REFRESH_SECONDS = 0.9


def stripe_count(rows: int, fps: float, key_interval: int | None) -> int:
    """The stripes of one refresh of the whole picture. Each takes as many frames as `STEP_PATTERN` has."""
    wanted = (
        key_interval // len(STEP_PATTERN)
        if key_interval
        else round(REFRESH_SECONDS * fps / len(STEP_PATTERN))
    )
    return min(max(wanted, 1), -(-rows // STRIPE_UNIT))


class Structure:
    """Gives each frame's header in turn."""

    def __init__(self, rows: int, fps: float, key_interval: int | None = None) -> None:
        self._units = -(-rows // STRIPE_UNIT)
        self._stripes = stripe_count(rows, fps, key_interval)
        self._place, self._ratio = 0, 1
        self._stripes_done: int | None = None

    def next(self, key: bool, refresh: bool) -> tuple[FrameHeader, float]:
        """The next frame's header, without its filter strengths, and the factor on its step."""
        place = 0 if key else self._place
        stripe = self._stripe(place == 0) if refresh and not key else None
        if key or not refresh:
            self._stripes_done = None
        header = FrameHeader(key, place > 1, self._ratio, stripe)
        self._place = (place + 1) % len(STEP_PATTERN)
        self._ratio = 1 if header.refreshes else self._ratio + 1 if header.keeps_older else 2
        return header, STEP_PATTERN[place]

    def _stripe(self, anchor: bool) -> tuple[int, int] | None:
        """An anchor refreshes the next stripe. Other frames only keep the rows above it clean."""
        done = (self._stripes_done or 0) % self._stripes
        self._stripes_done = done + anchor
        top, bottom = (self._units * n // self._stripes for n in (done, done + anchor))
        return (top, bottom) if bottom else None
