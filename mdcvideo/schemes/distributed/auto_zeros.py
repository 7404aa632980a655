"""Choosing a frame's zero-padding (Wang 2009, eq. 4 to 6), by trial with the wavelet coder."""

from __future__ import annotations

from mdcvideo.media.picture import Geometry, Picture, squared_error
from mdcvideo.rate.gop import Codestream, Gop
from mdcvideo.schemes.distributed.zero_padding import Splitter
from mdcvideo.spatial.texture import Target, texture_for

_PARTS = 8
"""The numbers of zeros tried are multiples of the width divided by this."""


def _error(picture: Picture, other: Picture) -> int:
    return squared_error(picture[:1], other[:1])


def _distortions(
    splitter: Splitter, picture: Picture, width: int, step: float, size: float | None
) -> tuple[int, int, float]:
    """The central and mean side squared errors of luma, and the bytes of each description.

    Descriptions are cut to `size` bytes; if that is None, to the size of the first when coded down to
    `step`.
    """
    texture = texture_for(Geometry.of(splitter.format(width)))
    decoded = {}
    for description, part in enumerate(splitter.split(picture, width)):
        coded = texture.encode(part, True, Target(step, 1, 0))
        gop = Gop(0, 1, [Codestream(number, *each) for number, each in enumerate(coded)])
        size = size or gop.curve.total
        lengths = dict(zip((each.number for each in gop.codestreams), gop.lengths(size), strict=True))
        kept = [each.data[: lengths.get(number, 0)] for number, each in enumerate(coded)]
        decoded[description] = texture.decode(kept, True)
    sides = sum(_error(picture, splitter.merge({each: part})) for each, part in decoded.items())
    return _error(picture, splitter.merge(decoded)), sides // 2, size or 0


def best_width(splitter: Splitter, picture: Picture, step: float, central_loss: float) -> int:
    """The width with the least side error at a fixed rate.

    Its central PSNR must be within `central_loss` dB of that with no zeros.
    """
    best = splitter.width_for(0)
    central, least, size = _distortions(splitter, picture, best, step, None)
    allowed = central * 10 ** (central_loss / 10)
    for part in range(1, _PARTS + 1):
        width = splitter.width_for(splitter.whole.width * part / _PARTS)
        central, side, _ = _distortions(splitter, picture, width, step, size)
        if central <= allowed and side < least:
            best, least = width, side
    return best
