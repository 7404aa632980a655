"""The interface that every image scheme implements, and checks of their headers."""

from __future__ import annotations

import math
from abc import abstractmethod
from typing import ClassVar, NamedTuple

from mdcvideo.errors import SettingsError, StreamError
from mdcvideo.jit.pool import Pool
from mdcvideo.media.stills import Image
from mdcvideo.rate.allocation import budget, size_of
from mdcvideo.rate.gop import Gop
from mdcvideo.rate.packetiser import Packetiser
from mdcvideo.schemes.options import Options
from mdcvideo.schemes.scheme import BaseScheme
from mdcvideo.stream.depacketiser import Depacketiser
from mdcvideo.stream.header import Header
from mdcvideo.stream.packet import Packet
from mdcvideo.stream.scheme_codes import IMAGE_CODES

DEFAULT_LEVELS = 3
"""The DWT levels of `shifted` and `synthesis`."""
FLAGS = frozenset({"quality", "levels"})
"""The optional flags that those two take."""
_LEAST_SIZE_IN_HEADERS = 2
"""A stream must be at least this many times the size of its headers."""


class Erasure(NamedTuple):
    """The thesis's loss model: each coefficient that arrived is dropped with the probability `chance`."""

    chance: float = 0.0
    seed: int = 0


class ImageScheme(BaseScheme):
    rate_flag = "bpp"
    codes = IMAGE_CODES
    working_bytes: ClassVar[int]
    """About how many bytes of memory its decoder needs for each sample."""
    erasable: ClassVar[bool] = False
    """Whether its decoder takes an `Erasure`."""

    @abstractmethod
    def encode(self, image: Image, options: Options, pool: Pool) -> list[Packet]:
        """`options.bitrate` is the size of all the files, in kbit."""

    @abstractmethod
    def decode(self, depacketiser: Depacketiser, pool: Pool, erasure: Erasure) -> Image:
        """The image, with losses concealed. It must validate the header first."""

    def is_motion(self, gop_length: int, codestream: int) -> bool:
        return False


def check_still(header: Header) -> None:
    """Refuse a header that no image scheme writes."""
    format = header.format
    if (header.frames, header.gop_length, header.time_shift, header.scale_shift) != (1, 1, 0, 0):
        raise StreamError("the stream's header has an image scheme, but not one whole frame")
    if format.chroma not in ("mono", "444") or format.depth not in (8, 16):
        raise StreamError(f"a still cannot be {format.chroma} at {format.depth} bits, as the header claims")


def check_size(header: Header, options: Options) -> None:
    """Refuse a size that would hold little or nothing but headers."""
    empty = Packetiser(header, 0, options.mtu).pack_whole(Gop(0, 1, []))
    needed = _LEAST_SIZE_IN_HEADERS * size_of(empty)
    if options.bitrate and budget(header, options.bitrate, 1) < needed:
        pixels = header.format.width * header.format.height
        raise SettingsError(
            f"--bpp {1000 * options.bitrate / pixels:g} is too low to hold the headers; "
            f"give at least {math.ceil(8e5 * needed / pixels + 0.01) / 1e5:.8g}, or a --quality"
        )
