"""A live frame's bytes: its header, its motion, and then its embedded residual.

A frame is parsed without regard to its number or to earlier frames, so any loss leaves later ones readable.
"""

from __future__ import annotations

from typing import NamedTuple

from mdcvideo.stream.bits import Malformed, read_varint, read_varints, varints

MAX_RATIO = 8
STRIPE_UNIT = 8
"""A refresh stripe starts and ends on multiples of this many luma rows, as motion cells do."""
STRENGTH_BITS, STRENGTHS = 4, 6
"""The size and number of the loop filter's strengths."""
_KEY, _KEEPS_OLDER, _STRIPE = 8, 16, 32
_STRENGTH_BYTES = STRENGTH_BITS * STRENGTHS // 8


class FrameHeader(NamedTuple):
    key: bool = False
    """Whether the frame is coded alone, and replaces both references."""
    keeps_older: bool = False
    """Whether the older reference stays after this frame. Otherwise the previous frame takes its place."""
    ratio: int = 1
    """The older reference's distance over the previous frame's, by which vectors are predicted."""
    stripe: tuple[int, int] | None = None
    """The top and bottom of the rows that are refreshed, in STRIPE_UNITs. All rows above are clean."""
    strengths: tuple[int, ...] = (0,) * STRENGTHS

    @property
    def refreshes(self) -> bool:
        """Whether the frame makes its older reference useless, and so replaces both."""
        return self.key or (self.stripe is not None and self.stripe[0] < self.stripe[1])


class FrameParts(NamedTuple):
    header: FrameHeader
    motion: bytes
    """Empty for a key frame."""
    residual: bytes = b""

    def __bytes__(self) -> bytes:
        key, keeps_older, ratio, stripe, strengths = self.header
        flags = ratio - 1 | _KEY * key | _KEEPS_OLDER * keeps_older | _STRIPE * bool(stripe)
        packed = sum(strength << STRENGTH_BITS * n for n, strength in enumerate(strengths))
        numbers = varints(*stripe or (), len(self.motion))
        return (
            bytes([flags])
            + packed.to_bytes(_STRENGTH_BYTES, "little")
            + numbers
            + self.motion
            + self.residual
        )

    @classmethod
    def parse(cls, data: bytes) -> FrameParts:
        """Raises Malformed unless the header and all the motion are there."""
        if not data or data[0] >= 2 * _STRIPE:
            raise Malformed("a frame's flags are missing or wrong")
        flags, at = data[0], 1 + _STRENGTH_BYTES
        packed = int.from_bytes(data[1:at], "little")
        strengths = tuple(packed >> STRENGTH_BITS * n & (1 << STRENGTH_BITS) - 1 for n in range(STRENGTHS))
        stripe = None
        if flags & _STRIPE:
            (top, bottom), at = read_varints(data, at, 2)
            stripe = top, bottom
        length, at = read_varint(data, at)
        if at + length > len(data) or (stripe and stripe[0] > stripe[1]):
            raise Malformed("a frame's motion is cut short, or its stripe is upside down")
        header = FrameHeader(
            flags & _KEY > 0, flags & _KEEPS_OLDER > 0, flags % MAX_RATIO + 1, stripe, strengths
        )
        return cls(header, data[at : at + length], data[at + length :])


def is_key_frame(data: bytes) -> bool:
    """Whether these bytes replace both references, whatever they were."""
    try:
        return FrameParts.parse(data).header.key
    except Malformed:
        return False
