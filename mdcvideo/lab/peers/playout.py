"""What a player shows of a peer's stream, whatever was lost."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mdcvideo.lab.peers.codecs import AccessUnit, Codec, decode_units
from mdcvideo.lab.peers.payloads import Arrival
from mdcvideo.media.format import Frame, VideoFormat


class Shown(NamedTuple):
    frame: Frame
    sound: bool
    """Whether it and all that it may refer to came whole."""


def play(
    codec: Codec,
    format: VideoFormat,
    arrivals: Sequence[Arrival],
    parameter_sets: Sequence[bytes],
    folder: Path,
) -> dict[int, Shown]:
    """The frames of one stream by time. A decoder that cannot conceal gets only the sound units."""
    sound = _sound_times(arrivals)
    units = [
        AccessUnit(unit.time, unit.key, parts)
        for _, unit, _ in arrivals
        if (codec.conceals or unit.time in sound)
        and (parts := tuple(part for part in unit.parts if not codec.is_parameter_set(part)))
    ]
    if not units:
        return {}
    units[0] = units[0]._replace(parts=(*parameter_sets, *units[0].parts))
    frames = decode_units(codec, format, units, folder)
    return {time: Shown(frame, time in sound) for time, frame in frames.items()}


def _sound_times(arrivals: Sequence[Arrival]) -> set[int]:
    sound, unbroken, previous, earliest = set(), False, -1, 0
    for order, unit, whole in arrivals:
        unbroken = unbroken and whole and order == previous + 1
        if unit.key and whole and not unbroken:
            # In an open GOP, frames shown before the key frame refer to the damaged ones too.
            unbroken, earliest = True, unit.time
        if unbroken and unit.time >= earliest:
            sound.add(unit.time)
        previous = order
    return sound


def grey_frame(format: VideoFormat) -> Frame:
    return tuple(np.full(shape, 1 << format.depth - 1, format.dtype) for shape in format.shapes)


def held(shown: Mapping[int, Shown], format: VideoFormat, frames: int) -> Iterator[Frame]:
    """Every frame, a missing one repeating the one before. The first that came stands for those before it."""
    frame = shown[min(shown)].frame if shown else grey_frame(format)
    for time in range(frames):
        frame = shown[time].frame if time in shown else frame
        yield frame


def interleaved(shown: Mapping[int, Shown], format: VideoFormat, frames: int) -> Iterator[Frame]:
    """As `held`, for even and odd frames coded apart: one stream's good frames mend the other's bad ones."""
    from mdcvideo.media.picture import Geometry, to_frame, to_picture
    from mdcvideo.motion.frame_interpolation import interpolate_frame

    def merit(time: int) -> int:
        return 1 + shown[time].sound if time in shown else 0

    for time, frame in enumerate(held(shown, format, frames)):
        better = [shown[near].frame for near in (time - 1, time + 1) if merit(near) > merit(time)]
        if len(better) == 2:
            past, future = (to_picture(each, format.depth) for each in better)
            yield to_frame(interpolate_frame(past, future, Geometry.of(format)), format.depth)
        else:
            yield better[0] if better else frame
