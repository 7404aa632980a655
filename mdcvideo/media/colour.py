"""Colour descriptions (ITU-T H.273), and conversion between RGB and YUV."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mdcvideo.media.format import Frame, VideoFormat

BT601 = 6
"""The matrix for RGB sources: the one that FFmpeg assumes of Y4M and raw files, which state none."""

# FFmpeg's names for the H.273 codes.
MATRICES = {
    **{"bt709": 1, "fcc": 4, "bt470bg": 5, "smpte170m": 6, "smpte240m": 7, "ycgco": 8, "bt2020nc": 9},
    **{"bt2020c": 10, "smpte2085": 11, "chroma-derived-nc": 12, "chroma-derived-c": 13, "ictcp": 14},
}
PRIMARIES = {
    **{"bt709": 1, "bt470m": 4, "bt470bg": 5, "smpte170m": 6, "smpte240m": 7, "film": 8, "bt2020": 9},
    **{"smpte428": 10, "smpte431": 11, "smpte432": 12, "ebu3213": 22},
}
TRANSFERS = {
    **{"bt709": 1, "bt470m": 4, "bt470bg": 5, "smpte170m": 6, "smpte240m": 7, "linear": 8, "log100": 9},
    **{"log316": 10, "iec61966-2-4": 11, "bt1361e": 12, "iec61966-2-1": 13, "bt2020-10": 14},
    **{"bt2020-12": 15, "smpte2084": 16, "smpte428": 17, "arib-std-b67": 18},
}
CHROMA_LOCATIONS = {"jpeg": "center", "mpeg2": "left", "paldv": "topleft"}

_RED_AND_BLUE_WEIGHTS = {
    1: (0.2126, 0.0722),
    4: (0.30, 0.11),
    BT601: (0.299, 0.114),
    7: (0.212, 0.087),
    9: (0.2627, 0.0593),
    10: (0.2627, 0.0593),
}


def to_rgb(frame: Frame, format: VideoFormat) -> NDArray[np.uint8]:
    """A frame as rows x columns x RGB, for display.

    An unknown matrix is BT.601. An unknown range is limited for colour and full for grey, as in FFmpeg.
    """
    offsets, scales = sample_levels(format)
    yuv = np.zeros((format.height, format.width, 3), np.float32)
    for index, (plane, (down, across)) in enumerate(zip(frame, format.subsampling, strict=True)):
        spread = plane.repeat(1 << down, axis=0).repeat(1 << across, axis=1)
        yuv[..., index] = (spread[: format.height, : format.width] - offsets[index]) / scales[index]
    rgb = yuv @ (255 * np.linalg.inv(rgb_to_yuv(format.matrix)).T)
    return np.rint(rgb).clip(0, 255).astype(np.uint8)


def from_rgb(rgb: NDArray[Any], format: VideoFormat) -> Frame:
    """Convert a rows x columns x RGB image to planes. White is the maximum of the image's integer type."""
    offsets, scales = sample_levels(format)
    yuv = rgb.astype(np.float32) @ (rgb_to_yuv(format.matrix).T / np.iinfo(rgb.dtype).max)
    planes = []
    for index, (down, across) in enumerate(format.subsampling):
        levels = subsampled(yuv[..., index], down, across) * scales[index] + offsets[index]
        planes.append(np.rint(levels).clip(0, format.peak).astype(format.dtype, order="C"))
    return tuple(planes)


def subsampled(plane: NDArray[Any], down: int, across: int) -> NDArray[Any]:
    """The mean of each cell of 2^`down` x 2^`across` samples. The plane's edges are repeated to fill them."""
    padded = np.pad(
        plane, ((0, -len(plane) % (1 << down)), (0, -plane.shape[1] % (1 << across))), mode="edge"
    )
    means: NDArray[Any] = padded.reshape(len(padded) >> down, 1 << down, -1, 1 << across).mean(axis=(1, 3))
    return means


def rgb_to_yuv(matrix: int) -> NDArray[np.float32]:
    """The 3 x 3 matrix from RGB in 0..1 to Y in 0..1 and U, V in -0.5..0.5, for an H.273 matrix code."""
    red, blue = _RED_AND_BLUE_WEIGHTS.get(matrix, _RED_AND_BLUE_WEIGHTS[BT601])
    luma = np.array([red, 1 - red - blue, blue])
    rows = luma, (np.eye(3)[2] - luma) / (2 - 2 * blue), (np.eye(3)[0] - luma) / (2 - 2 * red)
    return np.array(rows, np.float32)


def sample_levels(format: VideoFormat) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    """For Y, U and V: the offset (the sample value for zero) and the scale (the nominal range)."""
    step = 1 << (format.depth - 8)
    if format.range == "full" or (format.range, format.chroma) == ("unknown", "mono"):
        return np.array([0, 128, 128], np.float32) * step, np.full(3, format.peak, np.float32)
    return np.array([16, 128, 128], np.float32) * step, np.array([219, 224, 224], np.float32) * step
