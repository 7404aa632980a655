"""Colour transforms for stills: pixels to zero-centred planes (YCbCr, reversible YCoCg or grey), and back."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.media.colour import BT601, rgb_to_yuv
from mdcvideo.media.format import VideoFormat
from mdcvideo.media.stills import Image

_CHROMA_WEIGHT = 0.75
"""How much an error in chroma counts beside one in luma. About 1 would give the best PSNR in RGB."""
_STRIP_ROWS = 64


def _from_rgb(chroma_gain: float) -> Array:
    scale = _CHROMA_WEIGHT / chroma_gain
    return rgb_to_yuv(BT601) * np.array([[1], [scale], [scale]], np.float32)


def _strips(rows: int) -> Iterator[slice]:
    """Slices of rows. A large image is converted strip by strip, as floats take four times the memory."""
    return (slice(top, top + _STRIP_ROWS) for top in range(0, rows, _STRIP_ROWS))


def _mixed(matrix: Array, channels: Sequence[Array]) -> list[Array]:
    if len(channels) == 1:
        return list(channels)
    return [row[0] * channels[0] + row[1] * channels[1] + row[2] * channels[2] for row in matrix]


def _blank(format: VideoFormat) -> Array:
    return np.empty((format.height, format.width, len(format.shapes)), format.dtype)


def _squeezed(pixels: Array) -> Image:
    return pixels[..., 0] if pixels.shape[2] == 1 else pixels


def to_planes(image: Image, bits: int, dtype: type[np.number[Any]], chroma_gain: float = 1) -> list[Array]:
    """The image as YCbCr or grey planes with a range of `bits`.

    Chroma is divided by `chroma_gain`, for a coder that will multiply it by that.
    """
    pixels = np.atleast_3d(image)
    depth = 8 * image.itemsize
    matrix = _from_rgb(chroma_gain)
    planes = [np.empty(image.shape[:2], dtype) for _ in range(pixels.shape[2])]
    for rows in _strips(len(image)):
        centred = (pixels[rows].astype(np.float32) - (1 << depth - 1)) * 2.0 ** (bits - depth)
        for plane, values in zip(planes, _mixed(matrix, list(centred.transpose(2, 0, 1))), strict=True):
            plane[rows] = values if plane.dtype.kind == "f" else np.rint(values)
    return planes


def from_planes(planes: Sequence[Array], bits: int, format: VideoFormat, chroma_gain: float = 1) -> Image:
    pixels, scale = _blank(format), 2.0 ** (format.depth - bits)
    matrix = np.linalg.inv(_from_rgb(chroma_gain).astype(np.float64)).astype(np.float32)
    for rows in _strips(format.height):
        for index, values in enumerate(_mixed(matrix, [plane[rows].astype(np.float32) for plane in planes])):
            pixels[rows, :, index] = np.rint(values * scale + (1 << format.depth - 1)).clip(0, format.peak)
    return _squeezed(pixels)


def to_exact_planes(image: Image) -> list[Array]:
    """Planes of int32 at the image's own depth, for lossless coding. Colour uses the YCoCg-R transform."""
    middle = np.int32(1 << 8 * image.itemsize - 1)
    if image.ndim == 2:
        return [image - middle]
    co = image[..., 0].astype(np.int32) - image[..., 2]
    rb_mean = image[..., 2] + (co >> 1)
    cg = image[..., 1] - rb_mean
    return [rb_mean + (cg >> 1) - middle, co, cg]


def from_exact_planes(planes: Sequence[Array], format: VideoFormat) -> Image:
    pixels = _blank(format)
    for rows in _strips(format.height):
        channels = [planes[0][rows] + (1 << format.depth - 1)]
        if len(planes) == 3:
            co, cg = planes[1][rows], planes[2][rows]
            rb_mean = channels[0] - (cg >> 1)
            blue = rb_mean - (co >> 1)
            channels = [blue + co, cg + rb_mean, blue]
        pixels[rows] = np.dstack(channels).clip(0, format.peak)
    return _squeezed(pixels)
