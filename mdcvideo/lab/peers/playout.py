"""Decoding and error concealment for a peer's stream: what a player would show after losses."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mdcvideo.lab.peers.codecs import AccessUnit, Codec, decode_units
from mdcvideo.lab.peers.payloads import ReceivedFrame
from mdcvideo.media.format import Frame, VideoFormat


class Shown(NamedTuple):
    frame: Frame
    intact: bool
    """Whether it and every frame that it may refer to arrived complete."""


def play(
    codec: Codec,
    format: VideoFormat,
    arrivals: Sequence[ReceivedFrame],
    parameter_sets: Sequence[bytes],
    folder: Path,
) -> dict[int, Shown]:
    """Decode one stream to frames by display index. A decoder that cannot conceal gets only intact frames."""
    intact = _intact_times(arrivals)
    units = [
        AccessUnit(unit.time, unit.key, parts)
        for _, unit, _ in arrivals
        if (codec.conceals or unit.time in intact)
        and (parts := tuple(part for part in unit.parts if not codec.is_parameter_set(part)))
    ]
    if not units:
        return {}
    units[0] = units[0]._replace(parts=(*parameter_sets, *units[0].parts))
    frames = decode_units(codec, format, units, folder)
    return {time: Shown(frame, time in intact) for time, frame in frames.items()}


def _intact_times(arrivals: Sequence[ReceivedFrame]) -> set[int]:
    """The display indices of the frames with no loss since the last complete key frame."""
    intact, unbroken, previous, earliest = set(), False, -1, 0
    for order, unit, whole in arrivals:
        unbroken = unbroken and whole and order == previous + 1
        if unit.key and whole and not unbroken:
            # In an open GOP, frames shown before the key frame refer to the damaged ones too.
            unbroken, earliest = True, unit.time
        if unbroken and unit.time >= earliest:
            intact.add(unit.time)
        previous = order
    return intact


def grey_frame(format: VideoFormat) -> Frame:
    return tuple(np.full(shape, 1 << format.depth - 1, format.dtype) for shape in format.shapes)


def held(shown: Mapping[int, Shown], format: VideoFormat, frames: int) -> Iterator[Frame]:
    """Frame-copy concealment: a missing frame repeats the one before, or at the start the first to arrive."""
    frame = shown[min(shown)].frame if shown else grey_frame(format)
    for time in range(frames):
        frame = shown[time].frame if time in shown else frame
        yield frame


def interleaved(shown: Mapping[int, Shown], format: VideoFormat, frames: int) -> Iterator[Frame]:
    """Concealment for even and odd frames coded as two streams.

    A missing or damaged frame is interpolated from its two neighbours if both are better, or copied from the
    one that is.
    """
    from mdcvideo.media.picture import Geometry, to_frame, to_picture
    from mdcvideo.motion.frame_interpolation import interpolate_frame

    def merit(time: int) -> int:
        return 1 + shown[time].intact if time in shown else 0

    for time, frame in enumerate(held(shown, format, frames)):
        better = [shown[near].frame for near in (time - 1, time + 1) if merit(near) > merit(time)]
        if len(better) == 2:
            past, future = (to_picture(each, format.depth) for each in better)
            yield to_frame(interpolate_frame(past, future, Geometry.of(format)), format.depth)
        else:
            yield better[0] if better else frame
