"""Conversion of a frame to another size, chroma format and depth."""

from __future__ import annotations

import numpy as np

from mdcvideo.media.format import Frame, VideoFormat
from mdcvideo.media.picture import to_frame, to_picture


def converted(frame: Frame, source: VideoFormat, target: VideoFormat) -> Frame:
    """The frame itself if the formats' samples are laid out alike. Missing chroma is grey."""
    if source.depth != target.depth:
        frame = to_frame(to_picture(frame, source.depth), target.depth)
    if source.shapes == target.shapes:
        return frame
    import cv2

    grey = np.full((1, 1), 1 << target.depth - 1, target.dtype)
    planes = zip((*frame, grey, grey), target.shapes, strict=False)
    return tuple(cv2.resize(plane, shape[::-1], interpolation=cv2.INTER_AREA) for plane, shape in planes)
