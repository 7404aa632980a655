"""Tells apart the forms in which `mdcvideo.sweep` takes its clips."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mdcvideo.api.encoding import Video
from mdcvideo.errors import MediaError
from mdcvideo.media.arrays import ArrayClip
from mdcvideo.media.clip import Clip
from mdcvideo.media.format import VideoFormat
from mdcvideo.media.stills import StillClip

GivenClips = Video | Iterable[Video] | Mapping[str, Video]


class NamedClip(NamedTuple):
    name: str
    origin: Path | Clip
    """A file, or frames in memory."""


def given_clips(clips: GivenClips | None, format: VideoFormat | None, stills: bool) -> list[Path | NamedClip]:
    """Each clip as the path of a file or folder, or with a name."""
    if isinstance(clips, Mapping):
        return [NamedClip(str(name), _origin(clip, format, stills)) for name, clip in clips.items()]
    several: list[Any] = [] if clips is None else [clips]
    if isinstance(clips, Iterable) and not isinstance(clips, str | Clip | np.ndarray):
        items = list(clips)
        several = [items] if items and not stills and _is_frame(items[0]) else items
    origins = [_origin(each, format, stills) for each in several]
    return [
        each if isinstance(each, Path) else NamedClip(f"clip {n}" if origins[1:] else "clip", each)
        for n, each in enumerate(origins, 1)
    ]


def _is_frame(item: object) -> bool:
    if isinstance(item, tuple):
        return len(item) in (1, 3) and all(isinstance(each, np.ndarray) and each.ndim == 2 for each in item)
    return isinstance(item, np.ndarray) and item.ndim >= 2 and item.shape[2:] in ((), (1,), (3,))


def _origin(clip: Any, format: VideoFormat | None, still: bool) -> Path | Clip:
    if isinstance(clip, str | os.PathLike):
        return Path(clip)
    if still:
        if not isinstance(clip, np.ndarray):
            raise MediaError(f"a still must be a path or an array, not {type(clip).__name__}")
        return StillClip(clip)
    found = clip if isinstance(clip, Clip) else ArrayClip(clip, format)
    return found if found.rereadable else ArrayClip(list(found), found.format)
