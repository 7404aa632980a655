"""Two descriptions by oversampling: zero-pad each row's DCT, then split even from odd columns.

See Wang 2009, section 4. A side decoder estimates the missing columns with a Wiener filter.
"""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.media.format import VideoFormat
from mdcvideo.media.picture import Picture
from mdcvideo.motion.subpel import TAP_BITS, TAPS
from mdcvideo.schemes.distributed.block_dct import SAMPLE_LIMIT

_CORRELATION, _NOISE = 0.9, 2e-4
"""The Wiener filter's AR(1) model of a row: adjacent pixels' correlation, and the relative noise power."""
_WIENER_TAPS = 12


def resize_rows(plane: Array, length: int) -> Array:
    """Resample each row to `length` by zero-padding or truncating its DCT. Keeps the float type."""
    if length == plane.shape[1]:
        return plane
    from scipy import fft

    return np.asarray(fft.idct(fft.dct(plane, norm="forward"), n=length, norm="forward"))


def _rounded(plane: Array) -> Array:
    return np.asarray(np.rint(plane).clip(-SAMPLE_LIMIT, SAMPLE_LIMIT), np.int16)


@functools.lru_cache(maxsize=32)
def _interpolator(columns: int, width: int, description: int) -> tuple[Array, Array]:
    """The Wiener filter that estimates the other description from `description`.

    Returns two arrays of (taps, width): for each missing column, the nearest received ones and their
    weights.
    """
    length, taps = 2 * width, min(_WIENER_TAPS, width)
    spectrum = 1 / (1 + _CORRELATION**2 - 2 * _CORRELATION * np.cos(np.pi * np.arange(columns) / columns))
    lags = np.fft.irfft(spectrum, 2 * length)
    lags /= lags[0]

    def covariance(one: Array, other: Array) -> Array:
        # The DCT mirrors a row at its ends.
        return np.asarray(lags[np.abs(one - other)] + lags[one + other + 1])

    own = np.arange(width)
    sources = (own + 1 - description - taps // 2).clip(0, width - taps)[:, None] + np.arange(taps)
    known = 2 * sources + description
    missing = 2 * own + 1 - description
    among = covariance(known[:, :, None], known[:, None, :]) + _NOISE * np.eye(taps)
    weights = np.linalg.solve(among, covariance(known, missing[:, None])[..., None])[..., 0]
    return sources.T.copy(), (weights / weights.sum(axis=1, keepdims=True)).T.astype(np.float32)


class Splitter:
    """Splits a picture into descriptions and merges them. A single description is the picture itself.

    A description's width is half the sum of the picture's width and the number of zeros.
    """

    def __init__(self, format: VideoFormat, count: int) -> None:
        self.whole, self.count = format, count
        self.widths = range(-(-format.width // count), format.width + 1)

    def width_for(self, zeros: float) -> int:
        return min(-(-(self.whole.width + round(zeros)) // self.count), self.whole.width)

    def format(self, width: int) -> VideoFormat:
        return replace(self.whole, width=width)

    def split(self, picture: Picture, width: int) -> list[Picture]:
        if self.count == 1:
            return [picture]
        pairs = zip(picture, self.format(width).shapes, strict=True)
        wide = [_rounded(resize_rows(plane.astype(np.float32), 2 * shape[1])) for plane, shape in pairs]
        return [tuple(np.ascontiguousarray(plane[:, phase::2]) for plane in wide) for phase in range(2)]

    def merge(self, parts: Mapping[int, Picture]) -> Picture:
        """The central decoder, given both descriptions at one width; a side decoder, given one."""
        if self.count == 1:
            return parts[0]
        planes = []
        for component, (rows, columns) in enumerate(self.whole.shapes):
            description, known = next((each, part[component]) for each, part in parts.items())
            wide = np.empty((rows, 2 * known.shape[1]), np.float32)
            other = 1 - description
            wide[:, description::2] = known
            if other in parts:
                wide[:, other::2] = parts[other][component]
            else:
                taps = zip(*_interpolator(columns, known.shape[1], description), strict=True)
                wide[:, other::2] = sum(known[:, sources] * weights for sources, weights in taps)
            planes.append(_rounded(resize_rows(wide, columns)))
        return tuple(planes)

    def regrid(self, part: Picture, description: int, width: int) -> Picture:
        """Resample a description to another width, in integers because it is used as a reference."""
        if part[0].shape[1] == width:
            return part
        planes = []
        for plane, (_, new) in zip(part, self.format(width).shapes, strict=True):
            old, offset = plane.shape[1], 2 * description + 1
            eighths = (2 * (4 * np.arange(new) + offset) * old + new // 2) // new - 2 * offset
            total = np.full((len(plane), new), 1 << TAP_BITS - 1)
            for tap, weights in enumerate(TAPS[eighths & 7].T, -3):
                total += plane[:, ((eighths >> 3) + tap).clip(0, old - 1)] * weights
            planes.append(_rounded(total >> TAP_BITS))
        return tuple(planes)
