"""Downscaling of frames by area averaging."""

from __future__ import annotations

from mdcvideo.media.format import Frame, VideoFormat


def resized(frame: Frame, format: VideoFormat) -> Frame:
    """A frame at the smaller size of `format`. Each new sample is the mean of those that it covers."""
    import cv2

    pairs = zip(frame, format.shapes, strict=True)
    return tuple(cv2.resize(plane, shape[::-1], interpolation=cv2.INTER_AREA) for plane, shape in pairs)
