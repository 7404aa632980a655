"""Frames at a lower resolution."""

from __future__ import annotations

from dataclasses import replace

from mdcvideo.media.format import Frame, VideoFormat


def reduced_format(format: VideoFormat, halvings: int) -> VideoFormat:
    return replace(format, width=-(-format.width >> halvings), height=-(-format.height >> halvings))


def reduce_frame(frame: Frame, format: VideoFormat, halvings: int) -> Frame:
    """Each new sample is the mean of those that it covers."""
    import cv2

    shapes = reduced_format(format, halvings).shapes
    return tuple(
        cv2.resize(plane, shape[::-1], interpolation=cv2.INTER_AREA)
        for plane, shape in zip(frame, shapes, strict=True)
    )
