"""Tells apart the words of `mdc sweep`: its config, its clips, and further names after `--scheme`."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from mdcvideo.config import read_config
from mdcvideo.errors import SettingsError
from mdcvideo.lab.peers.live_x264 import LIVE_PEERS
from mdcvideo.lab.peers.systems import PEERS
from mdcvideo.lab.sweep.clips import has_clip_suffix
from mdcvideo.schemes.registry import ALIASES, IMAGE_SCHEMES, video_scheme_names
from mdcvideo.spelling import canonical


class Arguments(NamedTuple):
    config: str | None
    clips: list[Path]
    schemes: list[str]


def sort_words(words: Sequence[str], schemes: Sequence[str]) -> Arguments:
    if "-" in words:
        raise SettingsError("a sweep cannot read standard input; name a file")
    configs, clips, names = list[str](), list[Path](), list(schemes)
    known = {*video_scheme_names(), *ALIASES, *IMAGE_SCHEMES, *PEERS, *LIVE_PEERS} if schemes else set()
    for word in words:
        if canonical(word) in known and not os.path.lexists(word):
            names.append(word)
        elif _is_config(word):
            configs.append(word)
        else:
            clips.append(Path(word))
    if len(configs) > 1:
        raise SettingsError(f"{configs[0]} and {configs[1]} are both configs; a sweep takes one")
    return Arguments(next(iter(configs), None), clips, list(dict.fromkeys(names)))


def _is_config(word: str) -> bool:
    """By its suffix, or failing that by its content."""
    if word.lower().endswith(".toml"):
        return True
    if has_clip_suffix(word):
        return False
    if os.path.exists(word) and Path(word).is_fifo():  # noqa: PTH110
        # Looking would use it up, and a clip is read more than once.
        return True
    try:
        return bool(read_config(word))
    except SettingsError:
        return False
