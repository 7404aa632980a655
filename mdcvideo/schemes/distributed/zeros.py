"""How many zeros to pad a GOP with: Wang 2009, eq. 4 to 6, tried out on one of its frames."""

from __future__ import annotations

from mdcvideo.media.picture import Geometry, Picture
from mdcvideo.rate.gop import Codestream, Gop
from mdcvideo.schemes.distributed.padding import Splitter
from mdcvideo.spatial.texture import Target, texture_for

_PARTS = 8
"""The zeros are tried in these parts of the width."""


def _error(picture: Picture, other: Picture) -> int:
    return int(((picture[0].astype("int64") - other[0]) ** 2).sum())


def _distortions(
    splitter: Splitter, picture: Picture, width: int, step: float, size: float | None
) -> tuple[int, int, float]:
    """The central and side errors where each description has `size` bytes, or else all to `step`."""
    texture = texture_for(Geometry.of(splitter.format(width)))
    decoded = {}
    for description, part in enumerate(splitter.split(picture, width)):
        coded = texture.encode(part, True, Target(step, 1, 0))
        gop = Gop(0, 1, [Codestream(number, *each) for number, each in enumerate(coded)])
        size = size or gop.curve.total
        kept = dict(
            zip((codestream.number for codestream in gop.codestreams), gop.lengths(size), strict=True)
        )
        decoded[description] = texture.decode(
            [each.data[: kept.get(n, 0)] for n, each in enumerate(coded)], True
        )
    sides = sum(_error(picture, splitter.merge({each: part})) for each, part in decoded.items())
    return _error(picture, splitter.merge(decoded)), sides // 2, size or 0


def best_width(splitter: Splitter, picture: Picture, step: float, central_loss: float) -> int:
    """The width of least side error, at one rate, that costs the central picture at most so many dB."""
    best = splitter.width_for(0)
    central, least, size = _distortions(splitter, picture, best, step, None)
    allowed = central * 10 ** (central_loss / 10)
    for part in range(1, _PARTS + 1):
        width = splitter.width_for(splitter.whole.width * part / _PARTS)
        central, side, _ = _distortions(splitter, picture, width, step, size)
        if central <= allowed and side < least:
            best, least = width, side
    return best
