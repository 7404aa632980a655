"""Pads frames to a format that another codec accepts, and crops them back."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.media.format import Frame, VideoFormat


def padded_format(format: VideoFormat, least_side: int = 2) -> VideoFormat:
    """The nearest format that has chroma, and even sides of at least `least_side`."""
    width, height = (max(side + side % 2, least_side) for side in (format.width, format.height))
    chroma = "420" if format.chroma == "mono" else format.chroma
    return replace(format, width=width, height=height, chroma=chroma)


def padded(frame: Frame, coded: VideoFormat) -> Frame:
    """A frame grown to the format `coded` by repeating its edges. A grey one gets flat chroma."""
    if len(frame) == 1:
        frame += (np.full((1, 1), 1 << coded.depth - 1, coded.dtype),) * 2
    planes = []
    for plane, (rows, columns) in zip(frame, coded.shapes, strict=True):
        margins = (0, rows - plane.shape[0]), (0, columns - plane.shape[1])
        planes.append(plane if plane.shape == (rows, columns) else np.pad(plane, margins, "edge"))
    return tuple(planes)


def cropped(samples: Array, coded: VideoFormat, format: VideoFormat) -> Frame:
    """Cut a frame of `format` out of the flat samples of one padded frame of the format `coded`."""
    planes = np.split(samples, np.cumsum([rows * columns for rows, columns in coded.shapes[:-1]]))
    return tuple(
        plane.reshape(shape)[:rows, :columns]
        for plane, shape, (rows, columns) in zip(planes, coded.shapes, format.shapes, strict=False)
    )
